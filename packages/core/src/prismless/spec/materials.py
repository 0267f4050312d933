"""The [materials] table, and the two indices that it gives the 2D model."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from prismless.errors import InputError
from prismless.materials import bulk
from prismless.materials.slab import slab_index
from prismless.spec.sections import SHORTEST_WAVELENGTH_NM, Positive, Section, refuse_micrometres

Index = Annotated[float, Field(ge=1, le=10, strict=True)]

_THINNEST_SLAB_NM = 5  # a smaller thickness was given in µm


class IndexTable(Section):
    """A user's own dispersion data."""

    wavelengths_nm: tuple[Positive, ...]
    index: tuple[Index, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.index) != len(self.wavelengths_nm) or len(self.index) < 2:
            raise ValueError(
                "A material table needs two or more wavelengths_nm and as many values of index."
            )
        refuse_micrometres(
            "a material table's wavelengths_nm", self.wavelengths_nm[0], SHORTEST_WAVELENGTH_NM
        )
        if any(left >= right for left, right in pairwise(self.wavelengths_nm)):
            raise ValueError("A material table's wavelengths_nm must rise. Sort them.")
        return self


Choice = Literal["Si", "SiO2", "Si3N4", "air"] | IndexTable


class Materials(Section):
    """Solid and void, each a constant index, a name or a table; optionally as a slab."""

    solid_index: Index | None = None
    void_index: Index | None = None
    solid: Choice | None = None
    void: Choice | None = None
    thickness_nm: Positive | None = None
    sidewall_degrees: Annotated[float, Field(ge=60, le=120, strict=True)] = 90.0
    substrate: Choice | None = None
    solid_thermo_optic_per_k: float | None = None
    void_thermo_optic_per_k: float | None = None
    warming_k: Annotated[float, Field(ge=-100, le=100)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for role in ("solid", "void"):
            if (getattr(self, role) is None) == (getattr(self, f"{role}_index") is None):
                raise ValueError(
                    f"Give exactly one of materials.{role}_index (a number) and materials.{role} "
                    f"({', '.join(bulk.NAMED)}, or a table)."
                )
        if self.thickness_nm is not None:
            refuse_micrometres("materials.thickness_nm", self.thickness_nm, _THINNEST_SLAB_NM)
        elif self.substrate is not None:
            raise ValueError("materials.substrate needs materials.thickness_nm. Add the thickness.")
        return self

    def indices(self, wavelength_nm: float, polarization: str) -> tuple[float, float]:
        """The 2D model's (solid, void) indices.

        For a slab, the solid's is the slab mode's effective index at this very wavelength, so
        the model has the slab's group index as well as its phase index.
        """
        solid, void, below = self.bulk_indices(wavelength_nm)
        if solid <= void:
            raise InputError(
                f"materials: the solid's index ({solid:.4g}) must exceed the void's ({void:.4g}), "
                "or nothing is guided. Swap or change them."
            )
        if self.thickness_nm is None:
            return solid, void
        effective = slab_index(
            solid,
            below,
            void,
            self.thickness_nm / wavelength_nm,
            transverse_electric=polarization == "Hz",
        )
        if effective is None:
            raise InputError(
                f"materials.thickness_nm = {self.thickness_nm:g}: this stack (index {solid:.4g} "
                f"on {below:.4g}) guides nothing at {wavelength_nm:g} nm. "
                "Thicken the slab, or choose a materials.substrate of lower index."
            )
        return effective, void

    def bulk_indices(self, wavelength_nm: float) -> tuple[float, float, float]:
        """The materials' own indices: (solid, void, substrate). No substrate means the void."""
        solid, void = self._bulk("solid", wavelength_nm), self._bulk("void", wavelength_nm)
        below = void if self.substrate is None else self._bulk("substrate", wavelength_nm)
        return solid, void, below

    def _bulk(self, role: str, wavelength_nm: float) -> float:
        choice = getattr(self, role)
        if choice is None:
            material = bulk.constant(getattr(self, f"{role}_index"))
        elif isinstance(choice, str):
            material = bulk.NAMED[choice]
        else:
            material = bulk.tabulated("The table", choice.wavelengths_nm, choice.index)
        try:
            index = material.index(wavelength_nm)
        except InputError as error:
            raise InputError(f"materials.{role}: {error}") from None
        slope = getattr(self, f"{role}_thermo_optic_per_k", None)
        if slope is None:
            slope = material.thermo_optic_per_k
        if slope is None:
            slope = bulk.NAMED["Si" if role == "solid" else "air"].thermo_optic_per_k or 0.0
        return index + slope * self.warming_k
