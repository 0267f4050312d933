"""The backend `meep` in 3D: F from one pulsed run, and each pullback from one more.

In cells, ∇×∇×E − (k₀h)²·D = s and E = K·D, where K is the tensor 1/ε. That is symmetric once each
node is weighted by the volume that it stands for, so the adjoint field is that of sources at the
sensors, and the gradient is −(k₀h)²·Re(D_adjoint·dK·D).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.ndimage import convolve1d

from prismless.backend import (
    ComplexArray,
    Context,
    FloatArray,
    Forecast,
    IntArray,
    MeasurementOperator,
    Permittivities,
    Pullback,
    SlabModel,
    Spec,
)
from prismless_meep.cell import box_windows, slab_cell, slab_planes
from prismless_meep.duration import likely_seconds
from prismless_meep.medium import Medium, fit_drude
from prismless_meep.settings import read_settings
from prismless_meep.slab_ports import SlabPorts
from prismless_meep.solver import CellSolver, Problem, Record

# The solid is met exactly, so what is left lies in the cladding, where little of the light is.
_FIT_OVER_TOLERANCE = 0.1
_WITH_THE_ONE_BEFORE = (0, 0.5, 0.5)  # a kernel: the mean of the samples on both sides of a node


class SlabOperator(MeasurementOperator):
    """Solves a SlabModel with uniform layers in a worker process. `CellSolver` explains `plain`.

    Attributes:
        model: the grid and its ports.
        solver: what runs Meep.
    """

    def __init__(
        self, spec: Spec, wavelengths_nm: FloatArray, context: Context, *, plain: bool = False
    ) -> None:
        super().__init__(spec, wavelengths_nm)
        pml_cells = read_settings(context.options).pml_cells
        self.model = model = SlabModel(spec, graded=False, pml_cells=pml_cells)
        # Any correction of the grid's dispersion is held at the band's centre, as in 2D.
        centre_nm = spec.band.centre_nm
        tuned, true = model.tuned_permittivities(centre_nm), model.stack.permittivities(centre_nm)
        self._solid_offset = tuned.solid - true.solid
        self._materials = [self._materials_at(wavelength) for wavelength in wavelengths_nm]
        self._phases = 2000 * np.pi / wavelengths_nm * model.grid.pitch_um
        self._ports = SlabPorts(model, wavelengths_nm, self._materials_at)
        cell = slab_cell(model, self._ports.sensor_windows)
        self.solver = CellSolver(cell, len(wavelengths_nm), context, plain=plain)
        self.solver.require_memory(self._ports.taps.shape[0])

    @property
    def records(self) -> list[Record]:
        """Every Meep run so far: its length, its duration and how well it converged."""
        return self.solver.records

    def compute_forward(self, density: FloatArray) -> FloatArray:
        return self.respond(self._media_of(density))

    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        model, planes, media = self.model, slab_planes(self.model), self._media_of(density)
        box = self._box_nodes
        amplitudes, fields = self._forward(media, box)
        levels = model.layers.shares()[:, planes], model.layers.wall_offsets_um()[:, planes]
        heights_um = np.stack([model.layers.spans_um] * 4)
        heights_um[2] = model.layers.thicknesses_um
        volumes = heights_um[:, None, None, planes] / model.grid.pitch_um
        tensors = [model.box_tensor(density, materials, *levels) for materials in self._materials]

        def gradient(members: IntArray, adjoints: ComplexArray) -> FloatArray:
            total = np.zeros(self.density_shape)
            for j, adjoint in zip(members, adjoints, strict=True):
                tensor, to_density = tensors[j]
                shape = (3, *tensor.shape[1:])
                products = _products(fields[j].reshape(shape), adjoint.reshape(shape))
                total -= to_density(self._phases[j] ** 2 * volumes * products)
            return total

        def pullback(cotangent: FloatArray) -> FloatArray:
            weights = 2 * cotangent.T * amplitudes.conj()
            problem = Problem(
                "the gradient",
                self._ports.sensor_windows,
                lambda j: self._ports.adjoint_source(j, weights[j]),
                box,
                gradient,
            )
            return gradient(np.arange(len(fields)), self.solver.solve(media, problem))

        return np.abs(amplitudes.T) ** 2, pullback

    def forecast(self) -> Forecast:
        solver = self.solver
        seconds = likely_seconds(self.spec, solver.cell, solver.settings.ranks)
        return Forecast(seconds, 2 * seconds, solver.local_bytes(len(self._box_nodes)))

    def diagnostics(self) -> dict[str, Any]:
        return self.solver.diagnostics()

    def close(self) -> None:
        self.solver.close()

    def respond(self, media: list[Medium]) -> FloatArray:
        """F in any media that keep the guides as they are."""
        return np.abs(self._forward(media, np.empty(0, int))[0].T) ** 2

    def media(self, permittivity: Callable[[int], FloatArray]) -> list[Medium]:
        """What Meep steps, from a wavelength's index to diagonal ε, (3, x, y, layers)."""
        tolerance = _FIT_OVER_TOLERANCE * self.solver.settings.tolerance
        fitted = fit_drude(self._phases, np.array(self._materials), permittivity, tolerance)
        # The PML would amplify a Drude term's surface plasmons. A bulk material's term is too
        # weak to reflect where it ends.
        inside = self.solver.cell.clear_of_absorbers()
        return [medium.confined(inside) for medium in fitted]

    @cached_property
    def _box_nodes(self) -> IntArray:
        """D wherever ε depends on the density."""
        return self.solver.cell.nodes(box_windows(self.model))

    def _materials_at(self, wavelength_nm: float) -> Permittivities:
        true = self.model.stack.permittivities(wavelength_nm)
        return true._replace(solid=true.solid + self._solid_offset)

    def _media_of(self, density: FloatArray) -> list[Medium]:
        model = self.model
        first_planes = np.unique(self.solver.cell.layer_of_plane, return_index=True)[1]
        levels = [
            each[:, first_planes]
            for each in (model.layers.shares(), model.layers.wall_offsets_um())
        ]

        def tensor(materials: Permittivities) -> FloatArray:
            whole = model.background_tensor(materials, *levels)
            whole[:, model.box[0], model.box[1]] = model.box_tensor(density, materials, *levels)[0]
            return whole

        media = self.media(lambda member: 1 / tensor(self._materials[member])[:3])
        middles_nm = [self.wavelengths_nm[medium.members[[0, -1]]].mean() for medium in media]
        return [
            medium.coupled(tensor(self._materials_at(middle_nm))[3])
            for medium, middle_nm in zip(media, middles_nm, strict=True)
        ]

    def _forward(self, media: list[Medium], nodes: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """The amplitudes (wavelengths, sensors), and further nodes (wavelengths, nodes)."""
        ports, tapped = self._ports, self._ports.taps.shape[0]

        def amplitudes(members: IntArray, readings: ComplexArray) -> ComplexArray:
            pairs = zip(members, readings[:, :tapped], strict=True)
            return np.array([ports.readout(j) @ reading for j, reading in pairs])

        problem = Problem(
            "F",
            ports.input_windows,
            ports.source,
            np.concatenate([self.solver.cell.nodes(ports.sensor_windows), nodes]),
            lambda members, readings: np.abs(amplitudes(members, readings)) ** 2,
            sparse.block_diag([ports.taps, sparse.eye_array(len(nodes))], format="csr"),
        )
        readings = self.solver.solve(media, problem)
        return amplitudes(np.arange(len(readings)), readings), readings[:, tapped:]


def _products(field: ComplexArray, adjoint: ComplexArray) -> FloatArray:
    """What multiplies xx, yy, zz and xy in Re(adjoint·K·field), shape (4, x, y, planes).

    Both are D, of shape (3, x, y, planes). K's xy acts on a node's means of Dx and of Dy.
    """
    (field_x, field_y), (adjoint_x, adjoint_y) = (
        [convolve1d(each[axis], _WITH_THE_ONE_BEFORE, axis, mode="nearest") for axis in (0, 1)]
        for each in (field, adjoint)
    )
    return np.stack([*(field * adjoint), field_x * adjoint_y + field_y * adjoint_x]).real
