"""Leads: the guides from the simulated device to the cell's ports.

    o2                o4     ports, at the pitch and width asked for
    │        ╷        │      taper; a terminated guide ends in a narrow tip
     ╲       │       ╱       S-bend
       │     │     │         straight, `guide_length_um`
     ┌─┴─────┴─────┴─┐
     │ design region │

By default there is only the straight part. The input's lead is as long as the outputs', so that
the device can be found again from the two ends of a layout.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from prismless.arrays import FloatArray
from prismless.device.ports import Port, ports
from prismless.errors import InputError, option
from prismless.spec import Spec

_LONGEST_UM = 1e5
_WIDEST_PITCH_UM = 1000
_TAPER_SLENDERNESS = 50  # length over change in width: each side is off straight by 0.6°
_TERMINATOR_UM = 10  # of taper to a tip, which is too narrow to guide and sheds the light
_BEND_STEP_UM = 0.25  # between vertices; on a radius of 10 µm a chord is then off by under 1 nm
# Cautious radii, as a guide may be narrower than a foundry's standard one, and so less confining.
_HIGH_CONTRAST = 1.0  # the step in index from which a guide bends like one of silicon
_TIGHT_RADIUS_UM = 20.0
_GENTLE_RADIUS_UM = 150.0


@dataclass(frozen=True)
class Lead:
    """One guide's way from the end of its straight part: an S-bend, and then a taper.

    Attributes:
        start, end: the guide's two ends.
        bend_um, taper_um: how far the two parts run along y.
    """

    start: Port
    end: Port
    bend_um: float
    taper_um: float

    def bend(self) -> tuple[FloatArray, FloatArray]:
        """Points on the bend's centre line, from `start` outward, shape (points, 2) in µm; and
        the angle in radians by which it heads towards +x at each."""
        shift_um = self.end.x_um - self.start.x_um
        phase = np.linspace(0, np.pi, 1 + math.ceil(self.bend_um / _BEND_STEP_UM))
        centres = np.column_stack(
            [shift_um * (1 - np.cos(phase)) / 2, self.bend_um * phase / np.pi]
        )
        return centres, np.arctan2(shift_um * np.pi * np.sin(phase), 2 * self.bend_um)

    def polygon(self) -> FloatArray:
        """The outline, shape (vertices, 2), in µm."""
        (centres, heading), start = self.bend(), self.start
        across = start.width_um / 2 * np.column_stack([np.cos(heading), -np.sin(heading)])
        end = np.array([self.end.x_um - start.x_um, self.bend_um + self.taper_um])
        half = np.array([self.end.width_um / 2, 0])
        outline = np.vstack([centres + across, end + half, end - half, (centres - across)[::-1]])
        return outline * (1, start.outward) + (start.x_um, start.y_um)


@dataclass(frozen=True)
class Leads:
    """How the guides run on to the ports.

    Attributes:
        guide_length_um: the straight part.
        port_pitch_um: the spacing of the output ports; None keeps the sensors' own.
        port_width_um: the width of every port; None keeps each guide's own.
        terminated: the sensors, numbered from 1, whose guides end in a tip and not in a port.
        tip_um: that tip's width.
    """

    guide_length_um: float = 1.0
    port_pitch_um: float | None = None
    port_width_um: float | None = None
    terminated: tuple[int, ...] = ()
    tip_um: float = 0.1

    def check(self, spec: Spec) -> None:
        """Refuse leads that cannot be drawn on this device."""
        feature_um, sensors = spec.region.min_feature_nm / 1000, spec.sensors
        if not feature_um <= self.guide_length_um <= _LONGEST_UM:
            raise InputError(
                f"{option('guide_length_um')} must be between {feature_um:g} and {_LONGEST_UM:g}."
            )
        widest_um = spec.region.width_um
        if self.port_width_um is not None and not feature_um <= self.port_width_um <= widest_um:
            raise InputError(
                f"{option('port_width_um')} must be between {feature_um:g} and {widest_um:g}, "
                "the minimum feature and the region's width. It is in µm."
            )
        if sensors.kind == "screen" or sensors.count == 1:
            return
        own_um = sensors.width_um + sensors.gap_um
        pitch_um = own_um if self.port_pitch_um is None else self.port_pitch_um
        if not own_um - 1e-9 <= pitch_um <= _WIDEST_PITCH_UM:
            raise InputError(
                f"{option('port_pitch_um')} must be between {own_um:g}, the guides' own pitch, "
                f"and {_WIDEST_PITCH_UM}. It is in µm."
            )
        if self.port_width_um is not None and pitch_um - self.port_width_um < feature_um - 1e-9:
            raise InputError(
                f"Ports {self.port_width_um:g} µm wide do not fit a pitch of {pitch_um:g} µm. "
                f"Spread them, with {option('port_pitch_um', 3 + math.floor(self.port_width_um))}."
            )

    def paths(self, spec: Spec) -> list[Lead]:
        """Each guide's lead to its port, the input's first, as if none were terminated."""
        starts = ports(spec, self.guide_length_um)
        spread = 1.0
        if self.port_pitch_um is not None:
            spread = self.port_pitch_um / (spec.sensors.width_um + spec.sensors.gap_um)
        # A pin lies exactly on its guide only if its centre and both its edges are on the grid.
        # (OASIS stores half a path's width.)
        places_um = [round(start.x_um * spread, 3) for start in starts]
        widths_um = [_even_nanometres(self.port_width_um or start.width_um) for start in starts]
        shift_um = max(abs(x - start.x_um) for x, start in zip(places_um, starts, strict=True))
        change_um = max(abs(w - start.width_um) for w, start in zip(widths_um, starts, strict=True))
        # A raised cosine that moves s sideways over a length L has the least radius 2L²/(π²s).
        bend_um = math.ceil(round(math.pi * math.sqrt(_bend_radius_um(spec) * shift_um / 2), 3))
        taper_um = math.ceil(round(_TAPER_SLENDERNESS * change_um, 3))
        if self.terminated:
            taper_um = max(taper_um, _TERMINATOR_UM + 1)  # so the tips lie inside the outline
        leads = []
        for start, x_um, width_um in zip(starts, places_um, widths_um, strict=True):
            y_um = start.y_um + start.outward * (bend_um + taper_um)
            end = replace(start, x_um=x_um, y_um=y_um, width_um=width_um)
            leads.append(Lead(start, end, bend_um, taper_um))
        return leads

    def draw(self, spec: Spec) -> tuple[list[FloatArray], list[Port]]:
        """The polygons beyond the straight parts, each of shape (vertices, 2); and the ports."""
        polygons, ends = [], []
        for sensor, lead in enumerate(self.paths(spec)):  # the input is 0
            if sensor in self.terminated:
                tip = replace(lead.end, width_um=min(self.tip_um, lead.start.width_um))
                lead = replace(lead, end=tip, taper_um=_TERMINATOR_UM)
            else:
                ends.append(lead.end)
            if lead.bend_um + lead.taper_um:
                polygons.append(lead.polygon())
        return polygons, ends


def _even_nanometres(width_um: float) -> float:
    """A width in µm, rounded up to an even number of nanometres."""
    return 2 * math.ceil(round(500 * width_um, 3)) / 1000


def _bend_radius_um(spec: Spec) -> float:
    solid, void = spec.indices(spec.band.max_nm)
    return _TIGHT_RADIUS_UM if solid - void >= _HIGH_CONTRAST else _GENTLE_RADIUS_UM
