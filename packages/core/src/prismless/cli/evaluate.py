"""`evaluate`, of a run or of a calibration alone."""

import sys
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from prismless.cli import file_flags as flags
from prismless.cli import shared
from prismless.errors import InputError

_FOR_BOTH = ("run", "noise", "out")
_FOR_A_CALIBRATION = (
    "input_power",
    "footprint_um2",
    "states",
    "wavelengths",
    "sensors",
    "drop",
    "band",
)


def evaluate(
    context: typer.Context,
    run: Annotated[
        str,
        typer.Argument(
            metavar="RUN|CALIBRATION",
            help="A run folder; a measured calibration; or a spec, with --scatterer and --out.",
        ),
    ],
    only: Annotated[
        list[str] | None,
        typer.Option(
            help="resolution, noise, tikhonov, gaussian-width, ensemble, bias, yield, size, "
            "temperature, polarization, reflection, sensitivity or phase; repeatable."
        ),
    ] = None,
    ensemble: Annotated[
        int | None,
        typer.Option(help="Random scatterers to compare with; default: 12, or fewer if slow."),
    ] = None,
    spectra: Annotated[int, typer.Option(help="Random spectra behind each error.")] = 2000,
    backend: Annotated[str | None, typer.Option(help="The solver; default: the run's.")] = None,
    option: shared.Options = None,
    processes: shared.Processes = None,
    scheduler: shared.Scheduler = None,
    scatterer: shared.ScattererFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A new folder: for a run made of --scatterer, or a calibration's curves."
        ),
    ] = None,
    layer: shared.Layer = "1/0",
    cell: shared.Cell = None,
    origin: shared.Origin = None,
    invert: shared.Invert = False,
    resolution: Annotated[
        float | None, typer.Option(help="Pixels per µm; default: the spec's.")
    ] = None,
    bias_sigma_nm: Annotated[
        float, typer.Option(help="For the yield: σ of an edge's position.")
    ] = 2.5,
    thickness_sigma_nm: Annotated[float, typer.Option(help="Likewise, of the thickness.")] = 3.0,
    norm_limit: Annotated[
        float | None, typer.Option(help="The worst norm that works; default: twice the nominal.")
    ] = None,
    noise: Annotated[
        float, typer.Option(help="For the resolution: the noise, over a line's strongest reading.")
    ] = 0.01,
    warming_k: Annotated[
        str, typer.Option(metavar="LOW:HIGH", help="For the temperature: from the calibration's.")
    ] = "-10:10",
    nep_w_per_root_hz: Annotated[
        float, typer.Option(help="For the sensitivity: a detector's noise-equivalent power.")
    ] = 1e-13,
    responsivity_a_per_w: Annotated[
        float | None, typer.Option(help="A detector's; default: 0.8 electrons a photon.")
    ] = None,
    integration_s: Annotated[float, typer.Option(help="The time for one spectrum.")] = 1e-3,
    coupler_loss_db: Annotated[float, typer.Option(help="Into the chip and out, together.")] = 6.0,
    # For a calibration.
    input_power: Annotated[
        float | None, flags.flag("X", "What all the input light would read, for the loss.")
    ] = None,
    footprint_um2: Annotated[float | None, flags.flag("X", "A measured device's area.")] = None,
    states: Annotated[int | None, flags.flag("N", "A tuner's states, for the loss.")] = None,
    wavelengths: flags.Wavelengths = None,
    sensors: flags.Sensors = None,
    drop: flags.Drop = None,
    band: flags.Band = None,
    sensors_in: flags.SensorsIn = None,
    long_columns: flags.LongColumns = None,
    stack_axis: flags.StackAxis = None,
    crop: flags.Crop = None,
    binning: flags.Binning = None,
    axis_unit: flags.AxisUnit = None,
    decimal: flags.DecimalMark = None,
    calibration_scale: flags.Scale = None,
    calibration_key: flags.Key = None,
) -> None:
    """Fill a design's datasheet, or find the resolution and loss of a calibration.

    The flags from --input-power on are for a calibration, which `reconstruct` must be able to read.
    """
    from prismless.cli.progress import shown
    from prismless.labfiles.options import FileOptions
    from prismless.studies.catalogue import known_names
    from prismless.workflows import evaluating

    studies = known_names([name for names in only or [] for name in names.split(",")])
    given = _given_flags(context)
    file_answers = {
        each.name: given[each.name] for each in fields(FileOptions) if each.name in given
    }
    for_calibration = [name for name in given if name in (*_FOR_A_CALIBRATION, *file_answers)]
    if scatterer is None and _is_calibration(Path(run)):
        if studies == ["resolution"]:
            del given["only"]
        for_run = [name for name in given if name not in (*_FOR_BOTH, *for_calibration)]
        _refuse(for_run, f"needs a run, and {run} is a calibration")
        _evaluate_calibration(
            run,
            noise=noise,
            input_power=input_power,
            footprint_um2=footprint_um2,
            states=states,
            out=out,
            wavelengths_nm=wavelengths,
            sensors=sensors,
            drop=drop,
            band_nm=band,
            files=FileOptions(**file_answers),
        )
        return

    _refuse(for_calibration, "is for a calibration, such as a run's response.csv")
    options = shared.parse_options(option)
    with shown() as observer:
        folder, pattern = shared.resolve_pattern(
            run, scatterer, out, layer, cell, origin, invert, backend, options
        )
        result = evaluating.evaluate(
            folder,
            only=studies,
            ensemble=ensemble,
            spectra=spectra,
            scatterer=pattern,
            backend=backend,
            options=options,
            processes=processes,
            scheduler=scheduler,
            resolution_per_um=resolution,
            bias_sigma_nm=bias_sigma_nm,
            thickness_sigma_nm=thickness_sigma_nm,
            norm_limit=norm_limit,
            noise=noise,
            warming_k=warming_k,
            nep_w_per_root_hz=nep_w_per_root_hz,
            responsivity_a_per_w=responsivity_a_per_w,
            integration_s=integration_s,
            coupler_loss_db=coupler_loss_db,
            progress=observer,
        )
    print(f"{result!r}\nStored in {result.path}")


def _evaluate_calibration(path: str, **arguments: Any) -> None:
    from prismless.workflows.evaluating_calibration import evaluate_calibration

    result = evaluate_calibration(path, **arguments)
    print(f"read {result.summary['calibration']}\n{result!r}")
    print(f"Stored in {result.path}" if result.path else "Add --out FOLDER to keep the curves.")
    sys.stdout.flush()  # so that the warnings come last in a log too
    for warning in result.summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


def _is_calibration(path: Path) -> bool:
    """Anything but a run, even a damaged one, or a spec. A missing name goes by its suffix."""
    if path.is_dir():
        return not any((path / name).exists() for name in ("spec.toml", "design.npz"))
    return path.suffix.lower() != ".toml" and (path.is_file() or bool(path.suffix))


def _given_flags(context: typer.Context) -> dict[str, Any]:
    """The values that the user typed, by parameter."""
    return {
        name: value
        for name, value in context.params.items()
        if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE"
    }


def _refuse(names: list[str], reason: str) -> None:
    if names:
        raise InputError(f"--{names[0].replace('_', '-')} {reason}. Drop it.")
