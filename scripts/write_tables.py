"""Write the manual's tables of figures, from examples/ and benchmarks/results/.

Usage: python scripts/write_tables.py [--check]

A page holds a table between the lines `<!-- table: NAME -->` and `<!-- end -->`, where NAME is a
function here that yields the heading and the rows. With --check nothing is written, and the exit
status is 1 if a page is out of date.
"""

import json
import math
import re
import sys
from functools import cache
from pathlib import Path

import prismless
from prismless.files import write_text
from prismless.runs.results import newest_studies, verifications
from prismless.studies import resolution

ROOT = Path(__file__).resolve().parent.parent
MARKED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.S)
HEADLINE = ("soi-220-wide", "soi-220-wide-robust", "soi-220-wide-tuned")


def number(value, digits=3):
    """Rounded to so many significant digits; nothing for None."""
    if value is None:
        return ""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 1000 else f"{rounded:g}"


def percent(share, digits=3):
    return "" if share is None else f"{number(100 * share, digits)} %"


def results(name):
    stored = json.loads((ROOT / "benchmarks" / "results" / f"{name}.json").read_text("utf-8"))
    return {key: value for key, value in stored.items() if key != "format"}


@cache
def examples():
    """The shipped runs by name, with the most channels first."""
    runs = map(prismless.open_run, sorted(path.parent for path in ROOT.glob("examples/*/*.npz")))
    return {run.path.name: run for run in sorted(runs, key=lambda run: -run.spec.band.unknowns)}


def merit(figures):
    """The cells under MERIT."""
    norm, condition = figures["band_nuclear_norm"], figures["band_condition_number"]
    return number(norm), number(condition), percent(figures["transmittance"])


MERIT = ("Norm", "Condition number", "Transmittance")


def instruments(names=None):
    yield "Design", "Band", "Channels", "Two lines told apart at", "Readings", "Loss", "Size"
    for name in names or examples():
        run = examples()[name]
        band, region = run.spec.band, run.spec.region
        gap_nm = resolution.of_run(run).figures["two_line_gap_nm"]
        length_um = region.length_um + run.spec.input.wedge_length_um
        yield (
            f"`{name}`",
            f"{band.min_nm:g}–{band.max_nm:g} nm",
            band.unknowns,
            f"{number(gap_nm, 2)} nm",
            run.spec.readings,
            f"{-10 * math.log10(run.metrics['transmittance']):.1f} dB",
            f"{region.width_um:g} × {length_um:g} µm" + " and a ring" * bool(run.spec.tuner),
        )


def headline():
    return instruments(HEADLINE)


def shipped():
    yield "Design", "Basis", *MERIT, "px/µm", "Evaluations"
    for name, run in examples().items():
        metrics, (norm, *rest) = run.metrics, merit(run.metrics)
        if moved := metrics.get("moved_grid"):
            norm += (
                f" ± {number(abs(moved['band_nuclear_norm'] - metrics['band_nuclear_norm']), 1)}"
            )
        grid = metrics.get("resolution_per_um", run.spec.simulation.resolution_per_um)
        yield (f"`{name}`", run.spec.band.basis, norm, *rest, f"{grid:g}", metrics["evaluations"])


def by_meep():
    yield "Design", "Solved again by", *MERIT, "F differs by", "Verdict"
    for name, run in examples().items():
        for check in verifications(run):
            found, difference = check.summary["check"], check.summary["response_difference"]
            verdict = "confirmed" if check.confirmed else "**not confirmed**"
            yield f"`{name}`", found["label"], *merit(found), percent(difference, 2), verdict


def tolerance():
    yield "Design", "Errors", "px/µm", "Worst norm", "Worst transmittance"
    for name, run in examples().items():
        for (title, _), evaluation in newest_studies(run).items():
            study = evaluation.summary["studies"][title]
            if title == "yield":
                errors = "±{:g} nm an edge, ±{:g} nm thick".format(*study["reach_nm"])
            elif title == "bias":
                errors = f"±{study['reach']:g} nm an edge"
            else:
                continue
            grid = f"{evaluation.summary['resolution_per_um']:g}"
            worst = number(study["worst_band_nuclear_norm"]), percent(study["worst_transmittance"])
            yield f"`{name}`", errors, grid, *worst


def untrained():
    yield "Edge bias", "Thickness", *MERIT, "Its band lies", "Norm over the drawn band"
    chips = results("designs")["soi-220-wide-robust untrained"]["chips"]
    for chip in sorted(chips, key=lambda chip: chip["bias_nm"]):
        bias, thickness, shift = (
            f"{chip[key]:+.1f} nm".replace("-", "−")
            for key in ("bias_nm", "thickness_nm", "band_shift_nm")
        )
        yield bias, thickness, *merit(chip), shift, number(chip["in_place_band_nuclear_norm"])


