"""The comment at the top of a calibration that prismless wrote, and what it tells a reader."""

import re
from dataclasses import dataclass

from prismless.errors import InputError
from prismless.labfiles.meaning.sensors import Camera
from prismless.labfiles.opening import OWN_CALIBRATION
from prismless.labfiles.options import FileOptions
from prismless.labfiles.table import Table

FORMAT = 2
"""The newest version of the calibration file. Only one of several temperatures needs it."""

TEMPERATURE_COLUMN = "temperature_c"

_LINE = re.compile(r"prismless calibration ((?:\w+=\S+ *)+)")


@dataclass(frozen=True)
class Stamp:
    """What is known of a calibration beyond its values. A lab's own file has the defaults.

    Attributes:
        has_dark: Whether the sensors' dark signal may still be in the values, unscaled.
        camera: How a frame became these sensors, if they are a camera's pixels.
        states: Its rows are so many runs of the same sensors, as a tuner's states give.
        temperatures_c: At which it was measured, ascending; none if that is unknown.
        noise: The standard error of one value, over the values' root mean square, from repeats.
        misfit: After a correction, its relative error in the readings of a light left out.
    """

    has_dark: bool = True
    camera: Camera | None = None
    states: int = 1
    temperatures_c: tuple[float, ...] = ()
    noise: float | None = None
    misfit: float | None = None

    def line(self) -> str:
        """Return the comment. It has no comma, so a spreadsheet keeps it in one cell."""
        version = FORMAT if len(self.temperatures_c) > 1 else 1
        text = f"{OWN_CALIBRATION} format={version} dark={'included' if self.has_dark else 'none'}"
        text += f" states={self.states}" * (self.states > 1)
        if self.temperatures_c:
            text += f" temperatures_c={'/'.join(f'{t:.12g}' for t in self.temperatures_c)}"
        for name, share in (("noise", self.noise), ("misfit", self.misfit)):
            text += "" if share is None else f" {name}={share:.3g}"
        if camera := self.camera:
            rows, columns = camera.crop.split(",")
            text += f" frames={'x'.join(map(str, camera.frame_shape))} rows={rows}"
            text += f" columns={columns} binning={camera.binning}"
        return text


def read_stamp(table: Table) -> Stamp | None:
    """Return the stamp above a table, if there is one."""
    if not (line := _LINE.search(table.header)):
        return None
    fields = dict(word.split("=", 1) for word in line[1].split())
    if fields.get("format") not in [str(version + 1) for version in range(FORMAT)]:
        raise InputError(
            f"{table.source} is a calibration of format {fields.get('format')}, and this prismless "
            f"reads up to format {FORMAT}. Upgrade prismless."
        )
    try:
        camera = None
        if "frames" in fields:
            shape, crop = fields["frames"].split("x"), f"{fields['rows']},{fields['columns']}"
            options = FileOptions(crop=crop, binning=int(fields["binning"]))
            camera = Camera.for_frames(tuple(map(int, shape)), options)
        return Stamp(
            fields.get("dark") != "none",
            camera,
            int(fields.get("states", 1)),
            tuple(map(float, filter(None, fields.get("temperatures_c", "").split("/")))),
            *(float(fields[name]) if name in fields else None for name in ("noise", "misfit")),
        )
    except (KeyError, ValueError):
        raise InputError(f"{table.source}: its first line is damaged. Calibrate again.") from None
