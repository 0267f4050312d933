"""The fixed parts of a device: input guide, wedge and output guides.

The design region spans x from −width/2 to width/2 and y from 0 to its length, in µm.
"""

import math
from dataclasses import dataclass

import numpy as np

from prismless.arrays import FloatArray
from prismless.device.ports import Port, ports
from prismless.spec import Spec


@dataclass(frozen=True)
class Trapezoid:
    """A solid piece with a vertical axis of symmetry. Lengths in µm."""

    centre_x: float
    bottom_y: float
    top_y: float
    bottom_width: float
    top_width: float

    def corners(self) -> FloatArray:
        """Vertices, anticlockwise, shape (4, 2)."""
        half_widths = np.array(
            [-self.bottom_width, self.bottom_width, self.top_width, -self.top_width]
        )
        heights = [self.bottom_y, self.bottom_y, self.top_y, self.top_y]
        return np.column_stack([self.centre_x + half_widths / 2, heights])

    def fill(self, x_edges: FloatArray, y_edges: FloatArray) -> FloatArray:
        """The exact covered fraction of each cell, shape (len(x_edges) − 1, len(y_edges) − 1)."""
        x, y = x_edges - self.centre_x, np.clip(y_edges, self.bottom_y, self.top_y)
        if self.bottom_width == self.top_width:
            area = np.outer(
                np.diff(np.clip(x, -self.top_width / 2, self.top_width / 2)), np.diff(y)
            )
        else:
            slope = (self.top_width - self.bottom_width) / 2 / (self.top_y - self.bottom_y)
            half_width = self.bottom_width / 2 + slope * (y - self.bottom_y)
            # The y antiderivative of clip(x, −half_width, half_width), up to a function of x.
            reach = np.minimum(np.abs(x)[:, None], half_width)
            swept = np.sign(x)[:, None] * reach * (half_width - reach / 2) / slope
            area = np.diff(np.diff(swept, axis=0), axis=1)
        return np.clip(area / np.outer(np.diff(x_edges), np.diff(y_edges)), 0, 1)


def fixed_pieces(spec: Spec, guide_length_um: float, offset_um: float = 0.0) -> list[Trapezoid]:
    """The input guide, the wedge if any, then the output guides from −x.

    `offset_um` moves their sides outward, but not the ends that meet the design region.
    """
    feed, *outputs = ports(spec)

    def width(port: Port) -> float:
        return max(port.width_um + 2 * offset_um, 0.0)

    flare = math.atan2((spec.region.width_um - feed.width_um) / 2, -feed.y_um) if feed.y_um else 0.0
    mouth_y = feed.y_um - offset_um * math.tan(flare / 2)  # where the two offset sides meet
    pieces = [Trapezoid(feed.x_um, feed.y_um - guide_length_um, mouth_y, width(feed), width(feed))]
    if mouth_y < 0:
        top_width = spec.region.width_um + 2 * offset_um / math.cos(flare)
        pieces.append(Trapezoid(feed.x_um, mouth_y, 0.0, width(feed), top_width))
    return pieces + [
        Trapezoid(port.x_um, port.y_um, port.y_um + guide_length_um, width(port), width(port))
        for port in outputs
    ]


def fixed_fill(
    spec: Spec, x_edges_um: FloatArray, y_edges_um: FloatArray, offset_um: float = 0.0
) -> FloatArray:
    """The solid fraction of each cell of a raster, with the design region left empty.

    `offset_um` is that of `fixed_pieces`.
    """
    fill = np.zeros((len(x_edges_um) - 1, len(y_edges_um) - 1))
    for piece in fixed_pieces(spec, float(np.abs(y_edges_um).max()), offset_um):
        corners = piece.corners()
        x = cells_touching(x_edges_um, corners[:, 0].min(), corners[:, 0].max())
        y = cells_touching(y_edges_um, piece.bottom_y, piece.top_y)
        fill[x, y] += piece.fill(x_edges_um[x.start : x.stop + 1], y_edges_um[y.start : y.stop + 1])
    return np.minimum(fill, 1)


def cells_touching(edges: FloatArray, low: float, high: float) -> slice:
    """The cells that overlap the interval from `low` to `high` by more than round-off."""
    start = min(max(int(np.searchsorted(edges, low + 1e-9)) - 1, 0), len(edges) - 1)
    return slice(start, max(start, min(int(np.searchsorted(edges, high - 1e-9)), len(edges) - 1)))


def pixel_edges(spec: Spec, margin: int = 0) -> tuple[FloatArray, FloatArray]:
    """The design pixels' edges along x and y in µm, continued for `margin` pixels outside."""
    pixel_um = spec.region.pixel_nm / 1000
    x, y = (
        np.arange(-margin, count + margin + 1, dtype=float) * pixel_um
        for count in spec.region.shape
    )
    return x - spec.region.width_um / 2, y


def with_surroundings(spec: Spec, density: FloatArray, margin: int) -> FloatArray:
    """The density inside a frame, `margin` pixels wide, of what really lies around it."""
    framed = fixed_fill(spec, *pixel_edges(spec, margin))
    framed[margin : margin + density.shape[0], margin : margin + density.shape[1]] = density
    return framed
