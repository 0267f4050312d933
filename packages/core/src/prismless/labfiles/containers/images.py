"""Image files, read as the counts that the camera gave."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from prismless.errors import InputError
from prismless.labfiles.table import Contents, check_size

_SIGNATURE = re.compile(
    rb"\x89PNG|II[*+]\x00|MM\x00[*+]|\xff\xd8\xff|BM....\x00{4}|P[25]\s+(#[^\n]*\s+)*\d+\s+\d+\s"
    rb"|P5\s+#",
    re.S,
)
_GREY_MODES = ("L", "I", "F")  # Pillow's; its 16-bit modes start with "I" too
_SMOOTH_STEP = 32  # of 255: neighbouring colours of a colour map differ by less


def is_image(head: bytes) -> bool:
    """Whether a file's first bytes are those of PNG, TIFF, JPEG, BMP or PGM."""
    return bool(_SIGNATURE.match(head))


def open_image(path: Path) -> Contents:
    """Read an image's pages as one stack, shape (pages, height, width), or (…, 3) in colour."""
    from PIL import Image, ImageSequence

    with Image.open(path) as image:
        pixels = image.width * image.height * getattr(image, "n_frames", 1)
        check_size(path, size_bytes=4 * pixels)  # Pillow's widest pixel has four bytes
        stack = np.stack([_counts(page, path) for page in ImageSequence.Iterator(image)])
    doubt = "a JPEG's values are seldom proportional to the light. Save raw frames if you can."
    return Contents(str(path), {}, {"": stack}, warnings=(doubt,) * (image.format == "JPEG"))


def _counts(page: Any, path: Path) -> Any:
    if page.format == "PPM" and page.tile[0][0] != "raw":
        # Pillow stretches a PGM's own maximum, such as 4095, to 255 or 65535.
        maximum, stretched = page.tile[0][3][-1], 255 if page.mode == "L" else 65535
        return np.rint(np.asarray(page) * (maximum / stretched))
    if page.mode == "P":
        return _palette_counts(page, path)
    if page.mode[0] in _GREY_MODES and page.mode != "LA":
        return np.asarray(page)
    if ";16" in str(page.tile):
        raise InputError(
            f"{path} has 16 bits for each colour, and only 8 could be read. "
            "Save it in grey, or as an npy or MAT array."
        )
    return np.asarray(page.convert("L" if page.mode in ("1", "LA") else "RGB"))


def _palette_counts(page: Any, path: Path) -> Any:
    """Return the indices under a colour map, or the levels of a palette of greys."""
    indices, colours = np.asarray(page), np.reshape(page.getpalette(), (-1, 3))
    if len(colours) == 256 and np.abs(np.diff(colours, axis=0)).max() < _SMOOTH_STEP:
        return indices
    if not np.ptp(colours, axis=1).any():
        return colours[indices, 0]
    raise InputError(
        f"{path} is a palette image whose colours are in no order, so its indices are no counts. "
        "Save the camera's frame in grey, or as an npy or MAT array."
    )
