"""The whole spec, and the checks that span its tables."""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import ValidationError, model_validator

from prismless.errors import InputError
from prismless.materials.slab import slab_index
from prismless.spec.fabrication import Fabrication
from prismless.spec.materials import Materials
from prismless.spec.messages import explain
from prismless.spec.sections import (
    Band,
    Input,
    Optimization,
    Region,
    Section,
    Sensors,
    Simulation,
    as_meant,
)
from prismless.spec.tuner import Tuner

FORMAT = 1
# Cells a wavelength in the solid (for a slab, in its mode).
_FEWEST_CELLS = 8  # below this the grid is refused
_DOUBTFUL_CELLS = 12  # below this the figures of a 2D run are not to be trusted
_GOOD_CELLS = {2: 22, 3: 10.5}  # by dimensions; a 3D run is judged on a finer grid afterwards
_LARGEST_THICKNESS_ERROR = 0.2  # as a share of the thickness; more is another wafer
_LARGEST_BIAS = 0.25  # of the minimum feature, which then keeps half its width
_THICKEST_SLAB = 10  # wavelengths; in 3D a thicker one is a slip of the unit
_NEEDLESSLY_FINE = 1.5  # times the good resolution: in 3D, that takes four times as long
_COST_POWER_3D = 3.5  # of the resolution: cells along x and y, time steps, and graded layers


class Spec(Section):
    """A validated, immutable spec. Get one from `load_spec`, and vary it with `updated`."""

    format: int = FORMAT
    band: Band
    materials: Materials
    input: Input
    region: Region
    sensors: Sensors
    tuner: Tuner | None = None
    simulation: Simulation = Simulation()
    fabrication: Fabrication = Fabrication()
    optimization: Optimization = Optimization()

    def updated(self, **tables: Mapping[str, Any]) -> "Spec":
        """A checked copy with some keys changed: `spec.updated(band={"unknowns": 5})`.

        A value of None removes an optional key.
        """
        content = self.model_dump(exclude_none=True)
        for name, changes in tables.items():
            merged = {**content.get(name, {}), **changes}
            content[name] = {key: value for key, value in merged.items() if value is not None}
        return parse_spec(content)

    @property
    def readings(self) -> int:
        """The rows of F: one for each sensor, in each of the tuner's states if there is one."""
        return self.sensors.count * (self.tuner.state_count if self.tuner else 1)

    @property
    def channels(self) -> int:
        """The unknowns that the scatterer resolves on its own; a tuner multiplies them."""
        return min(self.band.unknowns, self.sensors.count)

    def without_tuner(self) -> "Spec":
        """The scatterer alone, with its `channels` as unknowns. Backends get this spec."""
        if self.tuner is None:
            return self
        band = self.band.model_copy(update={"unknowns": self.channels})
        return self.model_copy(update={"tuner": None, "band": band})

    def indices(self, wavelength_nm: float) -> tuple[float, float]:
        """The 2D model's refractive indices (solid, void) at a vacuum wavelength."""
        return self.materials.indices(wavelength_nm, self.simulation.polarization)

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        unknowns, nodes = self.band.unknowns, self.optimization.nodes
        if unknowns > self.readings:
            states = f" in {self.tuner.state_count} states" if self.tuner else ""
            raise ValueError(
                f"band.unknowns = {unknowns} is more than sensors.count = {self.sensors.count}"
                f"{states} can determine. Lower band.unknowns, or add sensors or "
                + ("states." if self.tuner else "a [tuner].")
            )
        if nodes != "auto" and nodes < self.channels:
            raise ValueError(
                f"optimization.nodes = {nodes} is below band.unknowns. "
                f"Use at least {self.channels}."
            )
        if self.tuner:
            drift_nm = self.band.drift_nm
            self.tuner.require_band(self.band.min_nm - drift_nm, self.band.max_nm + drift_nm)
        return self

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        width_um = self.region.width_um
        if self.input.width_um > width_um:
            raise ValueError(
                f"input.width_um = {self.input.width_um:g} does not fit in "
                f"region.width_um = {width_um:g}. Narrow the guide, or widen the region."
            )
        if self.sensors.kind == "waveguides" and self.sensors.span_um > width_um + 1e-9:
            raise ValueError(
                f"The output guides span {self.sensors.span_um:g} µm and do not fit in "
                f"region.width_um = {width_um:g}. Lower sensors.count or sensors.gap_um, "
                "or widen the region."
            )
        nearest_um = max(2 * self.simulation.margin_um, self.band.max_nm / 1000)
        if self.sensors.distance_um is not None and self.sensors.distance_um < nearest_um:
            raise ValueError(
                f"sensors.distance_um = {self.sensors.distance_um:g} puts the screen in the near "
                f"field. Use at least {nearest_um:g}."
            )
        largest_bias_nm = _LARGEST_BIAS * self.region.min_feature_nm
        if self.fabrication.edge_bias_nm > largest_bias_nm:
            raise ValueError(
                f"fabrication.edge_bias_nm = {self.fabrication.edge_bias_nm:g} would eat the "
                f"smallest features. Use at most {largest_bias_nm:g}, "
                "or raise region.min_feature_nm."
            )
        self.fabrication.check_rules_fit(self.materials, self.region, stored=True)
        return self

    @model_validator(mode="after")
    def _check_stack(self) -> Self:
        thickness_nm, error_nm = self.materials.thickness_nm, self.fabrication.thickness_error_nm
        if self.simulation.dimensions == 3:
            if thickness_nm is None:
                raise ValueError(
                    "simulation.dimensions = 3 needs materials.thickness_nm. "
                    "Add the slab's thickness, or solve in 2D."
                )
            if self.sensors.kind == "screen":
                raise ValueError(
                    'sensors.kind = "screen" is modelled in 2D only. '
                    'Use kind = "waveguides", or set simulation.dimensions = 2.'
                )
            if thickness_nm > _THICKEST_SLAB * self.band.max_nm:
                raise ValueError(
                    f"materials.thickness_nm = {thickness_nm:g} is over {_THICKEST_SLAB} "
                    f"wavelengths, and looks like pm. This key is in nm: write "
                    f"{thickness_nm / 1000:g}."
                )
        elif self.materials.sidewall_degrees != 90:
            raise ValueError(
                "materials.sidewall_degrees slopes a slab's walls, which a 2D model lacks. "
                "Set simulation.dimensions = 3, or remove the key."
            )
        if error_nm and thickness_nm is None:
            raise ValueError(
                "fabrication.thickness_error_nm needs materials.thickness_nm. "
                "Add the slab's thickness, or remove the error."
            )
        if thickness_nm and error_nm > _LARGEST_THICKNESS_ERROR * thickness_nm:
            raise ValueError(
                f"fabrication.thickness_error_nm = {error_nm:g} is too much of a {thickness_nm:g} "
                f"nm slab. Use at most {_LARGEST_THICKNESS_ERROR * thickness_nm:g}."
            )
        return self

    @model_validator(mode="after")
    def _check_optics(self) -> Self:
        shortest_um = _shortest_um(self)
        needed = math.ceil(_FEWEST_CELLS / shortest_um)
        if self.simulation.resolution_per_um < needed:
            raise ValueError(
                f"simulation.resolution_per_um = {self.simulation.resolution_per_um:g} is too "
                f"coarse: the wavelength in the solid is {shortest_um * 1000:.0f} nm. "
                f"Use at least {needed}; {good_resolution(self)} is a good value."
            )
        for name, guide in _guides(self).items():
            if self.guide_index(guide.width_um, guide.mode, self.band.max_nm) is None:
                half_wave_um = _half_wave_um(self, self.band.max_nm)
                raise ValueError(
                    f"{name}.mode = {guide.mode} is not guided by {name}.width_um = "
                    f"{guide.width_um:g} at {self.band.max_nm:g} nm. Widen the guide to well "
                    f"above {(guide.mode - 1) * half_wave_um:.3g} µm, or choose a lower mode."
                )
        return self

    def guide_index(self, width_um: float, mode: int, wavelength_nm: float) -> float | None:
        """The exact effective index of a straight guide's mode, or None if it is not guided."""
        solid, void = self.indices(wavelength_nm)
        return slab_index(
            solid,
            void,
            void,
            1000 * width_um / wavelength_nm,
            transverse_electric=self.simulation.polarization == "Ez",
            mode=mode,
        )


