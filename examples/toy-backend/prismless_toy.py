"""A complete backend in one page: the scatterer as a thin phase plate, with no Maxwell solve.

Each column of pixels delays the light by its optical length. A Fourier transform, which conserves
power, then stands for a lens, and each sensor takes one diffraction order.
"""

import numpy as np

from prismless.backend import Backend, FloatArray, MeasurementOperator, Pullback, hookimpl


class PhasePlate(MeasurementOperator):
    def compute_vjp(self, density: FloatArray) -> tuple[FloatArray, Pullback]:
        columns, sensors = self.density_shape[0], self.shape[0]
        contrast = np.array([np.subtract(*self.spec.indices(nm)) for nm in self.wavelengths_nm])
        delay_per_pixel = 2 * np.pi * contrast * self.spec.region.pixel_nm / self.wavelengths_nm
        field = np.exp(1j * np.outer(density.sum(axis=1), delay_per_pixel))
        orders = np.arange(sensors) - sensors // 2
        lens = np.exp(-2j * np.pi * np.outer(orders, np.arange(columns)) / columns) / columns
        amplitudes = lens @ field

        def pullback(cotangent: FloatArray) -> FloatArray:
            adjoint = lens.T @ (2 * cotangent * amplitudes.conj())
            per_column = (1j * adjoint * field).real @ delay_per_pixel
            return np.repeat(per_column[:, None], self.density_shape[1], axis=1)

        return np.abs(amplitudes) ** 2, pullback


@hookimpl
def prismless_backends() -> list[Backend]:
    return [
        Backend(
            name="toy",
            description="a thin phase plate: an example, not a solver",
            create=lambda spec, wavelengths_nm, context: PhasePlate(spec, wavelengths_nm),
        )
    ]
