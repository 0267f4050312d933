"""Full-vector modes of a guide that runs along y, by finite differences on a Yee cross-section.

With fields ∝ exp(iβy − iωt), Ey is eliminated through ∇·εE = 0, which leaves

    β²·Ex = k²·εx·Ex + ∂x q + ∂z c
    β²·Ez = k²·εz·Ez + ∂z q − ∂x c,    q = (∂x εx·Ex + ∂z εz·Ez)/εy,    c = ∂z Ex − ∂x Ez.

Ey and Ez lie on the x nodes, and Ex half a pitch further. `Layers` says where each lies along z.
Electric walls close the sides.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from prismless.arrays import FloatArray
from prismless.device.modes import NotGuidedError, sign_probe
from prismless.device.slab.stack import Layers, Permittivities, Stack, stacked_by_height
from prismless.spec import Spec

_STRIP_PITCHES = 40  # across a guide's width: the index is then good to about 0.1 %
_STRIP_REACH_WAVELENGTHS = 1.2  # of cladding around a lone guide


@dataclass(frozen=True, eq=False)
class YeeSection:
    """A cross-section of the chip.

    Attributes:
        x_nodes_um: evenly spaced, shape (x,).
        layers: the grid along z.
        permittivity: for Ex, Ey and Ez, shape (3, x, z).
    """

    x_nodes_um: FloatArray
    layers: Layers
    permittivity: FloatArray

    @property
    def pitch_um(self) -> float:
        """The step along x."""
        return float(self.x_nodes_um[1] - self.x_nodes_um[0])


@dataclass(frozen=True, eq=False)
class VectorMode:
    """A mode that travels towards +y. Its transverse fields are real, and have shape (x, z).

    H is in units of E (times the impedance of free space). Hz lies where Ex does, and Hx where Ez
    does. Summed over the section, (Ez·Hx − Ex·Hz) times the area in µm² is 1.
    """

    section: YeeSection
    index: float
    ex: FloatArray
    ez: FloatArray
    hx: FloatArray
    hz: FloatArray

    @property
    def weights(self) -> FloatArray:
        """w, shape (2, x, z): in any field, Σ w[0]·Ex + w[1]·Ez is this mode's amplitude."""
        layers, pitch_um = self.section.layers, self.section.pitch_um
        return pitch_um * np.stack([-self.hz * layers.spans_um, self.hx * layers.thicknesses_um])


def guide_section(
    x_nodes_um: FloatArray,
    centre_um: float,
    width_um: float,
    layers: Layers,
    materials: Permittivities,
) -> YeeSection:
    """One strip alone, averaged over the cells as `SlabModel` averages it."""
    pitch_um = x_nodes_um[1] - x_nodes_um[0]

    half_widths_um = (width_um / 2 + layers.wall_offsets_um()).clip(0)

    def fill(component: int, middles_um: FloatArray) -> FloatArray:
        """The strip's share of the cells around these x, shape (x, z)."""
        half_um, from_centre_um = half_widths_um[component], middles_um[:, None] - centre_um
        low, high = (
            (from_centre_um + side * pitch_um / 2).clip(-half_um, half_um) for side in (-1, 1)
        )
        return (high - low) / pitch_um

    solid, void = materials.solid, materials.void
    across = 1 / (1 / void + fill(0, x_nodes_um + pitch_um / 2) * (1 / solid - 1 / void))
    along = [void + fill(component, x_nodes_um) * (solid - void) for component in (1, 2)]
    pattern = np.stack([across, *along])
    return YeeSection(x_nodes_um, layers, stacked_by_height(pattern, layers.shares(), materials))


