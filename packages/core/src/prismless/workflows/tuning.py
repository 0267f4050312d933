"""`tune`: a finished design with a tunable filter in front of it, as a new run."""

import math
import os
from pathlib import Path
from typing import Any

from prismless.errors import InputError, option
from prismless.files import write_bytes, write_json, write_text
from prismless.operators.response import BandResponse
from prismless.reporting.page import write_report
from prismless.runs.folder import Run, locked, open_run, require_empty, stored_response
from prismless.runs.settings import SETTINGS
from prismless.spec import Spec, format_spec
from prismless.spec.tuner import read_table
from prismless.workflows.finishing import response_metrics

# A ring's teeth must lie a little more than a channel apart, or the scatterer confuses neighbours.
_FSR_IN_CHANNELS = 1.3
_FINESSE = 40  # a Q of 8,000 at an FSR of 8 nm, which a foundry's rings reach with room to spare
_STATES_A_LINEWIDTH = 1.2  # so that no wavelength falls between two states' lines
_MZI_STATES = 3  # they fix a sinusoid's mean, amplitude and phase
_COPIED = ("design.npz", SETTINGS, "history.csv", "response.csv", "budget.csv")
_FIELD_PICTURES = ("fields.png", "side.png", "budget.png")
# These describe the scatterer's own unknowns, on grids or nodes whose F was not stored.
_OUTDATED = ("nuclear_norm", "condition_number", "design_grid", "moved_grid", "band_shift_nm")


def tune(
    run: str | os.PathLike[str] | Run,
    out: str | os.PathLike[str],
    *,
    kind: str | None = None,
    fsr_nm: float | None = None,
    linewidth_nm: float | None = None,
    states: int | None = None,
    table: str | os.PathLike[str] | None = None,
    unknowns: int | None = None,
) -> Run:
    """Put a tuner in front of a finished design, from its stored F. The pattern is not changed.

    The new run is judged in the cosine basis, over the band as drawn. To improve the pattern for
    its tuner, design the new run's spec with `start_from`.

    Args:
        run: a finished run. A tuner that it has is replaced.
        out: the new run folder.
        kind: "ring", "mzi" or "table"; by default a ring, unless a `table` is given.
        fsr_nm: the free spectral range at the band's centre; by default 1.3 of the run's channels.
        linewidth_nm: a ring's full width at half maximum; by default 1/40 of `fsr_nm`.
        states: equal steps of phase over one period; by default 1.2 for each of a ring's
            linewidths, or 3 for a Mach-Zehnder.
        table: a file with the wavelengths, and a column of transmissions for each state.
        unknowns: the channels to judge. By default a ring's linewidths in the band; for other
            tuners, two thirds of the readings.
    """
    run, folder = open_run(run), Path(out)
    stored = stored_response(run)
    scatterer = stored.spec.without_tuner()
    keys: dict[str, Any] = {"fsr_nm": fsr_nm, "linewidth_nm": linewidth_nm, "states": states}
    keys["kind"] = (kind or ("table" if table else "ring")).lower()
    if keys["kind"] == "table" and table is None:
        raise InputError(f"A tuner of this kind needs its file. Give {option('table')}.")
    keys |= read_table(Path(table)) if table else _usual_values(scatterer, keys)
    spec = scatterer.updated(tuner=keys, band={"basis": "cosine"})
    spec = spec.updated(band={"unknowns": _usual_unknowns(spec) if unknowns is None else unknowns})

    require_empty(folder)
    metrics = {
        name: value
        for name, value in run.metrics.items()
        if name not in _OUTDATED and not name.startswith("in_place_")
    }
    metrics |= response_metrics(BandResponse(spec, stored.solved_nm, stored.solved))
    with locked(folder):
        require_empty(folder)  # another command may have come first
        write_text(folder / "spec.toml", format_spec(spec))
        (folder / "figures").mkdir()
        for name in (*_COPIED, *(f"figures/{picture}" for picture in _FIELD_PICTURES)):
            if (run.path / name).exists():
                write_bytes(folder / name, (run.path / name).read_bytes())
        write_json(folder / "metrics.json", metrics | {"tuned_from": str(run.path)})
        tuned = Run(folder)
        write_report(tuned, solves=False)
    return tuned


def _usual_values(scatterer: Spec, given: dict[str, Any]) -> dict[str, Any]:
    """A ring's or a Mach-Zehnder's keys, with those filled in that were not `given`."""
    channel_nm = scatterer.band.width_nm / scatterer.channels
    usual: dict[str, Any] = {"fsr_nm": float(f"{_FSR_IN_CHANNELS * channel_nm:.2g}")}
    fsr_nm, usual["states"] = given["fsr_nm"] or usual["fsr_nm"], _MZI_STATES
    if given["kind"] == "ring":
        usual["linewidth_nm"] = fsr_nm / _FINESSE
        finesse = fsr_nm / (given["linewidth_nm"] or usual["linewidth_nm"])
        usual["states"] = math.ceil(round(_STATES_A_LINEWIDTH * finesse, 6))
    return {key: value for key, value in usual.items() if given[key] is None}


def _usual_unknowns(spec: Spec) -> int:
    if spec.tuner and spec.tuner.linewidth_nm:
        return min(spec.readings, max(1, round(spec.band.width_nm / spec.tuner.linewidth_nm)))
    return max(1, 2 * spec.readings // 3)
