"""The 3D time-domain solver against things that it shares nothing with."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from prismless import InputError, SolverError, create_operator, load_spec
from prismless.backend import Backend
from prismless.device.geometry import pixel_edges
from prismless.studies.random_scatterers import random_scatterer
from prismless.testing import check_backend, check_operator, small_spec
from prismless_fdtd import lattice
from slab_cases import (
    Y_BRANCH_NM,
    Y_BRANCH_POWERS,
    stepped_strip_indices,
    straight,
    y_branch,
    y_branch_s_matrix,
)
from support import blobs, difference, install_backend, shared_data

SMALL = small_spec(3)
TINY = SMALL.updated(
    band={"unknowns": 1}, region={"width_um": 1.0, "length_um": 0.3}, sensors={"count": 1}
)
ONE_THREAD = {"threads": 1}
ROUGH = {"threads": 1, "tolerance": 0.03}

IN_TWO_PARTS = {"band": {"min_nm": 1400, "max_nm": 1800}, "simulation": {"resolution_per_um": 14.5}}

pytestmark = pytest.mark.slow


def test_it_passes_the_conformance_kit():
    # 0.5 % is what a design needs of a gradient; float32 leaves about 3e-4 at the kit's step.
    errors = check_backend("fdtd", options=ONE_THREAD, tolerance=1e-3)
    assert {"gap in a guide", "S against its transpose", "a guide's group delay"} < set(errors)


def test_the_kit_finds_out_a_2d_solver_that_claims_3d(monkeypatch):
    def create(spec, wavelengths_nm, context):
        flat = spec.updated(simulation={"dimensions": 2, "resolution_per_um": 20})
        return create_operator(flat, "fdfd", wavelengths_nm)

    install_backend(
        monkeypatch, Backend(name="flat", description="", create=create, dimensions=(3,))
    )
    with pytest.raises(AssertionError, match="must spread out of the plane"):
        check_backend("flat")


def test_a_backend_is_not_asked_for_what_it_does_not_offer(monkeypatch):
    install_backend(monkeypatch, Backend(name="old", description="", create=None, dimensions=(3,)))
    with pytest.raises(InputError, match="'old' cannot model the slope.*Choose from: fdtd"):
        create_operator(SMALL.updated(materials={"sidewall_degrees": 85}), "old")
    with pytest.raises(InputError, match="'old' cannot find the reflection"):
        create_operator(SMALL, "old", reflection=True)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"simulation": {"polarization": "TM"}, "input": {"width_um": 0.6}}, {}),
        ({"materials": {"substrate": "SiO2"}}, {"layers": "uniform", "smoothing": "diagonal"}),
        (IN_TWO_PARTS, {}),
        ({"materials": {"sidewall_degrees": 80}}, {"grid": "shifted", "absorbers": "thin"}),
    ],
)
def test_the_vjp_matches_central_differences(changes, options):
    spec = TINY.updated(**changes)
    edges_nm = [spec.band.min_nm, spec.band.max_nm]
    with create_operator(spec, None, edges_nm, options=options | ONE_THREAD) as operator:
        errors = check_operator(operator, tolerance=5e-3)
    assert errors["VJP against central differences"] < 5e-3


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"simulation": {"polarization": "TM"}},
        {"materials": {"void": "air"}},
        {"materials": {"sidewall_degrees": 80}},
        {
            "materials": {"solid": "Si3N4", "thickness_nm": 400},
            "input": {"width_um": 1.0},
            "sensors": {"width_um": 1.0},
            "region": {"width_um": 1.2},
            "simulation": {"resolution_per_um": 12, "pml_um": 0.8},
        },
    ],
)
def test_a_straight_guide_transmits_everything(changes):
    spec, density = straight(**changes)
    with create_operator(spec, None, np.linspace(1530, 1565, 8), options=ONE_THREAD) as operator:
        # Only the mode's tail in the absorber, and the end of the run, are lost.
        assert operator.forward(density) == pytest.approx(1, abs=3e-3)


def test_light_in_the_strip_has_its_published_phase_and_delay():
    # On the grid that judges the presets. The materials' own dispersion makes 3.5 % of the group
    # index, so a model without it fails. The numbers are those of SiEPIC's e-beam kit.
    index, group_index = stepped_strip_indices("TE", 40)
    assert index == pytest.approx(2.4455, rel=0.005)
    assert group_index == pytest.approx(4.191, rel=0.01)


def test_the_whole_tensor_brings_round_holes_nearer_a_finer_grids_answer():
    spec, guide = straight(input={"width_um": 0.6}, sensors={"width_um": 0.6})
    x_um, y_um = np.meshgrid(*(edges[1:] - 0.005 for edges in pixel_edges(spec)), indexing="ij")
    holed = guide.copy()
    for x, y in ((-0.13, 0.092), (0.11, 0.117), (-0.09, 0.304), (0.14, 0.311)):
        holed *= np.clip((np.hypot(x_um - x, y_um - y) - 0.07) / 0.01 + 0.5, 0, 1)

    def phase(resolution, smoothing):
        finer = spec.updated(simulation={"resolution_per_um": resolution})
        options = {"smoothing": smoothing, "tolerance": 0.01, **ONE_THREAD}
        with create_operator(finer, None, [1550], options=options) as operator:
            return np.angle(operator.amplitudes(holed) / operator.amplitudes(guide)).item()

    # The xy part gains most of what a grid twice as fine does. With the wrong sign it would lose.
    coarse, fine = phase(20, "diagonal"), phase(40, "diagonal")
    assert abs(phase(20, "tensor") - fine) < abs(coarse - fine) / 2


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_pixel_noise_of_silicon_in_air_stays_stable(seed):
    spec = straight(materials={"void": "air"})[0]
    noise = np.random.default_rng(seed).random(spec.region.shape) < 0.1 + 0.2 * (seed % 5)
    with create_operator(spec, options={"tolerance": 1e-4, **ONE_THREAD}) as operator:
        assert operator.forward(noise).max() < 1  # a growing mode would have raised SolverError


def test_the_y_branch_has_lumericals_s_matrix():
    folder = shared_data("y-branch")
    spec, density = y_branch(folder)
    coarse = spec.updated(simulation={"resolution_per_um": 16})
    with create_operator(
        coarse, None, Y_BRANCH_NM, options=ROUGH | {"absorbers": "thin"}
    ) as operator:
        matrix = np.abs(operator.s_matrix(density))
    for arm in (1, 2):  # the published powers are good to about 0.007
        assert matrix[:, arm, 0] ** 2 == pytest.approx(Y_BRANCH_POWERS, abs=0.015)
    # The reflections, of up to 0.1, come from features that this coarse grid hardly resolves.
    assert matrix == pytest.approx(np.abs(y_branch_s_matrix(folder)), abs=0.06)


def test_a_guides_open_end_reflects_into_its_own_mode_no_more_than_goes_back():
    spec, guide = straight()
    with create_operator(spec, options=ONE_THREAD, reflection=True) as operator:
        assert operator.forward(guide)[-1] < 1e-4  # what the absorber sends back: under −40 dB
        in_mode, back = operator.forward(0 * guide)[-1], operator.inspect(0 * guide).budget
    # The budget's is the flux through a plane, which holds light that is not guided as well.
    assert 0.7 * back["reflected"] < in_mode < back["reflected"] + 0.005


@pytest.mark.parametrize(
    "changes", [{}, {"simulation": {"polarization": "TM"}}, {"materials": {"sidewall_degrees": 75}}]
)
def test_the_loss_budget_sums_to_one(changes):
    spec = load_spec("quick-3d").updated(
        band={"unknowns": 2}, region={"width_um": 1.6, "length_um": 0.6}, sensors={"count": 2}
    )
    with create_operator(spec.updated(**changes), options=ROUGH) as operator:
        density = blobs(spec.region.shape, width=8)
        budget = operator.inspect(density).budget
        # Its grid keeps the corners beside the wedge, which the operator's own gives to absorber.
        assert budget["sensors"] == pytest.approx(operator.forward(density).sum(axis=0), abs=0.01)
    assert sum(budget.values()) == pytest.approx(1, abs=0.02)  # the mode's tail is outside the box
    assert min(share.min() for share in budget.values()) > 0
    assert ("other polarisation" in budget) == ("materials" in changes)  # a mirror forbids it


def test_the_absorber_sends_little_of_the_scattered_light_back():
    # A wide pattern, so that light leaves the slab obliquely and would return to it. The bound is
    # the one that `fdtd` must keep from Meep, whose PML reflects next to nothing.
    spec = load_spec("quick-3d")
    density = random_scatterer(spec, 0)
    usual, deep = (
        create_operator(spec.updated(simulation=changes), options=ROUGH).forward(density)
        for changes in ({}, {"pml_um": 1.8})
    )
    assert difference(usual, deep) < 0.03


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["TE", "TM"]), st.sampled_from([0.08, 0.2]))
def test_no_device_gives_out_more_than_it_gets(seed, polarization, gap_um):
    spec = SMALL.updated(sensors={"gap_um": gap_um}, simulation={"polarization": polarization})
    with create_operator(spec, options=ROUGH) as operator:
        response = operator.forward(blobs(spec.region.shape, seed) ** (seed % 3 / 4))
    assert response.min() >= 0 and response.sum(axis=0).max() <= 1


@settings(max_examples=3)
@given(
    void=st.sampled_from(["air", "SiO2"]),
    thickness_nm=st.sampled_from([220, 260, 300]),
    width_um=st.sampled_from([0.42, 0.45, 0.5, 0.55]),
    polarization=st.sampled_from(["TE", "TM"]),
    resolution=st.integers(18, 21),
)
@example("air", 220, 0.45, "TM", 19)  # its port modes once changed sign within the band
def test_a_symmetric_device_splits_evenly_and_makes_no_power(
    void, thickness_nm, width_um, polarization, resolution
):
    spec = load_spec("quick-3d").updated(
        band={"min_nm": 1500, "max_nm": 1600, "unknowns": 2},
        materials={"void": void, "thickness_nm": thickness_nm},
        input={"wedge_length_um": 0.2},
        region={"width_um": 1.5, "length_um": 0.3, "pixel_nm": 20},
        sensors={"count": 2, "width_um": width_um, "gap_um": 0.4},
        simulation={"polarization": polarization, "resolution_per_um": resolution, "pml_um": 0.45},
    )
    options = {"tolerance": 0.1, **ONE_THREAD}
    with create_operator(spec, None, [1500, 1550, 1600], options=options) as operator:
        left, right = operator.amplitudes(np.ones(spec.region.shape)).T
    # In phase too. The absorber is sampled on the nodes, half a cell off for some components.
    assert left == pytest.approx(right, abs=0.005)
    assert (abs(left) ** 2 + abs(right) ** 2).max() < 1


def test_a_mirrored_pattern_swaps_the_sensors():
    density = blobs(SMALL.region.shape)
    with create_operator(SMALL, options=ONE_THREAD) as operator:
        # The absorber is sampled on the nodes, half a cell off for some components.
        assert difference(operator.forward(density[::-1])[::-1], operator.forward(density)) < 0.01


def test_f_at_a_wavelength_does_not_depend_on_the_others():
    density = blobs(SMALL.region.shape)
    alone, among = (
        create_operator(SMALL, None, each, options=ONE_THREAD).forward(density)
        for each in ([1550], np.linspace(1500, 1600, 101))
    )
    assert alone[:, 0] == pytest.approx(among[:, 50], rel=1e-9)


def test_any_number_of_threads_gives_the_same_bits():
    spec, results = SMALL.updated(region={"length_um": 2.0}), []
    for threads in (1, 2, 3):
        with create_operator(spec, options=ROUGH | {"threads": threads}) as operator:
            response, pullback = operator.vjp(blobs(spec.region.shape))
            results.append(np.append(response, pullback(response)))
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])


def test_a_gradient_in_little_memory_has_the_same_bits():
    spec = TINY.updated(**IN_TWO_PARTS)
    gradients, forecasts = [], []
    for options in (ROUGH, ROUGH | {"memory_gb": 0.001}):
        with create_operator(spec, options=options) as operator:
            response, pullback = operator.vjp(blobs(spec.region.shape))
            gradients += [pullback(response), pullback(response)]
            forecasts.append(operator.forecast())
    assert all(np.array_equal(each, gradients[0]) for each in gradients)
    ample, tight = forecasts
    assert tight.memory_bytes < ample.memory_bytes
    assert tight.vjp_seconds / tight.forward_seconds > ample.vjp_seconds / ample.forward_seconds


def test_the_forecast_of_memory_holds_the_measured_peak():
    spec = load_spec("quick-3d")
    density = random_scatterer(spec, 0)
    with create_operator(spec, options=ROUGH) as operator:
        forecast = operator.forecast()
        operator.vjp(density)  # so that loading the kernels is not counted
    tracemalloc.start()
    with create_operator(spec, options=ROUGH) as operator:
        response, pullback = operator.vjp(density)
        pullback(response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < forecast.memory_bytes < 2 * peak  # it allows for a designed pattern's ringing


def test_a_shifted_grid_gives_the_same_device_a_little_differently():
    density = blobs(SMALL.region.shape)
    centred, shifted = (
        create_operator(SMALL, options=ROUGH | {"grid": grid}).amplitudes(density)
        for grid in ("centred", "shifted")
    )
    # Phases too: had a port's plane moved with the grid, they would differ by 0.3.
    assert 1e-3 < difference(shifted, centred) < 0.1


def test_a_processor_with_narrow_vectors_agrees(tmp_path):
    code = (
        "import sys, numpy, prismless, support\n"
        "spec = prismless.testing.small_spec(3)\n"
        "F, pullback = prismless.create_operator(spec).vjp(support.blobs(spec.region.shape))\n"
        "numpy.savez(sys.argv[1], F=F, gradient=pullback(F))"
    )
    generic = {  # on x86: four lanes, and no fused multiply-add
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    path = tmp_path / "narrow.npz"
    subprocess.run([sys.executable, "-c", code, path], env=os.environ | generic, check=True)
    response, pullback = create_operator(SMALL).vjp(blobs(SMALL.region.shape))
    with np.load(path) as narrow:  # float32 round-off, over a thousand steps
        assert difference(narrow["F"], response) < 1e-4
        assert difference(narrow["gradient"], pullback(response)) < 1e-4


def test_a_run_lasts_until_f_has_settled():
    spec = load_spec("quick-3d").updated(region={"length_um": 0.8})
    density, found = blobs(spec.region.shape, width=8), {}
    for tolerance in (3e-2, 3e-3, 1e-4):
        with create_operator(spec, options={"tolerance": tolerance, **ONE_THREAD}) as operator:
            found[tolerance] = operator.forward(density), operator.diagnostics()
    for tolerance in (3e-2, 3e-3):
        assert difference(found[tolerance][0], found[1e-4][0]) < 2 * tolerance  # F is a square
        assert found[tolerance][1]["longest_run_um_per_c"] < found[1e-4][1]["longest_run_um_per_c"]


@pytest.mark.parametrize(("max_time", "cause"), [(5, "too soon"), (70, "still ringing")])
def test_a_run_that_is_cut_short_is_refused(max_time, cause):
    operator = create_operator(SMALL, options={"max_time": max_time, "tolerance": 1e-5})
    with pytest.raises(SolverError, match=f"{cause}.*max_time"):
        operator.forward(blobs(SMALL.region.shape))


@pytest.mark.filterwarnings("error")
def test_a_run_that_blows_up_is_refused(monkeypatch):
    monkeypatch.setattr(lattice, "_STABILITY_MARGIN", 1.05)
    with pytest.raises(SolverError, match="blew up"):
        create_operator(SMALL).forward(blobs(SMALL.region.shape))


@pytest.mark.parametrize(
    "option", [{"tolerance": 0}, {"tolerance": "tight"}, {"max_time": "nan"}, {"smoothing": "3"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"The option {next(iter(option))}=.* must be"):
        create_operator(SMALL, options=option)


def test_a_grid_too_large_for_memory_is_refused_at_once():
    with pytest.raises(InputError, match="needs about .* GB"):
        create_operator(load_spec("soi-220-3d").updated(simulation={"resolution_per_um": 2000}))
