"""Read the known spectra that correct a calibration, each with the device's readings of it."""

from dataclasses import dataclass

import numpy as np

from prismless.arrays import FloatArray
from prismless.calibration.steps import prepare
from prismless.errors import InputError, option
from prismless.labfiles import (
    Calibration,
    FileOptions,
    ReadingFiles,
    Source,
    read_readings,
    read_reference,
)
from prismless.labfiles.messages import counted

_BRIGHT_END = 0.1  # of a spectrum's peak: light that ends above this surely goes on beyond


@dataclass(frozen=True, eq=False)
class KnownLights:
    """Pairs of a spectrum and its readings.

    Attributes:
        spectra: At the calibration's wavelengths in rising order, shape (lights, wavelengths).
        readings: Without the dark, and divided by the gain, shape (lights, sensors).
        names: One for each light.
        sources: A sentence on each file that was read.
        warnings: Reasons to doubt those.
    """

    spectra: FloatArray
    readings: FloatArray
    names: tuple[str, ...]
    sources: tuple[str, ...]
    warnings: tuple[str, ...]


def read_known_lights(
    device: Calibration,
    reading_files: ReadingFiles,
    reference: Source,
    files: FileOptions,
    dark: Source | None,
    gain: Source | None,
    average: bool,
) -> KnownLights:
    """Read and pair them. `prismless.calibrate` explains the arguments."""
    found = read_readings(reading_files, device.sensors, files)
    measured = prepare(
        device, found, files, lambda *_: False, dark=dark, gain=gain, average=average
    )
    count = len(measured.readings)
    known = read_reference(reference, device, files, count, measured.names)
    if len(known.values) != count:
        raise InputError(
            f"There is one known spectrum for {count} sets of readings. Give one for each, or "
            f"{option('average', True)} if they are frames of one light."
        )
    names = measured.names or known.names or tuple(f"light {n + 1}" for n in range(count))
    spectra = np.nan_to_num(known.values)
    predicted = spectra @ device.matrix[:, np.argsort(device.wavelengths_nm)].T
    if (is_dark := ~measured.readings.any(axis=1) | ~predicted.any(axis=1)).any():
        raise InputError(
            f"{names[is_dark.argmax()]} gives readings of zero, or has no light where the sensors "
            "respond. Leave it out."
        )

    is_by_name = bool(measured.names) and known.names == measured.names
    sources = [found.description, *measured.sources, known.description]
    if count > 1 and known.description:
        sources.append(
            f"{counted(count, 'light')}, paired {'by name' if is_by_name else 'in order'}"
        )
    warnings = [*found.warnings, *measured.warnings, *known.warnings]
    for name, values in zip(names, known.values, strict=True):
        inside = values[np.isfinite(values)]
        ends = inside[[0, -1]][np.isnan(values[[0, -1]])]
        if (ends > _BRIGHT_END * inside.max()).any():
            warnings.append(
                f"The spectrum of {name} stops short of the band while it is still bright, and was "
                "taken as zero beyond. Light that the sensors saw there will spoil the correction."
            )
            break
    return KnownLights(
        spectra, measured.readings, names, tuple(filter(None, sources)), tuple(warnings)
    )
