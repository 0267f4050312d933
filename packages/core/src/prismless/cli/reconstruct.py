"""`prismless reconstruct`: recover spectra from a calibration and readings."""

import sys
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer
from typer.core import TyperCommand

from prismless.cli import file_flags as flags
from prismless.cli.file_flags import FOR_EACH_SENSOR, flag
from prismless.errors import InputError

_UNWRITABLE = (".xlsx", ".xls", ".mat", ".npy", ".h5", *flags.PICTURE_SUFFIXES)


class GroupedHelp(TyperCommand):
    """Lists the options under headings. The first of each group names its heading."""

    HEADINGS: ClassVar = {
        "out": "Everyday options",
        "readings_dark": "Darks, gains and noise",
        "temperature": "Drift",
        "noise": "Settings of the methods",
        "wavelengths": "Answers, if a file is ambiguous",
    }

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments, and then each group of options."""
        groups: dict[str, list[tuple[str, str]]] = {}
        heading = "Arguments"
        for parameter in self.get_params(ctx):
            heading = self.HEADINGS.get(parameter.name or "", heading)
            if record := parameter.get_help_record(ctx):
                own = self.HEADINGS["out"] if parameter.name == "help" else heading
                groups.setdefault(own, []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def reconstruct(
    context: typer.Context,
    calibration: Annotated[
        Path,
        typer.Argument(help="A response matrix or camera stack, a run, or a folder of sweeps."),
    ],
    readings: Annotated[
        list[Path], typer.Argument(help="Files or folders, each file with one set or many.")
    ],
    out: Annotated[Path, typer.Option(help="The CSV or .npz to write.")] = Path("spectrum.csv"),
    plot: Annotated[
        Path | None, flag("FILE", "Draw the spectrum with its error band: PNG, SVG or PDF.")
    ] = None,
    lines: Annotated[
        Path | None, flag("FILE", "Write a CSV table of the lines found, with their error bars.")
    ] = None,
    overwrite: flags.Overwrite = False,
    reference: Annotated[
        Path | None, flag("FILE", "A known spectrum to compare with, in any unit.")
    ] = None,
    dark: Annotated[
        str | None,
        flag(FOR_EACH_SENSOR, "Subtract from the readings, and the calibration if it has it."),
    ] = None,
    average: Annotated[
        bool,
        typer.Option("--average", help="The sets are repeated frames: average, and learn noise."),
    ] = False,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="auto, positive, gp, sparse, smooth+lines, library, nonnegative; a linear method: "
            "equally-spaced, gauss-legendre, chebyshev, gaussian, tikhonov; or a plugin's.",
        ),
    ] = "auto",
    prior: Annotated[
        Path | None, flag("FILE", "A library of typical spectra: a file or a folder.")
    ] = None,
    sensors: flags.Sensors = None,
    drop: flags.Drop = None,
    band: flags.Band = None,
    readings_dark: Annotated[
        str | None, flag(FOR_EACH_SENSOR, "A dark to subtract from the readings alone.")
    ] = None,
    calibration_dark: Annotated[
        str | None, flag(FOR_EACH_SENSOR, "A dark to subtract from the calibration alone.")
    ] = None,
    gain: Annotated[
        str | None,
        flag(
            FOR_EACH_SENSOR,
            "Divide the readings by their gain or exposure.",
            "--gain",
            "--exposure",
        ),
    ] = None,
    calibration_gain: Annotated[
        str | None, flag(FOR_EACH_SENSOR, "The same for the calibration.")
    ] = None,
    noise_std: Annotated[
        str | None, flag("FILE|X|X%", "One frame's known standard deviation.")
    ] = None,
    saturation: Annotated[float | None, flag("X", "Warn of readings that reach this.")] = None,
    temperature: Annotated[
        str | None, flag("X|COLUMN|FILE", "The chip's temperature in degrees C, or each set's.")
    ] = None,
    pilot: Annotated[
        float | None, flag("NM", "Find the chip's shift from this known laser in the light.")
    ] = None,
    drift_pm_per_k: Annotated[
        float | None, flag("X", "The chip's drift, for a calibration at one temperature.")
    ] = None,
    calibration_temperature: Annotated[
        float | None, flag("X", "That temperature, if the calibration does not record it.")
    ] = None,
    noise: Annotated[
        str | None, flag("KIND", "proportional, absolute or mixed; by default it is learnt.")
    ] = None,
    unknowns: Annotated[int | None, flag("N", "A linear method's points or functions.")] = None,
    alpha: Annotated[float | None, flag("X", "A linear method's Tikhonov weight.")] = None,
    width: Annotated[float | None, flag("X", "The Gaussians' width in peak spacings.")] = None,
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
    readings_scale: flags.Scale = None,
    reference_scale: flags.Scale = None,
    prior_scale: flags.Scale = None,
    calibration_key: flags.Key = None,
    readings_key: flags.Key = None,
    reference_key: flags.Key = None,
    prior_key: flags.Key = None,
    dark_key: flags.Key = None,
) -> None:
    """Recover spectra from a calibration and sensor readings.

    `power` is in the readings' unit divided by the calibration's, and its mean over the band is
    the total input power. Files may be CSV or other text, xlsx, npy, npz, MAT, HDF5 or images.
    """
    from prismless.cli.progress import shown
    from prismless.files import atomic_path, check_outputs
    from prismless.labfiles import input_files
    from prismless.workflows import reconstructing

    inputs = [calibration, *readings, reference, prior, wavelengths, temperature]
    steps = [dark, readings_dark, calibration_dark, gain, calibration_gain, noise_std]
    if out.suffix.lower() in _UNWRITABLE:
        raise InputError(f"--out writes CSV or .npz, not {out.suffix}. Choose another name.")
    flags.check_outputs(out, plot, [*inputs, *steps], overwrite)
    check_outputs([out, plot, lines], overwrite, input_files(*inputs, *steps))
    with shown() as show:
        result = reconstructing.reconstruct(
            calibration,
            readings if len(readings) > 1 else readings[0],
            wavelengths_nm=wavelengths,
            method=method,
            reference=reference,
            prior=prior,
            sensors=sensors,
            drop=drop,
            band_nm=band,
            dark=dark,
            readings_dark=readings_dark,
            calibration_dark=calibration_dark,
            gain=gain,
            calibration_gain=calibration_gain,
            average=average,
            noise_std=noise_std,
            unknowns=unknowns,
            alpha=alpha,
            width=width,
            noise=noise,
            temperature_c=temperature,
            pilot_nm=pilot,
            drift_pm_per_k=drift_pm_per_k,
            calibration_temperature_c=calibration_temperature,
            files=flags.file_options(context),
            # A single quick spectrum needs no count.
            progress=lambda step: None if step.done == step.total == 1 else show(step),
        )
    result.save(out, overwrite=overwrite)
    for source in result.sources:
        print(f"read {source}")
    print(result.summary())
    print(f"wrote {out}: power in reading unit ÷ calibration unit; its mean is the total power")
    if lines:
        result.save_lines(lines, overwrite=overwrite)
        print(f"wrote {lines}")
    if plot:
        with atomic_path(plot) as temporary:
            result.plot().savefig(temporary)
        print(f"wrote {plot}")
    sys.stdout.flush()  # so that the warnings come last in a log too
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
