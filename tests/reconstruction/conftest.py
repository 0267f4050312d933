import numpy as np
import pytest

from prismless.reconstruction.response import Response
from prismless.reconstruction.synthetic import smooth_basis


@pytest.fixture(scope="session")
def filters():
    """Twelve overlapping filters, one of them nearly dark, much like a designed device."""
    positions = np.linspace(0, 1, 101)
    centres = np.linspace(0, 1, 12)[[5, 0, 9, 3, 11, 7, 1, 6, 10, 2, 8, 4], None]
    matrix = 0.4 * np.exp(-(((positions - centres) / 0.1) ** 2)) + 0.01
    matrix[3] /= 100
    return Response.from_samples(matrix, 1540 + 20 * positions)


@pytest.fixture(scope="session")
def speckle():
    """Forty sensors that see speckle at 241 wavelengths."""
    positions = np.linspace(0, 1, 241)
    basis = smooth_basis(positions, 0.025)
    field = np.random.default_rng(0).standard_normal((2, 40, basis.shape[1])) @ basis.T
    return Response.from_samples((field**2).sum(axis=0) / 100, 1550 + 20 * positions)