def _shortest_um(spec: Spec) -> float:
    """The band's shortest wavelength inside the solid."""
    return spec.band.min_nm / 1000 / spec.indices(spec.band.min_nm)[0]


def good_resolution(spec: Spec) -> int:
    """A `resolution_per_um` that suits designing this device."""
    return math.ceil(_GOOD_CELLS[spec.simulation.dimensions] / _shortest_um(spec))


def _half_wave_um(spec: Spec, wavelength_nm: float) -> float:
    """The width that a guide needs for each mode after its first."""
    solid, void = spec.indices(wavelength_nm)
    return wavelength_nm / 2000 / math.sqrt(solid**2 - void**2)


def _guides(spec: Spec) -> dict[str, Input | Sensors]:
    guides: dict[str, Input | Sensors] = {"input": spec.input}
    if spec.sensors.kind == "waveguides":
        guides["sensors"] = spec.sensors
    return guides


def advice(spec: Spec) -> list[str]:
    """Notes on values that are allowed but seldom meant, as in a preset moved to another band."""
    notes, shortest_um = [], _shortest_um(spec)
    if spec.simulation.dimensions == 3:
        excess = spec.simulation.resolution_per_um / good_resolution(spec)
        if excess > _NEEDLESSLY_FINE:
            notes.append(
                f"In 3D, simulation.resolution_per_um = {good_resolution(spec)} would do for "
                f"designing, and is about {excess**_COST_POWER_3D:.0f} times faster. The finished "
                "design is judged on a grid twice as fine anyway."
            )
        return notes
    if (cells := spec.simulation.resolution_per_um * shortest_um) < _DOUBTFUL_CELLS:
        notes.append(
            f"The grid has only {cells:.1f} cells a wavelength in the solid. For figures to "
            f"trust, set simulation.resolution_per_um = {good_resolution(spec)}."
        )
    half_wave_um = _half_wave_um(spec, spec.band.min_nm)
    for name, guide in _guides(spec).items():
        if guide.mode == 1 and guide.width_um > half_wave_um:
            notes.append(
                f"{name}.width_um = {guide.width_um:g} guides "
                f"{math.ceil(guide.width_um / half_wave_um)} modes, and only the first counts. "
                f"It is single-mode below {half_wave_um:.3g} µm."
            )
    return notes


def parse_spec(content: Mapping[str, Any]) -> Spec:
    """Validate nested tables, raising one `InputError` for the first mistake."""
    stored = as_meant(content.get("format", FORMAT), int)
    if isinstance(stored, bool) or stored != FORMAT:
        raise InputError(
            f"format = {stored!r} is not a spec format that this release knows. "
            f"Upgrade prismless, or write format = {FORMAT}."
        )
    try:
        return Spec.model_validate(content)
    except ValidationError as error:
        raise InputError(explain(error, Spec)) from None
