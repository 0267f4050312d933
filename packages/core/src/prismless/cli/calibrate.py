"""`prismless calibrate`: make a calibration from sweeps, or correct one with known spectra."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from prismless.cli import file_flags as flags
from prismless.cli.file_flags import FOR_EACH_SENSOR, flag


def calibrate(
    context: typer.Context,
    sweep: Annotated[
        list[Path],
        typer.Argument(help="One sweep or several; or a datasheet or a run, to correct."),
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")] = Path("calibration.csv"),
    plot: Annotated[
        Path | None, flag("FILE", "PNG, SVG or PDF; by default a PNG named like --out.")
    ] = None,
    overwrite: flags.Overwrite = False,
    # From a swept source.
    source_power: Annotated[
        list[str] | None, flag("FILE|X", "The source's measured power; once, or for each repeat.")
    ] = None,
    monitor: Annotated[
        str | None, flag("NAME|N", "The sweep's column that holds the source's power.")
    ] = None,
    join: Annotated[
        bool | None,
        typer.Option(
            "--join/--no-join",
            help="The sweeps hold further sensors, or a tuner's states; or else they are repeats.",
            show_default=False,
        ),
    ] = None,
    temperature: Annotated[
        str | None, flag("C,C,...", "The chip's temperature in °C, for all sweeps or for each.")
    ] = None,
    # From known spectra.
    readings: Annotated[
        list[Path] | None, flag("FILE", "Readings of known lights: a file or a folder; repeatable.")
    ] = None,
    reference: Annotated[
        Path | None, flag("FILE", "Those lights' spectra: a file or a folder.")
    ] = None,
    free_power: Annotated[
        bool, typer.Option("--free-power", help="Each of those spectra is known only in shape.")
    ] = False,
    average: Annotated[
        bool, typer.Option("--average", help="Each file of readings holds frames of one light.")
    ] = False,
    # For both.
    dark: Annotated[
        str | None, flag(FOR_EACH_SENSOR, "Subtract from the readings if any, or else the sweep.")
    ] = None,
    gain: Annotated[
        str | None,
        flag(FOR_EACH_SENSOR, "Divide the same by its gain or exposure.", "--gain", "--exposure"),
    ] = None,
    step: Annotated[float | None, flag("NM", "Resample to even steps of this size.")] = None,
    sensors: flags.Sensors = None,
    drop: flags.Drop = None,
    band: flags.Band = None,
    # How to read the files.
    wavelengths: flags.Wavelengths = None,
    crop: flags.Crop = None,
    binning: flags.Binning = None,
    stack_axis: flags.StackAxis = None,
    long_columns: flags.LongColumns = None,
    sensors_in: flags.SensorsIn = None,
    readings_in: flags.ReadingsIn = None,
    readings_axis: flags.ReadingsAxis = None,
    readings_sensors: flags.ReadingsSensors = None,
    axis_unit: flags.AxisUnit = None,
    decimal: flags.DecimalMark = None,
    calibration_scale: flags.Scale = None,
    source_scale: flags.Scale = None,
    readings_scale: flags.Scale = None,
    reference_scale: flags.Scale = None,
    calibration_key: flags.Key = None,
    source_key: flags.Key = None,
    readings_key: flags.Key = None,
    reference_key: flags.Key = None,
    dark_key: flags.Key = None,
) -> None:
    """Make a calibration from a swept source, or correct one with a few known spectra.

    From a laser or a monochromator: subtract the dark, divide by the source's power, average the
    repeats and resample. --join puts the sweeps' sensors side by side instead, and --temperature
    keeps a sweep for each temperature.

    With --readings and --reference: fit the gains, a wavelength shift and a smooth remainder, and
    report the error on each light when it is left out.
    """
    from prismless.calibration.result import check_calibration_name
    from prismless.cli.progress import shown
    from prismless.files import atomic_path
    from prismless.workflows import calibrating

    check_calibration_name(out)
    flags.check_outputs(out, None, [], overwrite=True)  # before its name is used for the plot's
    plot = plot or out.with_suffix(".png")
    inputs = [*sweep, *(readings or []), *(source_power or []), reference, dark, gain, wavelengths]
    flags.check_outputs(out, plot, inputs, overwrite)
    with shown() as show:
        result = calibrating.calibrate(
            sweep,
            source_power=source_power or None,
            monitor=monitor,
            join=join,
            temperature_c=temperature,
            readings=readings or None,
            reference=reference,
            free_power=free_power,
            average=average,
            dark=dark,
            gain=gain,
            step_nm=step,
            wavelengths_nm=wavelengths,
            sensors=sensors,
            drop=drop,
            band_nm=band,
            files=flags.file_options(context),
            progress=show,
        )
    result.save(out, overwrite=overwrite)
    with atomic_path(plot) as temporary:
        result.plot().savefig(temporary)
    for source in result.sources:
        print(f"read {source}")
    print(result.summary())
    print(f"wrote {out} and {plot}")
    sys.stdout.flush()  # so that the warnings come last in a log too
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
