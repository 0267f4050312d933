"""A pattern from a layout, an image or an array."""

import logging
import os
import re
from pathlib import Path

import numpy as np

from prismless.arrays import FloatArray
from prismless.device.permittivity import resample
from prismless.errors import InputError
from prismless.labfiles import open_file
from prismless.layout.reading import is_layout, read_layout
from prismless.spec import Spec, SpecSource, load_spec

_LOG = logging.getLogger(__name__)
_IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".pgm")
_LAYOUTS = (".gds", ".gds2", ".gdsii", ".oas", ".dxf", ".cif")
_DENSITY = re.compile(r"0([.,]\d*)?|1([.,]0*)?|\d([.,]\d*)?e-\d+|[01][.,]0*e\+0+", re.IGNORECASE)
_ROUND_OFF = 1e-6  # by which single precision may overstep 0 and 1
_CROPPING_ERROR = 0.01  # in the ratio of a picture's sides; a hand does no better


def read_scatterer(
    path: str | os.PathLike[str],
    spec: SpecSource,
    *,
    layer: tuple[int, int] = (1, 0),
    cell: str | None = None,
    origin_um: tuple[float, float] | None = None,
    invert: bool = False,
) -> FloatArray:
    """The density, shape (x, y), that a file gives the spec's design region.

    Args:
        path: GDSII or OASIS; an image of exactly the region, white solid, with the light going
            up; or an array in [0, 1] (npy, npz, CSV, MAT) whose first index runs along x.
        spec: gives the region.
        layer: a layout's (layer, datatype).
        cell: a layout's cell, if it has several at the top.
        origin_um: where in a layout the middle of the region's input side lies.
        invert: the file shows the void, not the solid.
    """
    path, spec = Path(path), load_spec(spec)
    try:
        holds_layout = is_layout(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name.") from None
    if holds_layout:
        density = read_layout(path, spec, layer, cell, origin_um)
    elif path.suffix.lower() in _LAYOUTS:
        raise InputError(f"{path} is neither GDSII nor OASIS. Export it as one of those.")
    elif path.suffix.lower() in _IMAGES:
        density = _fit(_read_image(path), spec, path, "Rotate it so that the light goes up.")
    else:
        density = _fit(_read_array(path), spec, path, "Transpose it: the first index is x.")
    return 1 - density if invert else density


def _read_image(path: Path) -> FloatArray:
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as opened:
            image = ImageOps.exif_transpose(opened)
            if image.mode in ("F", "I") or image.mode.startswith("I;16"):
                grey = np.asarray(image, float)
            else:
                grey, opacity = np.moveaxis(
                    np.asarray(image.convert("RGBA").convert("LA"), float), 2, 0
                )
                if opacity.min() < 255:
                    raise InputError(
                        f"{path} has transparent pixels, which could be solid or void. "
                        "Flatten it: white solid on black."
                    )
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} cannot be read as an image ({error}). Save it as PNG.") from None
    if not np.ptp(grey) > 0:
        raise InputError(f"{path} is one even shade. Draw the solid white on black.")
    return ((grey - grey.min()) / np.ptp(grey))[::-1].T


def _read_array(path: Path) -> FloatArray:
    tables = open_file(path, None).tables
    matrices = {name: table for name, table in tables.items() if min(table.values.shape) > 1}
    if "density" not in matrices and len(matrices) != 1:
        raise InputError(f"{path} holds {len(matrices)} matrices. Save one, or name it `density`.")
    table = matrices.get("density") or next(iter(matrices.values()))
    table.require_finite()
    if (
        2 * sum(bool(_DENSITY.fullmatch(name)) for name in table.column_names)
        > table.values.shape[1]
    ):
        raise InputError(
            f"The first row of {path} looks like part of the pattern, but has a cell that is empty "
            "or no number. Correct that cell."
        )
    low, high = table.values.min(), table.values.max()
    if low < -_ROUND_OFF or high > 1 + _ROUND_OFF:
        raise InputError(
            f"{path} runs from {low:g} to {high:g}. Scale it so that void is 0 and solid is 1, "
            "and leave out any row or column of coordinates."
        )
    return table.values.clip(0, 1)


def _fit(values: FloatArray, spec: Spec, path: Path, if_turned: str) -> FloatArray:
    """`values` on the region's pixels. `if_turned` is the advice for ones that lie sideways."""
    region = spec.region

    def stretch(across: int, along: int) -> float:
        return abs(across / along * region.length_um / region.width_um - 1)

    def fits(across: int, along: int) -> bool:
        half_a_pixel = 0.5 / min(across, along)
        return stretch(across, along) <= max(_CROPPING_ERROR, half_a_pixel)

    if not fits(*values.shape):
        fix = if_turned if fits(*values.shape[::-1]) else "Crop it to the region."
        raise InputError(
            f"{path} is {values.shape[0]} × {values.shape[1]} pixels, but the region's proportions "
            f"are {region.width_um:g} × {region.length_um:g} µm. {fix}"
        )
    if (share := stretch(*values.shape)) > _ROUND_OFF:
        _LOG.warning(
            "%s is %d × %d pixels, and is stretched by %.2g %% to fit the region. Check that no "
            "row or column is missing.",
            path,
            *values.shape,
            100 * share,
        )
    return resample(values, region.shape)
