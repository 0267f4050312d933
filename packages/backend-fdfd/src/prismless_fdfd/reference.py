"""The backend `ceviche`: its own matrix and its own solver, once for each solve."""

import numpy as np

from prismless.backend import (
    ComplexArray,
    Context,
    FieldOperator,
    FloatArray,
    Solution,
    Spec,
    require_memory,
)
from prismless_fdfd.stencil import angular_frequency, monitor_source, source_field, stretches
from prismless_fdfd.threads import Threads

# isort: split
# After `stencil`, which silences the warning that importing ceviche gives.
from ceviche import fdfd_ez, fdfd_hz, solvers
from ceviche.constants import EPSILON_0, MU_0

_CEVICHE_OFFSET = 1e-5  # what ceviche adds to ε before it inverts it
_FILL_BYTES = 350  # roughly, a general sparse solver's memory for each of N·log₂N on N nodes


class _AnisotropicHz(fdfd_hz):
    """ceviche would average one ε onto the links; core has done that already, and better."""

    links: FloatArray

    def _grid_average_2d(self, eps_vec: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.links[1].ravel() - _CEVICHE_OFFSET, self.links[0].ravel() - _CEVICHE_OFFSET


class CevicheOperator(FieldOperator):
    """Wavelengths run side by side, unless ceviche has found MKL, which uses the cores itself."""

    def __init__(self, spec: Spec, wavelengths_nm: FloatArray, context: Context) -> None:
        super().__init__(spec, wavelengths_nm, reflection=context.reflection)
        self._threads = Threads(context)
        self._map = (lambda *job: list(map(*job))) if solvers.HAS_MKL else self._threads.map
        nodes = float(np.prod(self.model.grid.shape))
        busy = min(self._threads.count, len(wavelengths_nm))
        require_memory(
            busy * _FILL_BYTES * nodes * np.log2(nodes), "ceviche's solver on this device"
        )

    def solve(self, box_permittivity: FloatArray) -> Solution:
        model = self.model

        def forward(nm: float, in_box: FloatArray) -> tuple[ComplexArray, ComplexArray]:
            field = self._field(nm, in_box, source_field(model, nm))
            return model.readout(nm) @ field.ravel()[model.monitor_nodes], field[model.box].copy()

        def adjoint(nm: float, in_box: FloatArray, weights: ComplexArray) -> ComplexArray:
            source = monitor_source(model, weights @ model.readout(nm))
            return self._field(nm, in_box, source)[model.box].copy()

        results = self._map(forward, self.wavelengths_nm, box_permittivity)
        return Solution(
            np.array([amplitudes for amplitudes, _ in results]),
            [field for _, field in results],
            lambda weights: self._map(adjoint, self.wavelengths_nm, box_permittivity, weights),
        )

    def close(self) -> None:
        self._threads.close()

    def _field(
        self, wavelength_nm: float, in_box: FloatArray, source: ComplexArray
    ) -> ComplexArray:
        model, grid = self.model, self.model.grid
        permittivity = model.permittivity(wavelength_nm, in_box)
        omega, pitch_m = angular_frequency(wavelength_nm), grid.pitch_um * 1e-6
        arguments = (omega, pitch_m, permittivity[0], [grid.pml_cells] * 2)
        if model.spec.simulation.polarization == "Ez":
            simulation, scale = fdfd_ez(*arguments), MU_0 * pitch_m**2
        else:
            simulation, scale = _AnisotropicHz(*arguments), -EPSILON_0 * pitch_m**2
            simulation.links = permittivity
        stretch = np.outer(*(stretches(model, wavelength_nm, axis)[0] for axis in (0, 1)))
        # ceviche works in SI units with exp(+iωt), and its rows lack the stretch.
        current = (source / stretch).conj() / (1j * omega * scale)
        return simulation.solve(current)[2].conj()
