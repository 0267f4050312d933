"""`prismless reconstruct`: recover spectra from a calibration and readings."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from prismless.errors import InputError

_PICTURES = (".png", ".svg", ".pdf")


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


_LAYOUT = "rows|columns"
_Scale = Annotated[str | None, _text("linear|db", "That file's scale, if it is not clear.")]
_Key = Annotated[str | None, _text("NAME", "That file's sheet or variable, if it has several.")]


def reconstruct(
    calibration: Annotated[
        Path, typer.Argument(help="A response matrix, a run folder, or a folder of sweeps.")
    ],
    readings: Annotated[Path, typer.Argument(help="One set of sensor readings, or many.")],
    out: Annotated[Path, typer.Option(help="The CSV or .npz to write.")] = Path("spectrum.csv"),
    wavelengths: Annotated[
        str | None, _text("FIRST:LAST", "In nm, for a calibration with no wavelength axis.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="auto, gp, sparse, smooth+lines, nonnegative, or a linear method: "
            "equally-spaced, gauss-legendre, chebyshev, gaussian, tikhonov.",
        ),
    ] = "auto",
    plot: Annotated[
        Path | None, _text("FILE", "Draw the spectrum with its error band: PNG, SVG or PDF.")
    ] = None,
    reference: Annotated[Path | None, _text("FILE", "A known spectrum to compare with.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace older output.")] = False,
    unknowns: Annotated[int | None, _text("N", "A linear method's points or functions.")] = None,
    alpha: Annotated[float | None, _text("X", "A linear method's Tikhonov weight.")] = None,
    width: Annotated[float | None, _text("X", "The Gaussians' width in peak spacings.")] = None,
    noise: Annotated[
        str | None, _text("KIND", "proportional, absolute or mixed; by default it is learnt.")
    ] = None,
    sensors_in: Annotated[str | None, _text(_LAYOUT, "The calibration's layout.")] = None,
    readings_in: Annotated[str | None, _text(_LAYOUT, "What one set of readings is.")] = None,
    readings_axis: Annotated[
        str | None, _text("first|none", "Which list among the readings is an axis.")
    ] = None,
    axis_unit: Annotated[str | None, _text("UNIT", "nm, um, m, THz, GHz, Hz, cm-1 …")] = None,
    decimal: Annotated[str | None, _text("point|comma", "The decimal mark in text.")] = None,
    calibration_scale: _Scale = None,
    readings_scale: _Scale = None,
    reference_scale: _Scale = None,
    calibration_key: _Key = None,
    readings_key: _Key = None,
    reference_key: _Key = None,
) -> None:
    """Recover spectra from a calibration and sensor readings.

    `power` is in the readings' unit divided by the calibration's, and its mean over the band is
    the total input power. Files may be CSV, TSV, text, xlsx, npy, npz or MAT.
    """
    from prismless import recover
    from prismless.files import atomic_path, check_output
    from prismless.labfiles.options import FileOptions

    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot takes a file name that ends in {', '.join(_PICTURES)}: {plot}")
    if out.suffix.lower() in (".xlsx", ".xls", ".mat", ".npy", ".h5", *_PICTURES):
        raise InputError(f"--out writes CSV or .npz, not {out.suffix}. Choose another name.")
    inputs = [calibration, calibration / "response.csv", readings, reference]
    for path in filter(None, (out, plot)):
        if any(given and given.resolve() == path.resolve() for given in inputs):
            raise InputError(f"{path} is one of the inputs. Choose another name for the output.")
        check_output(path, overwrite)

    result = recover.reconstruct(
        calibration,
        readings,
        wavelengths_nm=wavelengths,
        method=method,
        reference=reference,
        unknowns=unknowns,
        alpha=alpha,
        width=width,
        noise=noise,
        files=FileOptions(
            sensors_in=sensors_in,
            readings_in=readings_in,
            readings_axis=readings_axis,
            axis_unit=axis_unit,
            decimal=decimal,
            calibration_scale=calibration_scale,
            readings_scale=readings_scale,
            reference_scale=reference_scale,
            calibration_key=calibration_key,
            readings_key=readings_key,
            reference_key=reference_key,
        ),
    )
    result.save(out, overwrite=overwrite)
    for source in result.sources:
        print(f"read {source}")
    print(result.summary())
    print(f"wrote {out}: power in reading unit ÷ calibration unit; its mean is the total power")
    if plot:
        with atomic_path(plot) as temporary:
            result.plot().savefig(temporary)
        print(f"wrote {plot}")
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
