"""The [fabrication] table."""

from collections.abc import Mapping
from statistics import median
from typing import Self

from pydantic import ValidationError, field_validator, model_validator

from prismless.errors import InputError
from prismless.spec.materials import Materials
from prismless.spec.rules import RULE_SETS, SIEPIC, SIEPIC_NITRIDE, DesignRules
from prismless.spec.sections import NonNegative, Region, Section, refuse_micrometres

_HIGHEST_NITRIDE_INDEX = 2.6  # silicon-rich nitride reaches 2.5; a 220 nm silicon slab has 2.85
_HOW_TO_GIVE_RULES = (
    f"Name one of {', '.join(RULE_SETS)}; or give numbers, as in "
    "rules = { width_nm = 70, space_nm = 70, angle_degrees = 80 }."
)


class Fabrication(Section):
    """The foundry's rules that a design must meet, and the errors that it must tolerate."""

    rules: str | DesignRules | None = None
    edge_bias_nm: NonNegative = 0.0
    thickness_error_nm: NonNegative = 0.0

    @field_validator("rules", mode="before")
    @classmethod
    def _read_rules(cls, rules: object) -> object:
        """Settle which form is meant here, so that a mistake gets one message and not two."""
        if rules is None or isinstance(rules, DesignRules):
            return rules
        if isinstance(rules, str) and rules in RULE_SETS:
            return rules
        if not isinstance(rules, Mapping):
            raise ValueError(f"fabrication.rules = {rules!r} is no rule set. {_HOW_TO_GIVE_RULES}")
        try:
            return DesignRules.model_validate(rules)
        except ValidationError as error:
            raise ValueError(_explain_rules(error)) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_micrometres("fabrication.edge_bias_nm", self.edge_bias_nm, 0.1)
        refuse_micrometres("fabrication.thickness_error_nm", self.thickness_error_nm, 0.1)
        return self

    @property
    def varies(self) -> bool:
        """Whether the design is to work over a range of errors, and not only as drawn."""
        return self.edge_bias_nm > 0 or self.thickness_error_nm > 0

    def rule_set_name(self, materials: Materials) -> str | None:
        """The rule set that applies, if one is named. SiEPIC's depends on the material."""
        if self.rules == SIEPIC and is_nitride(materials):
            return SIEPIC_NITRIDE
        return self.rules if isinstance(self.rules, str) else None

    def design_rules(self, materials: Materials) -> DesignRules | None:
        """The rules as numbers, or None if there are none."""
        if isinstance(self.rules, DesignRules):
            return self.rules
        name = self.rule_set_name(materials)
        return None if name is None else RULE_SETS[name]

    def check_rules_fit(
        self, materials: Materials, region: Region, *, stored: bool = False
    ) -> None:
        """Refuse rules that the region's pixels cannot resolve, or that its features would break.

        With `stored`, only what every release has refused. Earlier ones held nitride to silicon's
        rules unless it was named "Si3N4", and their runs must open.
        """
        rules = self.design_rules(materials)
        if stored and self.rules == SIEPIC and materials.solid != "Si3N4":
            rules = RULE_SETS[SIEPIC]
        if rules:
            _check_fit(rules, region)


def is_nitride(materials: Materials) -> bool:
    """Whether the solid's index is that of silicon nitride, or lower, and not that of silicon."""
    if isinstance(materials.solid, str):
        return materials.solid != "Si"
    index = median(materials.solid.index) if materials.solid else materials.solid_index
    return index is not None and index < _HIGHEST_NITRIDE_INDEX


def _check_fit(rules: DesignRules, region: Region) -> None:
    finest_nm, coarsest_nm = sorted((rules.width_nm, rules.space_nm))
    if finest_nm < region.pixel_nm:
        raise InputError(
            f"fabrication.rules asks for {finest_nm:g} nm, which is finer than region.pixel_nm = "
            f"{region.pixel_nm:g}. Use smaller pixels, or a coarser rule."
        )
    if region.min_feature_nm < coarsest_nm:
        raise InputError(
            f"region.min_feature_nm = {region.min_feature_nm:g} is below the {coarsest_nm:g} nm "
            f"of fabrication.rules. Use at least {coarsest_nm:g}; half as much again leaves room "
            "for round tips."
        )


def _explain_rules(error: ValidationError) -> str:
    # A misspelt key also makes the right one look missing; the misspelling is the cause.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    key = f"fabrication.rules.{first['loc'][0]}"
    if first["type"] == "extra_forbidden":
        return f"{key} is not a key of the spec. {_HOW_TO_GIVE_RULES}"
    if first["type"] == "missing":
        return f"{key} is missing. {_HOW_TO_GIVE_RULES}"
    wanted = first["msg"].removeprefix("Input should be ")
    return f"{key} = {first['input']!r} is not allowed. It must be {wanted}."
