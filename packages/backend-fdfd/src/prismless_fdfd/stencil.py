"""ceviche's operator as a complex-symmetric five-point stencil.

ceviche's matrix becomes symmetric when each row is multiplied by its node's PML stretch. It is
conjugated here, for core's exp(−iωt). As in ceviche, the grid wraps around behind the PML.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from prismless.backend import ComplexArray, FloatArray, Model

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ceviche 0.1.3 compares a string with `is`
    from ceviche.constants import C_0
    from ceviche.derivatives import create_sfactor


@dataclass(frozen=True)
class Stencil:
    """A symmetric matrix on a rectangle of nodes, numbered in C order."""

    entries: NDArray
    """Shape (3, x, y): the diagonal, the coupling to (i + 1, j), and that to (i, j + 1)."""

    def apply(self, field: ComplexArray) -> ComplexArray:
        """The matrix times a field of shape (x, y)."""
        centre, east, north = self.entries[0], self.entries[1, :-1], self.entries[2, :, :-1]
        result = centre * field
        result[:-1] += east * field[1:]
        result[1:] += east * field[:-1]
        result[:, :-1] += north * field[:, 1:]
        result[:, 1:] += north * field[:, :-1]
        result[[0, -1]] += self.entries[1, -1] * field[[-1, 0]]
        result[:, [0, -1]] += self.entries[2, :, -1:] * field[:, [-1, 0]]
        return result

    def to_sparse(self) -> sparse.csc_array:
        """The same matrix for SciPy."""
        centre, east, north = self.entries
        node = np.arange(centre.size, dtype=np.int32).reshape(centre.shape)
        others = [np.roll(node, step, axis) for axis in (0, 1) for step in (1, -1)]
        values = [centre, np.roll(east, 1, 0), east, np.roll(north, 1, 1), north]
        return sparse.csc_array(
            (
                np.stack(values, axis=-1).ravel(),
                np.stack([node, *others], axis=-1).ravel(),
                np.arange(0, 5 * node.size + 1, 5, dtype=np.int32),
            )
        )


def angular_frequency(wavelength_nm: float) -> float:
    """ω in rad/s, with ceviche's speed of light."""
    return float(2 * np.pi * C_0 / (wavelength_nm * 1e-9))


def stretches(model: Model, wavelength_nm: float, axis: int) -> tuple[ComplexArray, ComplexArray]:
    """The PML's stretch along one axis, on node i and on the link from i to i + 1."""
    grid = model.grid
    omega, pitch_m = angular_frequency(wavelength_nm), grid.pitch_um * 1e-6
    forward, backward = (
        create_sfactor(direction, omega, pitch_m, grid.shape[axis], grid.pml_cells).conj()
        for direction in "fb"
    )
    if model.spec.simulation.polarization == "Ez":
        return forward, np.roll(backward, -1)
    return backward, forward


def assemble(model: Model, wavelength_nm: float, permittivity: FloatArray) -> Stencil:
    """The operator on the whole grid, for ε of shape (components, x, y)."""
    (node_x, link_x), (node_y, link_y) = (stretches(model, wavelength_nm, axis) for axis in (0, 1))
    return _stencil(
        permittivity,
        np.outer(1 / link_x, node_y),
        np.outer(node_x, 1 / link_y),
        model.phase_per_cell(wavelength_nm) ** 2 * np.outer(node_x, node_y),
    )


def assemble_box(model: Model, wavelength_nm: float, framed: FloatArray) -> Stencil:
    """The box's own block, which is real. `framed` is ε in the box and one node below and left."""
    ones = np.ones(framed.shape[1:])
    stencil = _stencil(framed, ones, ones, model.phase_per_cell(wavelength_nm) ** 2 * ones)
    entries = np.ascontiguousarray(stencil.entries[:, 1:, 1:])
    entries[1, -1] = entries[2, :, -1] = 0  # these links lead out of the box, not around it
    return Stencil(entries)


def _stencil(permittivity: FloatArray, east: NDArray, north: NDArray, mass: NDArray) -> Stencil:
    if len(permittivity) == 1:
        mass = mass * permittivity[0]
    else:
        east, north = east / permittivity[0], north / permittivity[1]
    centre = east + np.roll(east, 1, axis=0) + north + np.roll(north, 1, axis=1) - mass
    return Stencil(np.stack([centre, -east, -north]))


def source_field(model: Model, wavelength_nm: float) -> ComplexArray:
    """The input's source on the whole grid, shape (x, y)."""
    source = np.zeros(model.grid.shape, complex)
    source[:, model.source_row] = model.source(wavelength_nm)
    return source


def monitor_source(model: Model, strengths: ComplexArray) -> ComplexArray:
    """A source, shape (x, y), with the given strength on each monitor node."""
    source = np.zeros(model.grid.shape, complex)
    np.add.at(source.reshape(-1), model.monitor_nodes, strengths)
    return source
