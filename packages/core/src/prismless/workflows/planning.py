"""`plan`: whether a spec is within reach and what it will cost, before any design."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from prismless.device import reach
from prismless.errors import InputError
from prismless.machine import available_bytes
from prismless.operators.plugins import default_backend
from prismless.runs.solver import Solver
from prismless.runs.summary import text_table
from prismless.spec import Spec, SpecSource, load_spec, preset_text
from prismless.workflows.forecasting import forecast_design, spoken, what_would_fit

_LIGHT_NM_PER_PS = 299_792.458
_SUGGESTED_RESONANCES = 5.0  # a channel; more lowers the norm slowly, and costs time quickly
_TOO_FEW_RESONANCES = 1.0  # a channel: with fewer, the channels cannot each have their own
_EXTRAPOLATED_SPREAD = 1.5  # times the rule's own
_WEDGE_OVER_WIDTH = 0.3
_SHORTEST_WAVELENGTHS = 1.0  # of a region, so that light can be steered sideways
_SILICON_FROM_NM = 1200  # it absorbs below 1100 nm


@dataclass(frozen=True)
class Plan:
    """The outlook for a spec. Printing it gives a table. With a tuner, the norm is the scatterer's.

    Attributes:
        spec: as given.
        channel_nm: the band over the unknowns.
        dwell_ps: how long light must stay in the scatterer, λ²/(c·Δλ) for its channels of Δλ.
        norm_floor: the band nuclear norm of a perfect, lossless splitter.
        norm: the least and the most to expect.
        loss_db: likewise, of the scatterer, from the input guide to all sensors together.
        seconds: of the whole design on this machine; None if the backend makes no forecast.
        memory_gb: likewise.
        suggested: the spec with the region and the sensors that suit its band and unknowns.
        notes: why the figures may not hold, or the design may disappoint or not fit.
    """

    spec: Spec
    channel_nm: float
    dwell_ps: float
    norm_floor: float
    norm: tuple[float, float]
    loss_db: tuple[float, float]
    seconds: float | None
    memory_gb: float | None
    suggested: Spec
    notes: tuple[str, ...]

    def __str__(self) -> str:
        band, region, sensors = self.spec.band, self.suggested.region, self.suggested.sensors
        whose = "The scatterer's norm" if self.spec.tuner else "Band nuclear norm"
        rows = [
            ("Channels", f"{band.unknowns}, {self.channel_nm:.3g} nm apart"),
            ("Light must stay", f"{self.dwell_ps:.2g} ps"),
            (whose, "{:,.0f} to {:,.0f}; its floor is {:,.0f}".format(*self.norm, self.norm_floor)),
            ("Loss", "{:.1f} to {:.1f} dB".format(*self.loss_db)),
        ]
        if self.spec.tuner:
            rows.append(("Tuner", f"{self.spec.readings:,} readings a spectrum"))
        if self.seconds is not None:
            rows.append(("Design, here", f"{spoken(self.seconds)} and {self.memory_gb:.1f} GB"))
        size = f"{region.width_um:g} × {region.length_um:g} µm"
        wedge = f"a wedge of {self.suggested.input.wedge_length_um:g} µm"
        rows.append(("Suggested", f"a region of {size}, {wedge}, {sensors.count} sensors"))
        return "\n".join([text_table(rows), *self.notes])


def plan(
    spec: SpecSource, *, backend: str | None = None, options: Mapping[str, object] | None = None
) -> Plan:
    """Say in seconds what a design of this spec is likely to reach, and to cost on this machine.

    Args:
        spec: a `Spec`, a preset's name or a TOML path.
        backend: whose time and memory to forecast; by default `fdfd` in 2D and `fdtd` in 3D.
        options: its settings.
    """
    spec = load_spec(spec)
    spec.fabrication.check_rules_fit(spec.materials, spec.region)
    solver = Solver(backend or default_backend(spec), dict(options or {}))
    solver.check(spec)
    likely, suggested = reach.reach(spec), suggested_spec(spec)
    notes, wider = [note] if (note := out_of_reach(spec)) else [], 1.0
    if reasons := reach.extrapolations(spec):
        notes.append(f"The rule behind the norm and the loss extrapolates: {'; '.join(reasons)}.")
        wider = _EXTRAPOLATED_SPREAD
    try:
        cost = forecast_design(spec, solver)
        fits = cost is None or cost.memory_bytes <= available_bytes()
    except InputError as error:  # too large even to set up
        cost, fits = None, False
        notes.append(str(error).rsplit(". ", 1)[0] + ".")
    if not fits:
        notes.append(f"It does not fit in this machine's memory. {what_would_fit(spec, solver)}")
    norm_spread, spread = wider * reach.NORM_SPREAD, wider**0.5 * reach.TRANSMITTANCE_SPREAD
    most, least = min(1.0, likely.transmittance * spread), likely.transmittance / spread
    return Plan(
        spec,
        spec.band.width_nm / spec.band.unknowns,
        spec.band.centre_nm**2 * spec.channels / spec.band.width_nm / _LIGHT_NM_PER_PS,
        likely.floor,
        (max(likely.floor, likely.norm / norm_spread), likely.norm * norm_spread),
        (10 * math.log10(1 / most), 10 * math.log10(1 / least)),
        cost and cost.seconds,
        cost and cost.memory_bytes / 1e9,
        suggested,
        tuple(notes),
    )


def out_of_reach(spec: Spec) -> str | None:
    """For a 3D region that is too small for its channels: that it is, and what would do."""
    resonances = reach.resonances_a_channel(spec)
    if spec.simulation.dimensions == 2 or resonances >= _TOO_FEW_RESONANCES:
        return None
    region = suggested_spec(spec).region
    width_um = max(region.width_um, spec.region.width_um)  # it may have sensors to spare
    return (
        f"The region has only {resonances:.2g} resonances for each of its {spec.channels} "
        f"channels, so expect a poor design. Enlarge it to {width_um:g} × "
        f"{region.length_um:g} µm, widen the band, or ask for fewer unknowns."
    )


def suggested_spec(spec: Spec, channels: int | None = None) -> Spec:
    """The spec with a sensor for each channel, and a region that holds and resolves them."""
    channels, sensors = channels or spec.channels, spec.sensors

    def whole(size_um: float) -> float:  # a tidy number that is whole pixels too
        step_um = 10 * spec.region.pixel_nm / 1000
        return round(math.ceil(size_um / step_um - 1e-9) * step_um, 6)

    width_um = spec.region.width_um
    if sensors.kind == "waveguides":
        row_um = channels * (sensors.width_um + sensors.gap_um)
        width_um = whole(max(row_um, 2 * spec.input.width_um))
    spec = spec.updated(
        band={"unknowns": spec.band.unknowns if spec.tuner else channels},
        sensors={"count": channels},
        region={"width_um": width_um},
        input={"wedge_length_um": whole(_WEDGE_OVER_WIDTH * width_um)},
    )
    length_um = spec.region.length_um * _SUGGESTED_RESONANCES / reach.resonances_a_channel(spec)
    shortest_um = _SHORTEST_WAVELENGTHS * spec.band.max_nm / 1000
    return spec.updated(region={"length_um": whole(max(length_um, shortest_um))})


def suggested_text(
    preset: str | None, band_nm: tuple[float, float] | None, channels: int | None
) -> str:
    """A preset's commented TOML, changed to suit another band and number of channels.

    Without a preset it is silicon, or nitride where silicon would absorb. Guides and margins grow
    with the wavelength; the slab and the minimum feature are the foundry's, and stay.
    """
    if channels is not None and channels < 1:
        raise InputError(f"A spectrometer needs 1 or more channels, not {channels}.")
    is_short = band_nm is not None and min(band_nm) < _SILICON_FROM_NM
    preset = preset or ("sin-visible" if is_short else "soi-220-wide")
    text, base = preset_text(preset), load_spec(preset)
    low_nm, high_nm = band_nm or (base.band.min_nm, base.band.max_nm)
    scale = (low_nm + high_nm) / 2 / base.band.centre_nm
    grown = {
        "input": ("width_um",),
        "sensors": ("width_um", "gap_um"),
        "simulation": ("margin_um", "pml_um"),
    }
    before = base.model_dump()
    changes = {t: {k: round(scale * before[t][k], 2) for k in keys} for t, keys in grown.items()}
    changes["simulation"]["resolution_per_um"] = math.ceil(
        base.simulation.resolution_per_um * base.band.min_nm / max(low_nm, 1)
    )
    roomy_um = base.region.width_um * math.ceil(scale)
    spec = base.updated(
        band={"min_nm": low_nm, "max_nm": high_nm}, region={"width_um": roomy_um}, **changes
    )
    after = suggested_spec(spec, channels).model_dump()
    lines, table = [], ""
    for line in text.splitlines():
        if found := re.match(r"\[(\w+)\]", line):
            table = found[1]
        elif table and (found := re.match(r"(\w+) = [\d.]+ *", line)):
            setting = f"{found[1]} = {after[table][found[1]]:g}"
            line = (f"{setting} ".ljust(found.end()) + line[found.end() :]).rstrip()
        lines.append(line)
    title = f"# For {after['band']['unknowns']} channels from {low_nm:g} to {high_nm:g} nm."
    return "\n".join([title, *lines[lines.index("format = 1") :], ""])