def designs():
    stored = results("designs")
    yield "`NAME`", *MERIT, "Finer", "Random", "Feature met", "Evaluations", "CPU minutes", "GB"
    for key, found in stored.items():
        if (name := key.removesuffix(" design")) != key:
            finer = stored.get(f"{name} finer", {}).get("band_nuclear_norm")
            random = stored.get(f"{name} evaluate", {}).get("ensemble", {}).get("ensemble_median")
            passes = found["meets_min_feature"] and not found.get("rule_violations")
            yield (
                f"`{name}`",
                *merit(found),
                number(finer),
                number(random and random["band_nuclear_norm"]),
                "yes" if passes else "**no**",
                found["evaluations"],
                number(found["cpu_seconds"] / 60, 2),
                number(found["peak_gb"], 2),
            )


def begun():
    found = results("designs")["thirty-two begin"]
    yield "Evaluations", *MERIT, "Minutes on one core", "GB"
    yield (
        f"{found['evaluation']:g}",
        number(found["nuclear_norm"]),
        number(found["condition_number"]),
        percent(found["transmittance"]),
        number(found["seconds"] / 60, 2),
        number(found["peak_gb"], 2),
    )


def tuners():
    stored = results("tuner")
    rows = {
        "`soi-220-wide-tuned`": stored["shipped"],
        "Five sensors, the ring added afterwards": stored["designed_for"]["added afterwards"],
        "The same, designed for the ring": stored["designed_for"]["designed for"],
        "One sensor, behind three Mach-Zehnders": stored["one_sensor"],
    }
    yield "", "Channels", "Readings", *MERIT, "Error"
    for name, row in rows.items():
        yield name, row["channels"], row["readings"], *merit(row), percent(row["error"], 2)


def two_lasers():
    found = results("tuner")["shipped"]
    yield "Gap", "Pairs found", "Worst offset", "Single lasers taken for two"
    yield (
        f"{found['gap_nm']:g} nm",
        f"{found['pairs_found']} of {found['trials']}",
        f"{number(found['worst_offset_pm'], 2)} pm",
        f"{found['singles_split']} of {found['trials']}",
    )


def sidewalls():
    yield "Design", "Norm at 90°", "At 85°", "Transmittance at 90°", "At 85°", "Turned to TM"
    for name, found in results("slab_truth")["sidewalls"].items():
        upright, sloped = merit(found["90"]), merit(found["85"])
        turned = percent(found["other_polarisation"][0], 2)
        yield f"`{name}`", upright[0], sloped[0], upright[2], sloped[2], turned


def reflection():
    stored = results("designs")
    yield "Design", "Worst reflection", *MERIT
    for name in ("quick-3d", "quick-3d-20dB"):
        worst_db = stored[f"{name} reflection"]["worst_db"]
        yield f"`{name}`", f"{worst_db:.1f} dB".replace("-", "−"), *merit(stored[f"{name} design"])


def plan():
    yield (
        "Design",
        "In the fit",
        "Resonances a channel",
        "Norm ÷ predicted",
        "Transmittance ÷ predicted",
    )
    for title, in_the_fit in (("fitted", "yes"), ("held out", "no")):
        for name, row in results("plan_rule")[title].items():
            ratios = row["norm_over_predicted"], row["transmittance_over_predicted"]
            yield f"`{name}`", in_the_fit, number(row["resonances_a_channel"], 2), *ratios


def backends():
    yield "Device", "Solver", "Set-up", "F and VJP", "÷ the first", "Error in F"
    for device, name in (("`paper`, 2D", "backends-full"), ("`quick-3d`", "backends-slab")):
        for index, row in enumerate(results(name)["contenders"]):
            seconds = (f"{number(row[key], 2)} s" for key in ("setup_seconds", "seconds"))
            ratio, error = number(row["ratio"], 2), percent(row["error_in_F"], 2)
            yield "" if index else device, row["label"], *seconds, ratio, error


def rates():
    found = [results("slab_speed")["rates"][f"{cores} cores"] for cores in (1, 2)]
    yield "Million cell updates a second", "One core", "Two cores"
    for key, name in (("fdtd", "`fdtd`"), ("fdtdx", "FDTDX, on the CPU"), ("meep", "Meep")):
        yield name, *(number(each["million_cells_a_second"][key]) for each in found)


def memory():
    yield "Device and grid", "Forecast"
    for name, found in results("slab_speed")["large"].items():
        yield name.replace(" x ", " × ").replace("um", "µm") + "/µm", f"{found['gb']} GB"


def scaling():
    yield "Enlarged tenfold", "Exponent of the time", "Of the memory"
    for name, found in results("speed")["scaling"].items():
        if "seconds_exponent" in found:
            yield name, *(f"{abs(found[f'{of}_exponent']):.1f}" for of in ("seconds", "gb"))


