"""report.html: one page that needs no network and runs no script. It opens as a datasheet."""

import re
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

from prismless.files import write_text
from prismless.reporting import device_figures, study_figures
from prismless.reporting.datasheet import Datasheet
from prismless.reporting.field_figures import FieldPictures
from prismless.reporting.style import save
from prismless.runs.folder import Run, inline_image, is_whole_image
from prismless.runs.results import newest_studies, study_html, verifications
from prismless.runs.solver import Solver
from prismless.runs.summary import figure_rows, html_table, model_statement
from prismless.spec import format_spec
from prismless.studies import resolution
from prismless.studies.trial import Outcome

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2630; background: #fff;
       max-width: 54rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: .5rem 0 0; }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dce2; }
h3 { font-size: 1rem; margin-bottom: 0; }
.quiet, small { color: #55626e; }
dl { margin: 1rem 0; }
dl div { display: grid; grid-template-columns: min(28%, 11rem) 1fr; gap: .7rem;
         padding: .35rem 0; border-bottom: 1px solid #e6ebef; }
dt { overflow-wrap: normal; }
dd { margin: 0; }
dd small { display: block; font-size: .85rem; line-height: 1.35; }
.checks dt span { padding: .1rem .5rem; border-radius: 4px; background: #e6ebef; }
.checks .passed span { background: #0072B2; color: #fff; }
.checks .failed span { background: #b84f00; color: #fff; }
.figures { display: grid; gap: .6rem; margin: 1rem 0;
           grid-template-columns: repeat(auto-fill, minmax(9.5rem, 1fr)); }
.figures div { border: 1px solid #d5dce2; border-radius: 6px;
               padding: .5rem .7rem; font-size: .85rem; }
.figures b { display: block; font-size: 1.45rem; }
table { border-collapse: collapse; margin: .6rem 0; font-size: .9rem; overflow-wrap: normal;
        display: block; overflow-x: auto; }
th, td { text-align: left; padding: .2rem .8rem .2rem 0; border-bottom: 1px solid #e6ebef; }
img { display: block; margin: .6rem auto; }
code { display: inline-block; }
pre { background: #f2f5f8; padding: .8rem; overflow-x: auto; font-size: .85rem; }
"""

_STUDY_SECTIONS = {
    "Tolerance": ("bias", "yield", "size"),
    "In use": ("warming", "phase", "polarization", "reflection", "sensitivity"),
    "Noise": ("noise", "tikhonov", "gaussian-width", "ensemble"),
}


def write_report(
    run: Run, *, redraw: bool = False, solver: Solver | None = None, solves: bool = True
) -> Path:
    """Write the page. The run's own pictures are drawn if missing or damaged, or on `redraw`.

    The fields come from the backend that made the run. `solver` is that one, for a caller that
    holds it with its machine's options. Without `solves`, missing fields stay missing.
    """
    quoted = resolution.of_run(run)
    draw_pictures(run, (solver or Solver.of_run(run)) if solves else None, quoted, redraw)
    sheet, name = Datasheet.of_run(run, quoted), escape(run.path.resolve().name)
    sections = {
        "Checks": _checks(sheet),
        "The device": "<p>Dark is the designed solid, grey the fixed solid, and white the void. "
        "Light enters from below.</p>"
        + _picture(run, "overview", "The device, its response and convergence"),
        "The response of each sensor": _responses(run),
        resolution.TITLE: _resolution(run, quoted),
        "Example reconstructions": "<p>Random spectra, read with 1 % sensor noise.</p>"
        + _picture(run, "reconstructions", "Two spectra and their estimates"),
        "Figures of merit": _figures_of_merit(run),
        "Where the light goes": _fields(run),
        **{title: _studies(run, *names) or _hint() for title, names in _STUDY_SECTIONS.items()},
        "Solved again by another solver, grid or pattern": _verifications(run) or _hint("verify"),
        "The spec": _spec(run) + _provenance(run.metrics),
    }
    subtitle = f"A computational spectrometer for {run.spec.simulation.slab_polarization} light."
    page = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>prismless: {name}</title><style>{_STYLE}</style></head><body>",
        f'<h1>Datasheet: {name}</h1><p class="quiet">{subtitle}</p>',
        _entries(sheet),
        *(f"<h2>{title}</h2>{body}" for title, body in sections.items()),
        "</body></html>",
    ]
    # A number stays on the line of its unit.
    text = re.sub(r"(?<=\d) (?=%|(?:[pnµ]m|K|dBm?)\b)", "\N{NO-BREAK SPACE}", "\n".join(page))
    write_text(run.path / "report.html", text + "\n")
    return run.path / "report.html"


def draw_pictures(run: Run, solver: Solver | None, quoted: Outcome | None, redraw: bool) -> None:
    """Draw the run's own pictures, which is nearly all that a report costs."""
    pictures: dict[str, Callable[[], Any]] = {
        "overview": lambda: device_figures.overview(run),
        "sensors": lambda: device_figures.sensors(run),
        "resolution": lambda: quoted and study_figures.draw("resolution", quoted.rows),
        "reconstructions": lambda: device_figures.reconstructions(run),
        "convergence": lambda: device_figures.singular_values(run),
    }
    if run.spec.tuner:
        pictures["states"] = lambda: device_figures.states(run)
    if solver:
        solved = FieldPictures(run, solver)
        pictures["fields"] = solved.from_above
        if run.spec.simulation.dimensions == 3:
            pictures |= {"budget": solved.budget, "side": solved.from_the_side}
    for name, draw in pictures.items():
        path = _picture_path(run, name)
        if (redraw or not is_whole_image(path)) and (figure := draw()):
            path.parent.mkdir(exist_ok=True)
            save(figure, path)


def _picture_path(run: Run, name: str) -> Path:
    return run.path / ("overview.png" if name == "overview" else f"figures/{name}.png")


def _picture(run: Run, name: str, description: str) -> str:
    return inline_image(_picture_path(run, name), description)


def _prose(text: str) -> str:
    """Text as HTML, with what stands between backticks as code."""
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", escape(text))


def _entries(sheet: Datasheet) -> str:
    rows = (
        f"<div><dt>{label}</dt><dd><b>{escape(value)}</b><small>{_prose(words)}</small></dd></div>"
        for label, value, words in sheet.entries
    )
    return f"<dl>{''.join(rows)}</dl>"


def _checks(sheet: Datasheet) -> str:
    rows = (
        f'<div><dt class="{check.outcome.lower()}"><span>{check.outcome}</span></dt>'
        f"<dd><b>{escape(check.label)}</b><small>{_prose(check.words)}</small></dd></div>"
        for check in sheet.checks
    )
    return f'<dl class="checks">{"".join(rows)}</dl>'


def _responses(run: Run) -> str:
    sensors = _picture(run, "sensors", "Each sensor's response")
    if run.spec.tuner is None:
        return sensors
    states = _picture(run, "states", "The response in the tuner's states")
    return f"<p>Of the scatterer alone:</p>{sensors}<p>Through the tuner:</p>{states}"


def _resolution(run: Run, quoted: Outcome | None) -> str:
    if quoted is None:
        return '<p class="quiet">No light reaches any sensor.</p>'
    finding, evaluated = f"<p>{escape(quoted.finding)}</p>", _studies(run, "resolution")
    picture = _picture(run, "resolution", "Correlation and gaps")
    return finding + picture + ("" if finding in evaluated else evaluated)  # another noise or grid


def _figures_of_merit(run: Run) -> str:
    rows = figure_rows(run.metrics | {"basis": run.spec.band.basis})
    tiles = "".join(f"<div><b>{escape(value)}</b>{label}</div>" for label, value in rows)
    return (
        f'<div class="figures">{tiles}</div><p>The nuclear norm, Σ 1/σ, says how much '
        "reconstruction amplifies noise: lower is better. "
        f"{_prose(model_statement(run.spec, run.metrics))}</p>"
    ) + _picture(run, "convergence", "The singular values")


def _fields(run: Run) -> str:
    budget = _picture(run, "budget", "Shares of the input power")
    if budget:
        budget = (
            "<p>On the design's own grid. Each loss is the power through a face of a box around "
            f"the device, so the shares need not add up to exactly 100 %.</p>{budget}"
        )
    above = _picture(run, "fields", "The field at three wavelengths")
    return (budget + above + _picture(run, "side", "The field from the side")) or (
        '<p class="quiet">No fields were drawn. <code>prismless report</code> solves for them, '
        "if the backend gives any.</p>"
    )


def _studies(run: Run, *names: str) -> str:
    """Each study's newest result for the run's own pattern, and then for each imported one."""
    newest = newest_studies(run).items()
    return "".join(
        study_html(found, name) for name in names for (study, _), found in newest if study == name
    )


def _verifications(run: Run) -> str:
    return "".join(
        f"<h3>{escape(check.summary['check']['label'])}</h3>{check._repr_html_()}"
        for check in verifications(run)
    )


def _spec(run: Run) -> str:
    """Its text, but for the thousands of numbers that a tuner's table may have."""
    if run.spec.tuner and run.spec.tuner.table:
        rest = format_spec(run.spec.model_copy(update={"tuner": None}))
        return f"<pre>{escape(rest)}</pre><p>The tuner's table is in spec.toml.</p>"
    return f"<pre>{escape(format_spec(run.spec))}</pre>"


def _provenance(metrics: dict[str, Any]) -> str:
    """What the spec does not say about how the run was made."""
    rows = [(name, metrics[name]) for name in ("backend", "evaluations", "seconds", "seed")]
    rows += [(f"option {name}", value) for name, value in metrics.get("options", {}).items()]
    origins = {"start_from": "started from", "tuned_from": "scatterer from"}
    rows += [(label, metrics[key]) for key, label in origins.items() if metrics.get(key)]
    return html_table((name, str(value)) for name, value in (*rows, *metrics["versions"].items()))


def _hint(command: str = "evaluate") -> str:
    return f'<p class="quiet">Run <code>prismless {command}</code> to add this.</p>'
