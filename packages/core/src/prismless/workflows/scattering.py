"""`s_parameters`: a run's scattering matrix, and the files that circuit simulators read."""

import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light
from scipy.interpolate import CubicSpline

from prismless.arrays import ComplexArray, FloatArray
from prismless.device.guides import guide_indices
from prismless.errors import InputError, option
from prismless.files import check_output, write_text
from prismless.layout.leads import Lead
from prismless.machine import require_memory
from prismless.operators.plugins import backend_offers, default_backend, require_feature
from prismless.runs.folder import Run, open_run, stored_response
from prismless.runs.solver import Solver, judged_spec
from prismless.spec import Spec
from prismless.workflows.exporting import leads_of
from prismless.workflows.forecasting import spoken
from prismless.workflows.progress import Observer, Progress

_TOUCHSTONE = re.compile(r"\.s(\d+|n)p", re.IGNORECASE)
INTERCONNECT = (".sparam", ".dat")
_LARGEST_PHASE_STEP = math.pi / 4  # between samples, so that readers can unwrap and interpolate
_BYTES_AN_ENTRY = 200  # as a complex number, and then as text
_WIDTHS_A_TAPER = 3  # Gauss nodes: a guide's index is a smooth function of its width


@dataclass(frozen=True, eq=False, repr=False)
class SParameters:
    """The scattering matrix between the exported cell's ports.

    Time goes as exp(−iωt), so a guide of length L transmits exp(+iβL). Modes carry unit power.

    Attributes:
        wavelengths_nm: vacuum wavelengths, rising.
        matrix: complex, shape (wavelengths, ports, ports). `matrix[:, i, j]` leaves port i for a
            unit wave into port j. Index 0 is the input, and index k is sensor k.
        ports: their names in the layout: o1, o2, and so on.
        polarization: "TE" or "TM".
        notes: how it was solved, and what it leaves out.
    """

    wavelengths_nm: FloatArray
    matrix: ComplexArray
    ports: tuple[str, ...]
    polarization: str
    notes: tuple[str, ...] = ()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write Touchstone (.sNp, for N ports) or the form of INTERCONNECT (.sparam or .dat).

        Each has its readers' sign of time: Touchstone's is exp(+jωt), so it holds the complex
        conjugate of `matrix`. INTERCONNECT's is ours.
        """
        path = Path(path)
        check_file(path, len(self.ports), overwrite)
        is_touchstone = _TOUCHSTONE.fullmatch(path.suffix)
        write_text(path, _touchstone(self) if is_touchstone else _interconnect(self))

    def __repr__(self) -> str:
        first, last = self.wavelengths_nm[[0, -1]]
        heading = (
            f"S-parameters of {len(self.ports)} ports for {self.polarization} light, at "
            f"{len(self.wavelengths_nm)} wavelengths from {first:g} to {last:g} nm."
        )
        return "\n".join([heading, *self.notes])


def s_parameters(
    run: str | os.PathLike[str] | Run,
    *,
    guide_length_um: float = 1.0,
    port_pitch_um: float | None = None,
    port_width_um: float | None = None,
    terminate_dark: bool = False,
    resolution_per_um: float | None = None,
    backend: str | None = None,
    options: Mapping[str, object] | None = None,
    progress: Observer | None = None,
) -> SParameters:
    """Solve a run's whole scattering matrix across its band, with one solve for each port.

    Phases refer to the ports of the cell that `export` writes with the same arguments. Its leads
    are not simulated: they only delay the light. A run's tuner is no part of the cell.

    Args:
        run: a finished run with output guides.
        guide_length_um: as in `export`.
        port_pitch_um: as in `export`.
        port_width_um: as in `export`.
        terminate_dark: as in `export`, where it lengthens the leads. The matrix keeps every port.
        resolution_per_um: the grid; by default that of the run's figures.
        backend: the solver; by default the run's, if that gives S-parameters.
        options: its settings.
        progress: called with a `Progress` as the solves go on.
    """
    run = open_run(run)
    run.require_finished()
    require_guides(run.spec)
    spec = judged_spec(run.spec.without_tuner())
    if resolution_per_um is not None:
        spec = spec.updated(simulation={"resolution_per_um": resolution_per_um})
    leads = leads_of(run, guide_length_um, port_pitch_um, port_width_um, terminate_dark).paths(spec)
    solver = Solver.of_run(run, backend, options)
    if backend is None and not backend_offers(solver.backend, "s_matrix"):
        solver = Solver.of_run(run, default_backend(spec), options)
    require_feature(solver.backend, "s_matrix", spec.simulation.dimensions)
    if progress:
        solver = replace(solver, notify=lambda line: progress(Progress(0, 0, line)))

    solved_nm = stored_response(run).solved_nm
    phases = _lead_phases(spec, leads, guide_length_um, solved_nm)
    wavelengths_nm = _fine_enough(solved_nm, phases)
    with solver.operator(spec, solved_nm) as operator:
        if progress and (likely := operator.forecast()):
            line = f"{len(leads)} solves should take {spoken(len(leads) * likely.forward_seconds)}."
            progress(Progress(0, 0, line, lasting=True))
        matrix = operator.s_matrix(run.density)
    delays = np.exp(1j * CubicSpline(solved_nm, phases)(wavelengths_nm))
    matrix = delays[:, :, None] * CubicSpline(solved_nm, matrix)(wavelengths_nm) * delays[:, None]

    grid = spec.simulation
    notes = [
        f"Solved by {solver.backend} in {grid.dimensions}D at {grid.resolution_per_um:g} px/um."
    ]
    if run.spec.tuner:
        notes.append("These are the scatterer's S-parameters, without the tuner in front of it.")
    names = tuple(lead.end.name for lead in leads)
    return SParameters(
        wavelengths_nm, matrix, names, spec.simulation.slab_polarization, tuple(notes)
    )


def require_guides(spec: Spec) -> None:
    """Refuse a device that has no ports for its sensors."""
    if spec.sensors.kind != "waveguides":
        raise InputError(
            "A screen's sensors are no ports, so this device has no S-parameters. "
            'Design one with sensors.kind = "waveguides", or export .gds or .oas.'
        )


def is_s_parameter_file(path: Path) -> bool:
    """Whether a name asks for S-parameters, by its suffix."""
    return bool(_TOUCHSTONE.fullmatch(path.suffix)) or path.suffix.lower() in INTERCONNECT


def check_file(path: Path, ports: int, overwrite: bool) -> None:
    """Refuse a name under which the S-parameters of so many ports cannot be written."""
    if path.suffix.lower() not in (f".s{ports}p", *INTERCONNECT):
        raise InputError(
            f"This device has {ports} ports. Name the file {path.stem}.s{ports}p for Touchstone, "
            f"or {path.stem}.sparam for INTERCONNECT."
        )
    check_output(path, overwrite)


def _lead_phases(
    spec: Spec, leads: Sequence[Lead], straight_um: float, wavelengths_nm: FloatArray
) -> FloatArray:
    """∫β·ds from the simulated device to each port, shape (wavelengths, ports), in radians."""

    @cache
    def beta(width_um: float, mode: int) -> FloatArray:
        return 2000 * math.pi / wavelengths_nm * guide_indices(spec, width_um, wavelengths_nm, mode)

    nodes, weights = np.polynomial.legendre.leggauss(_WIDTHS_A_TAPER)
    phases = []
    for lead in leads:
        start, end = lead.start, lead.end
        arc_um = np.linalg.norm(np.diff(lead.bend()[0], axis=0), axis=1).sum()
        widths_um = start.width_um + (end.width_um - start.width_um) * (nodes + 1) / 2
        in_taper = weights @ np.array([beta(width_um, start.mode) for width_um in widths_um]) / 2
        in_guide = beta(start.width_um, start.mode)
        phases.append(in_guide * (straight_um + arc_um) + in_taper * lead.taper_um)
    return np.column_stack(phases)


def _fine_enough(solved_nm: FloatArray, phases: FloatArray) -> FloatArray:
    """The solved wavelengths; and more between them, if long leads turn the phase too fast."""
    round_trip_step = 2 * np.abs(np.diff(phases, axis=0)).max()
    count = (len(solved_nm) - 1) * math.ceil(round_trip_step / _LARGEST_PHASE_STEP) + 1
    require_memory(
        _BYTES_AN_ENTRY * count * phases.shape[1] ** 2,
        f"An S-matrix at {count:,} wavelengths",
        f"Shorten {option('guide_length_um')}, and add the guides in your circuit.",
    )
    return np.linspace(solved_nm[0], solved_nm[-1], count)


def _by_frequency(parameters: SParameters) -> tuple[FloatArray, ComplexArray]:
    """Rising frequencies in Hz, and the matrix in that order."""
    return 1e9 * speed_of_light / parameters.wavelengths_nm[::-1], parameters.matrix[::-1]


def _touchstone(parameters: SParameters) -> str:
    import skrf

    hertz, matrix = _by_frequency(parameters)
    comments = [
        f"prismless S-parameters format=1, for {parameters.polarization} light.",
        "Time goes as exp(+j omega t): a delay has a negative phase.",
        "The first port is the input, and port k + 1 is sensor k. The 50 ohms mean nothing.",
        *parameters.notes,
    ]
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(hertz, unit="Hz"),
        s=matrix.conj(),
        name="prismless",
        comments="\n".join(f" {line}" for line in comments),
    )
    network.port_names = list(parameters.ports)
    digits = {"format_spec_A": "{:.9g}", "format_spec_B": "{:.9g}"}
    return network.write_touchstone(return_string=True, skrf_comment=False, **digits)


def _interconnect(parameters: SParameters) -> str:
    """A block of (Hz, magnitude, phase) for each pair of ports, as in SiEPIC's kit."""
    hertz, matrix = _by_frequency(parameters)
    mode_id = {"TE": 1, "TM": 2}[parameters.polarization]
    mode = f"'{parameters.polarization}',{mode_id}"
    text = io.StringIO()
    for source, target in np.ndindex(matrix.shape[1:]):
        values = matrix[:, target, source]
        text.write(f"('port {target + 1}',{mode},'port {source + 1}',{mode_id},'transmission')\n")
        text.write(f"({len(hertz)},3)\n")
        rows = np.column_stack([hertz, np.abs(values), np.unwrap(np.angle(values))])
        np.savetxt(text, rows, "%.12g", "\t")
    return text.getvalue()