def convergence():
    stored, grids = results("slab_truth")["convergence"], (20, 25, 30, 40, 50)
    yield "px/µm", *grids
    yield "Worst error in F", *(percent(max(stored[f"{grid} tensor"]), 2) for grid in grids)


def optimizers():
    # The paper's transmittance after 200 and after 400 evaluations, from its Secs. S3 and S4.
    published = {
        "nuclear-mma": (71.5, 76.4),
        "nuclear-adam": (48.5, 53.7),
        "end-to-end": (50.3, 56.3),
    }
    yield "`NAME`", "Evaluations", "Transmittance in the paper", "Ours", "Norm", "Error"
    for name, stages in results("optimizers").items():
        for index, (evaluations, found) in enumerate(stages.items()):
            theirs = f"{published[name][index]} %" if name in published else ""
            (norm, _, ours), error = merit(found), percent(found["error_with_tuned_tikhonov"])
            yield f"`{name}`", evaluations, theirs, ours, norm, error


def held_out():
    stored = results("reconstruction")
    baselines = ("tuned Tikhonov", "pseudo-inverse", "NNLS", "3 principal components")
    yield "", "`auto`", "Within 2 `std`", "Tuned Tikhonov", "Pseudo-inverse", "NNLS", "Components"
    for name in sorted(stored["held_out"], key=lambda name: name == "all"):
        row = stored["held_out"][name]
        theirs = (percent(row.get(key), 2) for key in baselines)
        yield name, percent(row["auto"], 2), percent(row["within 2 std"], 2), *theirs


def rules():
    yield "", "Error", "Within 2 `std`", "Spectra worse by a fifth", "Better"
    for name, row in results("reconstruction")["rules"].items():
        counts = (row.get(f"spectra {how} by a fifth", "") for how in ("worse", "better"))
        yield name, percent(row["error"]), percent(row["within 2 std"]), *counts


def smooth_spectra():
    stored, levels = results("reconstruction")["paper"], ("q = 0.001", "q = 0.01", "q = 0.05")
    yield "", *levels
    yield (
        "7 Chebyshev polynomials",
        *(percent(stored[q]["chebyshev, 7 unknowns"], 2) for q in levels),
    )
    yield "Best tuned", *(percent(stored[q]["best tuned"]["error"], 2) for q in levels)
    yield "`auto`", *(percent(stored[q]["auto"], 2) for q in levels)


def corrected():
    stored = results("reconstruction")["corrected"]
    yield "Datasheet", "Corrected", "The true response", "`calibrate`'s own leave-one-out"
    yield [percent(stored[key], 2) for key in ("datasheet", "corrected", "true", "leave-one-out")]


def wavemeter():
    stored = results("reconstruction")["wavemeter"]
    yield "", "Error, rms", "÷ the Cramér-Rao bound", "Within 1.96 `std`", "With a false line"
    for name in ("noise learnt", "noise given"):
        row, bound_pm = stored[name], stored["Cramer-Rao bound, pm"]
        error = f"{number(row['rms error, pm'], 2)} pm", number(row["rms error, pm"] / bound_pm)
        false = f"{row['with a false line']} of {stored['lasers']}"
        yield name, *error, percent(row["within 1.96 std"]), false


def sizes():
    yield "Device", "Shape", "One SVD", "`auto` on an LED, in SVDs", "With two lasers too"
    for name, row in results("reconstruction")["sizes"].items():
        costs = (
            number(row.get(light, {}).get("SVDs"), 2) for light in ("an LED", "lasers on an LED")
        )
        yield (
            name,
            "{:,} × {:,}".format(*row["shape"]),
            f"{number(row['SVD seconds'], 2)} s",
            *costs,
        )


def largest():
    found = results("reconstruction")["largest"]
    yield "Shape", "`auto`", "Peak memory"
    yield "5,000 × 5,000", f"{number(found['seconds'], 2)} s", f"{number(found['peak GB'], 2)} GB"


def frames():
    stored = results("reconstruction")["frames"]
    yield "Method", *(f"`{name}`" for name in stored)
    yield "A frame", *(f"{number(ms, 2)} ms" for ms in stored.values())


def filled(marked):
    heading, *rows = (list(map(str, row)) for row in globals()[marked[2]]())
    lines = [f"| {' | '.join(row)} |" for row in (heading, *rows)]
    lines.insert(1, "|---" * len(heading) + "|")
    return "\n".join([marked[1], *lines, "", marked[3]])


if __name__ == "__main__":
    outdated = []
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        text = page.read_text(encoding="utf-8")
        if (new := MARKED.sub(filled, text)) != text:
            outdated.append(page.name)
            if "--check" not in sys.argv:
                write_text(page, new)
    if outdated and "--check" in sys.argv:
        sys.exit(f"Out of date: {', '.join(outdated)}. Run `python scripts/write_tables.py`.")
