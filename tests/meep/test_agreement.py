"""Meep against the conformance kit and against `fdfd`.

Both backends solve one discrete equation, so only their absorbers and the end of the run set them
apart. The bounds are the product's: 1 % in F and 2 % in the VJP, relative L2.
"""

import numpy as np
import pytest

from prismless import create_operator
from prismless.testing import check_backend

pytestmark = [pytest.mark.usefixtures("meep"), pytest.mark.slow]

SLAB = {"solid_index": None, "void_index": None, "solid": "Si", "void": "SiO2", "thickness_nm": 220}


def distance(value, reference):
    return np.linalg.norm(value - reference) / np.linalg.norm(reference)


def solve(spec, backend, density, wavelengths_nm, **options):
    with create_operator(spec, backend, wavelengths_nm, options=options) as operator:
        response, pullback = operator.vjp(density)
        cotangent = np.random.default_rng(1).standard_normal(response.shape)
        return response, pullback(cotangent), operator


def assert_agrees(spec, density, count=3):
    """Compare at `count` wavelengths from edge to edge. Returns what each Meep run was for."""
    wavelengths_nm = np.linspace(spec.band.min_nm, spec.band.max_nm, count)
    expected, expected_gradient, _ = solve(spec, "fdfd", density, wavelengths_nm, threads=1)
    response, gradient, operator = solve(spec, "meep", density, wavelengths_nm)
    assert max(map(distance, response.T, expected.T)) < 0.01
    assert distance(gradient, expected_gradient) < 0.02
    return [record.name for record in operator.records]


def test_conformance():
    # The default tolerance of a run: the kit compares runs that stop at different times.
    check_backend("meep", tolerance=2e-3)


@pytest.mark.usefixtures("mpi")
def test_two_ranks_equal_one(spec, blobs):
    one, two = (solve(spec, "meep", blobs(spec), None, ranks=ranks) for ranks in (1, 2))
    # The same arithmetic on other chunks, but for a compiler's choice of fused operations.
    assert distance(two[0], one[0]) < 1e-6
    assert distance(two[1], one[1]) < 1e-6


def test_five_wavelengths_take_one_run(spec, blobs):
    assert assert_agrees(spec, blobs(spec), count=5) == ["F", "the gradient"]


@pytest.mark.parametrize("polarization", ["Ez", "Hz"])
def test_screen(spec, blobs, polarization):
    spec = spec.updated(
        sensors={"kind": "screen", "width_um": 2.0, "gap_um": 0.0, "distance_um": 4.0},
        simulation={"polarization": polarization, "resolution_per_um": 21},  # an odd grid
    )
    assert_agrees(spec, blobs(spec))


def test_a_dispersive_slab_takes_one_run(spec, blobs):
    spec = spec.updated(
        band={"min_nm": 1530, "max_nm": 1565}, materials=SLAB, simulation={"polarization": "Hz"}
    )
    assert assert_agrees(spec, blobs(spec), count=5) == ["F", "the gradient"]


def test_anomalous_dispersion_takes_a_run_for_each_wavelength(spec, blobs):
    table = {"wavelengths_nm": [1400.0, 1700.0], "index": [2.4, 2.7]}
    spec = spec.updated(materials={"solid_index": None, "solid": table})
    assert assert_agrees(spec, blobs(spec), count=2).count("F") == 2


def test_an_octave_is_split(spec, blobs):
    spec = spec.updated(band={"min_nm": 1100, "max_nm": 2200})
    assert assert_agrees(spec, blobs(spec), count=4).count("F") == 2


def test_close_wavelengths_share_the_gradient_among_short_runs(spec, blobs):
    spec = spec.updated(band={"min_nm": 1550, "max_nm": 1550.001})
    assert assert_agrees(spec, blobs(spec), count=2) == ["F", "the gradient", "the gradient"]


def test_fields_match_in_phase_too(spec, blobs):
    spec = spec.updated(simulation={"polarization": "Hz"})
    fields = []
    for backend in ("meep", "fdfd"):
        with create_operator(spec, backend) as operator:
            model = operator.model
            in_box, _ = model.box_permittivity(blobs(spec), operator.wavelengths_nm)
            inside = slice(model.grid.pml_cells + 1, -model.grid.pml_cells - 1)
            fields.append(operator.solve_fields(in_box)[:, inside, inside])
    assert distance(*fields) < 0.005  # amplitudes: half the bound on powers


def test_a_capped_run_says_so(spec, blobs, tmp_path):
    options = {"max_time_ps": 0.01, "tolerance": 1e-8}
    with (
        create_operator(spec, "meep", options=options, log_folder=tmp_path) as operator,
        pytest.warns(RuntimeWarning, match=r"time cap.*error left is [\d.e-]+ %"),
    ):
        operator.forward(blobs(spec))
    assert not operator.records[0].converged
    assert "Raise the option max_time_ps" in (tmp_path / "meep.log").read_text()
