"""The tables of a spec, each checked on its own."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True)]

# Beyond these sizes, which no real device reaches, a length was given in the other unit.
SHORTEST_WAVELENGTH_NM = 100
_SMALLEST_PIXEL_NM = 0.5
_SMALLEST_FEATURE_NM = 2
_WIDEST_GUIDE_UM = 50
_LONGEST_WEDGE_UM = 400
_THICKEST_PML_UM = 50
_WIDEST_MARGIN_UM = 100

_FEWEST_PML_CELLS = 8  # a thinner absorber reflects
_PIXELS_A_FEATURE = 8  # what a message suggests: enough to draw a round hole of the least size
_LARGEST_DRIFT = 0.05  # of the wavelength: ten times what a foundry's errors do

_WHOLE_NUMBER = re.compile(r"[+-]?\d+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")


class Section(BaseModel):
    """A frozen table that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _read_text_values(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {
            key: as_meant(value, cls.model_fields[key].annotation)
            if key in cls.model_fields
            else value
            for key, value in table.items()
        }


def as_meant(value: Any, annotation: Any) -> Any:
    """A value in quotes as the number, truth value or name (in any case) that its key takes."""
    if not isinstance(value, str):
        return value
    allowed, text = list(_alternatives(annotation)), value.strip().lower()
    for name in allowed:
        if isinstance(name, str | int) and str(name).lower() == text:
            return name
    if bool in allowed and text in ("true", "false"):
        return text == "true"
    if (int in allowed or float in allowed) and _NUMBER.fullmatch(text):
        return int(text) if _WHOLE_NUMBER.fullmatch(text) else float(text)
    return value


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The types and literal values in a type annotation."""
    yield annotation
    for inner in get_args(annotation):
        yield from _alternatives(inner)


def refuse_micrometres(key: str, value: float, smallest_nm: float) -> None:
    """Catch a length in µm under a key in nm."""
    if 0 < value < smallest_nm:
        raise ValueError(
            f"{key} = {value:g} is below {smallest_nm:g} nm and looks like µm. "
            f"This key is in nm: write {value * 1000:g}."
        )


def _refuse_nanometres(key: str, value: float, largest_um: float) -> None:
    if value > largest_um:
        raise ValueError(
            f"{key} = {value:g} is above {largest_um:g} µm and looks like nm. "
            f"This key is in µm: write {value / 1000:g}."
        )


class Band(Section):
    """The vacuum wavelengths to cover, and the spectra to tell apart on them."""

    min_nm: Positive
    max_nm: Positive
    unknowns: Count
    basis: Literal["legendre", "cosine"] = "legendre"
    drift_nm: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_micrometres("band.min_nm", self.min_nm, SHORTEST_WAVELENGTH_NM)
        refuse_micrometres("band.max_nm", self.max_nm, SHORTEST_WAVELENGTH_NM)
        if self.min_nm >= self.max_nm:
            raise ValueError(
                f"band.min_nm = {self.min_nm:g} must be below band.max_nm = {self.max_nm:g}. "
                + ("Swap them." if self.min_nm > self.max_nm else "Widen the band.")
            )
        if self.drift_nm > _LARGEST_DRIFT * self.min_nm:
            raise ValueError(
                f"band.drift_nm = {self.drift_nm:g} would make it another band. "
                f"Use at most {_LARGEST_DRIFT * self.min_nm:g}."
            )
        return self

    @property
    def width_nm(self) -> float:
        """From edge to edge."""
        return self.max_nm - self.min_nm

    @property
    def centre_nm(self) -> float:
        """The wavelength midway between the edges."""
        return (self.min_nm + self.max_nm) / 2


class Input(Section):
    """The guide that brings the light, and the wedge that spreads it."""

    width_um: Positive
    wedge_length_um: NonNegative = 0.0
    mode: Count = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_nanometres("input.width_um", self.width_um, _WIDEST_GUIDE_UM)
        _refuse_nanometres("input.wedge_length_um", self.wedge_length_um, _LONGEST_WEDGE_UM)
        return self


class Region(Section):
    """The rectangle that is designed."""

    width_um: Positive
    length_um: Positive
    pixel_nm: Positive = 5.0
    min_feature_nm: Positive = 80.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_micrometres("region.pixel_nm", self.pixel_nm, _SMALLEST_PIXEL_NM)
        refuse_micrometres("region.min_feature_nm", self.min_feature_nm, _SMALLEST_FEATURE_NM)
        for key, size_um in (("width_um", self.width_um), ("length_um", self.length_um)):
            pixels = size_um * 1000 / self.pixel_nm
            if abs(pixels - round(pixels)) > 1e-6 or pixels < 2:
                raise ValueError(
                    f"region.{key} = {size_um:g} is not a whole number (2 or more) of "
                    f"{self.pixel_nm:g} nm pixels. Use "
                    f"{max(2, round(pixels)) * self.pixel_nm / 1000:g}, or change region.pixel_nm."
                )
        if self.min_feature_nm < 2 * self.pixel_nm:
            raise ValueError(
                f"region.min_feature_nm = {self.min_feature_nm:g} spans fewer than two pixels. "
                f"Set region.pixel_nm to {self._good_pixel_nm():g}."
            )
        return self

    def _good_pixel_nm(self) -> float:
        """A whole fraction of the pixel, so that it still tiles the region."""
        # Only factors of 2 and 5 leave a number that can be typed exactly.
        sizes = (self.pixel_nm / (2**twos * 5**fives) for twos in range(4) for fives in range(5))
        return min(sizes, key=lambda size: abs(size - self.min_feature_nm / _PIXELS_A_FEATURE))

    @property
    def shape(self) -> tuple[int, int]:
        """Pixels along x and along y."""
        return (
            round(self.width_um * 1000 / self.pixel_nm),
            round(self.length_um * 1000 / self.pixel_nm),
        )


class Sensors(Section):
    """A centred row of output guides, or of detectors on a distant screen."""

    kind: Literal["waveguides", "screen"] = "waveguides"
    count: Count
    width_um: Positive
    gap_um: NonNegative = 0.0
    mode: Count = 1
    distance_um: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "screen":
            if self.distance_um is None:
                raise ValueError(
                    "sensors.distance_um is missing. Give the screen's distance from the region."
                )
            if self.mode != 1:
                raise ValueError("sensors.mode has no meaning for a screen. Remove it.")
            return self
        if self.distance_um is not None:
            raise ValueError(
                'sensors.distance_um belongs to a screen. Remove it, or set kind = "screen".'
            )
        _refuse_nanometres("sensors.width_um", self.width_um, _WIDEST_GUIDE_UM)
        if self.count > 1 and self.gap_um == 0:
            raise ValueError(
                "sensors.gap_um is missing or 0, so the guides would merge. "
                "Give the gap between neighbours, edge to edge."
            )
        return self

    @property
    def span_um(self) -> float:
        """The width of the whole row."""
        return self.count * self.width_um + (self.count - 1) * self.gap_um

    @property
    def centres_um(self) -> list[float]:
        """Each sensor's x, from −x."""
        pitch_um = self.width_um + self.gap_um
        return [(number - (self.count - 1) / 2) * pitch_um for number in range(self.count)]


JUDGED_GRID = 2
"""A 3D design's figures are from this multiple of its resolution, which shows what that hid."""


class Simulation(Section):
    """The grid that every backend shares."""

    dimensions: Literal[2, 3] = 2
    resolution_per_um: Positive = 50.0
    dispersion_correction: Annotated[bool, Field(strict=True)] = True
    polarization: Literal["Ez", "Hz"] = "Ez"
    pml_um: Positive = 1.0
    margin_um: Positive = 1.0

    @field_validator("polarization", mode="before")
    @classmethod
    def _accept_slab_names(cls, name: object) -> object:
        """A slab's TE light has H normal to the chip, and its TM light has E so."""
        return {"TE": "Hz", "TM": "Ez"}.get(name.upper(), name) if isinstance(name, str) else name

    @property
    def slab_polarization(self) -> str:
        """The polarisation by its name in a slab: "TE" or "TM"."""
        return "TE" if self.polarization == "Hz" else "TM"

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_nanometres("simulation.pml_um", self.pml_um, _THICKEST_PML_UM)
        _refuse_nanometres("simulation.margin_um", self.margin_um, _WIDEST_MARGIN_UM)
        # A grid with fewer cells than this in a whole µm gets its own message, from `Spec`.
        is_plausible = self.resolution_per_um >= _FEWEST_PML_CELLS
        if is_plausible and round(self.pml_um * self.resolution_per_um) < _FEWEST_PML_CELLS:
            raise ValueError(
                f"simulation.pml_um = {self.pml_um:g} is under {_FEWEST_PML_CELLS} cells and would "
                f"reflect. Use at least {_FEWEST_PML_CELLS / self.resolution_per_um:.2g}, "
                "or raise resolution_per_um."
            )
        return self


class Optimization(Section):
    """What to minimise, and how."""

    recipe: Literal["default", "published", "fixed-beta"] = "default"
    # Any name, so that a run opens without the plugin that made it; `design` looks it up.
    objective: Annotated[str, Field(min_length=1, strict=True)] = "inverse-power"
    exponent: Positive = 1.0
    optimizer: Literal["auto", "lbfgs", "mma", "adam"] = "auto"
    nodes: Literal["auto"] | Count = "auto"
    evaluations: Literal["auto"] | Count = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0
    beta: Positive = 8.0
    learning_rate: Literal["auto"] | Positive = "auto"
    batch: Count = 1000
    noise: Positive = 0.01
    max_reflection_db: Annotated[float, Field(ge=-60, lt=0, strict=True)] | None = None
    chips: Literal["auto"] | Count = "auto"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.objective == "end-to-end" and self.optimizer not in ("auto", "adam"):
            raise ValueError(
                f'optimization.optimizer = "{self.optimizer}" needs a deterministic objective, '
                'and "end-to-end" draws new samples each time. Use "adam".'
            )
        return self
