"""Guided modes of the discrete wave equation, for guides that run along y.

With u = φ(x)·exp(iβy) on a grid of pitch h, the equation in `model.py` becomes

    [(k₀h)²·b − Dᵀ·a_x·D] φ = (2 − 2·cos βh)·a_y·φ,

where D differences neighbours along x. The mode carries the power sin(βh)·Σ a_y·φ².
A port's read-out row, times −2i, is also the source that sends unit power each way along its guide.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal, polar

from prismless.arrays import FloatArray
from prismless.device.modes import NotGuidedError, sign_probe
from prismless.spec.sections import Sensors


@dataclass(frozen=True)
class CrossSection:
    """Guides side by side at one wavelength."""

    x_nodes_um: FloatArray
    permittivity: FloatArray
    """Shape (components, x)."""
    void: float
    wavenumber_per_um: float
    polarization: str

    @property
    def pitch_um(self) -> float:
        return float(self.x_nodes_um[1] - self.x_nodes_um[0])


def lone_readout(section: CrossSection, mode: int) -> FloatArray:
    """The row, shape (x,), that turns a row of field into the input guide's mode amplitude."""
    vectors, sines, weight = _modes(section, section.permittivity, mode - 1, 1, "input")
    return np.sqrt(sines[0] * weight) * vectors[:, 0]


def cell_phase(section: CrossSection, mode: int, guides: int) -> float:
    """βh, the phase that the mode of these like guides gains over one cell."""
    sines = _modes(section, section.permittivity, (mode - 1) * guides, guides, "sensors")[1]
    return float(np.arcsin(sines).mean())


def isolated_modes(section: CrossSection, sensors: Sensors) -> FloatArray:
    """Each output guide's mode with its neighbours removed, shape (x, guides)."""
    reach_um = (sensors.width_um + sensors.gap_um) / 2 if sensors.count > 1 else np.inf
    columns = []
    for centre_um in sensors.centres_um:
        own = np.abs(section.x_nodes_um - centre_um) < reach_um
        isolated = np.where(own, section.permittivity, section.void)
        columns.append(_modes(section, isolated, sensors.mode - 1, 1, "sensors")[0])
    return np.hstack(columns)


def mode_readout(section: CrossSection, mode: int, alone: FloatArray) -> FloatArray:
    """Rows, shape (guides, x), that turn a row of field into unit-power mode amplitudes.

    Neighbouring guides' own modes overlap, and would count some power twice. So the field is
    projected on the modes of the whole row, and those are rotated onto the guides `alone`.
    """
    count = alone.shape[1]
    vectors, sines, weight = _modes(
        section, section.permittivity, (mode - 1) * count, count, "sensors"
    )
    rotation = polar(alone.T @ vectors)[0]
    return rotation @ (np.sqrt(sines)[:, None] * vectors.T * np.sqrt(weight))


def _modes(
    section: CrossSection, permittivity: FloatArray, skip: int, count: int, table: str
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Orthonormal √a_y·φ (x, count), sin βh (count,) and a_y (x,), after the first `skip` modes."""
    nodes = permittivity.shape[1]
    if section.polarization == "Ez":
        across, weight, mass = np.ones(nodes), np.ones(nodes), permittivity[0]
    else:
        across, weight, mass = 1 / permittivity[0], 1 / permittivity[1], np.ones(nodes)
    phase = section.wavenumber_per_um * section.pitch_um
    values, vectors = eigh_tridiagonal(
        (phase**2 * mass - across - np.roll(across, 1)) / weight,
        across[:-1] / np.sqrt(weight[:-1] * weight[1:]),
        select="i",
        select_range=(nodes - skip - count, nodes - skip - 1),
    )
    if values[0] <= phase**2 * section.void:
        raise NotGuidedError(
            f"{table}.mode is not guided at {2000 * np.pi / section.wavenumber_per_um:.6g} nm on "
            f"this grid. Raise {table}.width_um"
            + (" or sensors.gap_um" if count > 1 else "")
            + ", or choose a lower mode."
        )
    vectors = vectors * np.copysign(1, sign_probe(permittivity[0] - section.void) @ vectors)
    return vectors, np.sqrt(1 - (1 - values / 2) ** 2), weight
