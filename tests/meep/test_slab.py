"""Meep in 3D, against central differences and against `fdtd` on the same grid and ε.

The two share no time stepping, absorber or treatment of dispersion. The bounds between them are
the product's: 3 % in F and 5 % in the VJP, relative L2.
"""

import numpy as np
import pytest

from prismless import create_operator
from prismless.backend import InputError
from support import difference

pytestmark = [pytest.mark.usefixtures("meep"), pytest.mark.slow]

WAVELENGTHS_NM = [1530, 1550, 1570]
COTANGENT = np.random.default_rng(1).standard_normal((2, 3))
SAME_GRID = {"layers": "uniform", "threads": 1}


def solve(spec, backend, density, **options):
    with create_operator(spec, backend, WAVELENGTHS_NM, options=options) as operator:
        response, pullback = operator.vjp(density)
        return response, pullback(COTANGENT)


@pytest.fixture(scope="module")
def density(slab, blobs):
    return 0.05 + 0.9 * blobs(slab)


def test_f_and_the_gradient_agree_with_fdtd_and_with_central_differences(slab, density):
    expected, expected_gradient = solve(slab, "fdtd", density, **SAME_GRID)
    with create_operator(slab, "meep", WAVELENGTHS_NM) as operator:
        response, pullback = operator.vjp(density)
        gradient = pullback(COTANGENT)
        # The averaging of a nearly flat density bends sharply, so the step must be short.
        step = 0.001 * gradient / np.abs(gradient).max()
        ahead, behind = operator.forward(density + step), operator.forward(density - step)
    assert difference(response, expected) < 0.03
    assert difference(gradient, expected_gradient) < 0.05
    # Each of the four runs stops at the default tolerance of 0.2 %.
    slope = np.sum(COTANGENT * (ahead - behind)) / 2
    assert np.sum(gradient * step) == pytest.approx(slope, rel=0.005)


@pytest.mark.usefixtures("mpi")
def test_two_ranks_equal_one(slab, density):
    # The same arithmetic on other chunks, but for a compiler's choice of fused operations. That
    # holds at any tolerance, so the runs are short.
    one, two = (solve(slab, "meep", density, ranks=ranks, tolerance=0.1) for ranks in (1, 2))
    assert max(map(difference, two, one)) < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"materials": {"thickness_nm": 300}, "simulation": {"polarization": "TM"}},
        {
            "materials": {
                "substrate": {"wavelengths_nm": [1400, 1700], "index": [1.2, 1.2]},
                "sidewall_degrees": 75,
            }
        },
    ],
    ids=["TM, with the odd mirror", "no mirror, and sloped walls"],
)
def test_other_stacks_agree_with_fdtd(slab, density, changes):
    spec = slab.updated(**changes)
    with (
        create_operator(spec, "meep", WAVELENGTHS_NM, options={"tolerance": 0.01}) as meep,
        create_operator(spec, "fdtd", WAVELENGTHS_NM, options=SAME_GRID) as fdtd,
    ):
        assert difference(meep.forward(density), fdtd.forward(density)) < 0.03


def test_a_cell_that_cannot_fit_is_refused_at_once(slab, monkeypatch):
    monkeypatch.setattr("prismless.machine.available_bytes", lambda: 20e6)
    with pytest.raises(InputError, match="Running Meep on this device .* GB of memory"):
        create_operator(slab, "meep")