def solve_mode(
    section: YeeSection, wavenumber_per_um: float, transverse_electric: bool, number: int = 1
) -> VectorMode | None:
    """Mode `number` (from 1) among the TE-like or TM-like ones, or None if it is not guided."""
    eps_x, eps_y, eps_z = section.permittivity.reshape(3, -1)
    ahead_x, behind_x, ahead_z, behind_z = _differences(section)
    free_x, free_z = _off_the_walls(section)
    k = wavenumber_per_um

    divergence = sparse.diags_array(free_x * free_z / eps_y) @ sparse.hstack(
        [behind_x @ sparse.diags_array(eps_x), behind_z @ sparse.diags_array(eps_z)]
    )
    matrix = (
        sparse.diags_array(k**2 * np.concatenate([eps_x, eps_z]))
        + sparse.vstack([ahead_x, ahead_z]) @ divergence
        + sparse.vstack([behind_z, -behind_x]) @ sparse.hstack([ahead_z, -ahead_x])
    )
    free = np.flatnonzero(np.concatenate([free_x, free_z]))
    # Far from the guide the slab is etched away, so the section's side holds every cladding.
    light_line = k**2 * section.permittivity[1, 0].max()
    probe = sign_probe(section.permittivity[1] - section.permittivity[1, 0])
    wanted = []
    inside = sparse.csr_array(matrix)[free][:, free]
    for value, vector in _largest_eigenpairs(inside, k**2 * eps_y.max(), number):
        if value <= light_line:
            break
        field = np.zeros(2 * len(eps_x))
        field[free] = vector
        beta, (ex, ez), q = math.sqrt(value), np.split(field, 2), divergence @ field
        hx, hz = (beta * ez - ahead_z @ q / beta) / k, (ahead_x @ q / beta - beta * ex) / k
        parts = np.stack([ex, ez, hx, hz]).reshape(4, *section.permittivity.shape[1:])
        unscaled = VectorMode(section, beta / k, *parts)
        power_in_ex, power_in_ez = np.sum(unscaled.weights * parts[:2], axis=(1, 2))
        if (power_in_ex > power_in_ez) == transverse_electric:
            overlap = np.sum(probe * unscaled.weights[0 if transverse_electric else 1])
            parts /= math.copysign(math.sqrt(power_in_ex + power_in_ez), overlap)
            wanted.append(VectorMode(section, beta / k, *parts))
            if len(wanted) == number:
                return wanted[-1]
    return None


def _largest_eigenpairs(
    matrix: sparse.csr_array, bound: float, expected: int
) -> Iterator[tuple[float, FloatArray]]:
    """Real eigenvalues below `bound` and their vectors, descending, for as long as they are asked.

    Only `expected` are found at first, as the crowded ones below the guided modes are slow to find.
    """
    size = matrix.shape[0]
    factors = splu((matrix - bound * sparse.eye_array(size)).tocsc())
    inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
    start = np.linspace(1, 2, size)  # fixed, so that results repeat
    given, count = 0, expected
    while count < size - 1:
        values, vectors = eigs(matrix, count, sigma=bound, OPinv=inverse, v0=start, tol=1e-10)
        for place in np.argsort(-values.real)[given:]:
            vector = vectors[:, place]
            yield float(values[place].real), (vector / vector[np.abs(vector).argmax()]).real
        given, count = count, 2 * count


def strip_mode(spec: Spec, width_um: float, wavelength_nm: float, number: int = 1) -> VectorMode:
    """A lone guide's mode in the spec's stack and polarisation, on a fine grid of its own.

    Where the stack is mirrored, the mode covers the upper half.
    """
    stack = Stack(spec)
    pitch_um = width_um / _STRIP_PITCHES
    reach_um = _STRIP_REACH_WAVELENGTHS * wavelength_nm / 1000
    half = math.ceil((width_um / 2 + reach_um) / pitch_um)
    section = guide_section(
        pitch_um * np.arange(-half, half, dtype=float),
        0.0,
        width_um,
        stack.layers(pitch_um, reach_um),
        stack.permittivities(wavelength_nm),
    )
    mode = solve_mode(section, 2000 * math.pi / wavelength_nm, stack.transverse_electric, number)
    if mode is None:
        raise not_guided(stack, width_um, number, wavelength_nm)
    return mode


def not_guided(stack: Stack, width_um: float, number: int, wavelength_nm: float) -> NotGuidedError:
    """The error for a mode that a strip does not hold."""
    return NotGuidedError(
        f"A strip of {width_um:g} × {stack.thickness_um:g} µm does not guide "
        f"{'TE' if stack.transverse_electric else 'TM'} mode {number} at {wavelength_nm:.5g} nm. "
        "Raise input.width_um or sensors.width_um, thicken the slab, or choose a lower mode."
    )


def _differences(section: YeeSection) -> tuple[sparse.csr_array, ...]:
    """Forward and backward differences along x, then along z, on fields flattened from (x, z)."""
    layers, across = section.layers, len(section.x_nodes_um)

    def forward(size: int) -> sparse.dia_array:
        return sparse.eye_array(size, k=1) - sparse.eye_array(size)

    along_x = sparse.kron(forward(across) / section.pitch_um, sparse.eye_array(layers.count), "csr")
    up = sparse.diags_array(1 / layers.thicknesses_um) @ forward(layers.count)
    down = sparse.diags_array(-1 / layers.spans_um) @ forward(layers.count).T
    each_x = sparse.eye_array(across)
    return along_x, -along_x.T, sparse.kron(each_x, up, "csr"), sparse.kron(each_x, down, "csr")


def _off_the_walls(section: YeeSection) -> tuple[FloatArray, FloatArray]:
    """Flat masks: 0 where a wall holds Ex at zero, and where one holds Ez. Either holds Ey."""
    masks = np.ones((2, *section.permittivity.shape[1:]))
    masks[0, :, 0] = section.layers.floor == "magnetic"
    masks[1, 0] = 0
    return masks[0].ravel(), masks[1].ravel()
