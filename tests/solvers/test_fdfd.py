"""The fast paths against the plain ones."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prismless_fdfd.exterior
from prismless import InputError, create_operator, load_spec
from prismless.backend import Model
from prismless.testing import check_backend, small_spec
from prismless_fdfd import condensed, costs, refinement, sweep
from prismless_fdfd.multifrontal.factors import SparseFactors, symmetric
from prismless_fdfd.multifrontal.plan import EliminationPlan
from prismless_fdfd.stencil import Stencil
from support import blobs, difference

SCREEN = {"kind": "screen", "distance_um": 3.0, "gap_um": 0.0, "width_um": 1.5}
DISPERSIVE = {"solid_index": None, "solid": "Si", "thickness_nm": 160}
SPECS = {
    "Ez": small_spec(),
    "Hz": small_spec().updated(simulation={"polarization": "Hz"}, materials=DISPERSIVE),
    "screen": small_spec().updated(sensors=SCREEN),
    "Hz screen": small_spec().updated(sensors=SCREEN, simulation={"polarization": "Hz"}),
    "no wedge, off the grid": small_spec().updated(
        input={"wedge_length_um": 0.0}, simulation={"resolution_per_um": 23.3}
    ),
}


def solve(spec, backend="fdfd", **options):
    response, pullback = create_operator(spec, backend, options=options).vjp(
        blobs(spec.region.shape)
    )
    return response, pullback(np.random.default_rng(0).standard_normal(response.shape))


def assert_same(first, second):
    # Both solve the very same equations directly, so only round-off may differ.
    assert max(map(difference, first, second)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECS)
def test_every_method_agrees_with_ceviche(name):
    reference = solve(SPECS[name], "ceviche")
    for method in ("condensed", "whole", "superlu"):
        assert_same(solve(SPECS[name], method=method), reference)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "name"), [("ceviche", "Ez"), *(("fdfd", name) for name in SPECS)]
)
def test_conformance(backend, name):
    assert check_backend(backend, spec=SPECS[name])["VJP against central differences"] < 1e-5


@pytest.mark.parametrize("polarization", ["Ez", "Hz"])
def test_a_step_in_a_guide_reflects_with_fresnels_sign(polarization):
    """Into a lower index, E comes back in phase; the planes of reference lie on the step."""
    spec = small_spec().updated(
        band={"unknowns": 1},
        input={"wedge_length_um": 0.0, "width_um": 1.4},
        sensors={"count": 1, "width_um": 1.4},
        simulation={"polarization": polarization, "resolution_per_um": 40},
    )
    matrix = create_operator(spec, wavelengths_nm=[1550]).s_matrix(np.zeros(spec.region.shape))[0]
    # The guide is wide, so its mode is nearly a plane wave, and the gap is a Fabry-Perot cavity.
    fresnel, round_trip = (2.5 - 1) / (2.5 + 1), np.exp(2j * 2 * np.pi / 1.55 * 0.6)
    expected = fresnel * (1 - round_trip) / (1 - fresnel**2 * round_trip)
    # Diffraction in the gap makes the rest. The other sign would be off by 1.
    assert np.diag(matrix) == pytest.approx([expected] * 2, abs=0.25)


def test_a_screen_has_no_s_matrix():
    with pytest.raises(InputError, match="A screen has no ports"):
        create_operator(SPECS["screen"]).s_matrix(blobs(small_spec().region.shape))


def test_results_do_not_depend_on_the_threads():
    for one, two in zip(
        solve(small_spec(), threads=1), solve(small_spec(), threads=2), strict=True
    ):
        assert np.array_equal(one, two)


@given(st.integers(3, 32), st.integers(3, 32), st.integers(0, 40), st.booleans(), st.booleans())
def test_the_schur_complement_matches_dense_algebra(columns, rows, kept_count, wraps, complex_):
    rng = np.random.default_rng(columns * rows)
    entries = rng.uniform(-1, 1, (3, columns, rows)) + (
        1j * rng.random((3, columns, rows)) if complex_ else 0
    )
    entries[0] += 6 * rng.choice([-1, 1], (columns, rows))
    if not wraps:
        entries[1, -1] = entries[2, :, -1] = 0
    kept = rng.permutation(columns * rows)[: min(kept_count + 1, columns * rows // 2)]
    eliminated = ~np.isin(np.arange(columns * rows), kept)
    upper = np.zeros((len(kept), len(kept)), entries.dtype)
    SparseFactors(
        EliminationPlan(eliminated.reshape(columns, rows), kept, wraps=wraps), entries, upper
    )
    matrix = Stencil(entries).to_sparse().toarray()
    coupling = matrix[np.ix_(eliminated, kept)]
    expected = matrix[np.ix_(kept, kept)] - coupling.T @ np.linalg.solve(
        matrix[np.ix_(eliminated, eliminated)], coupling
    )
    assert difference(symmetric(upper), expected) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "span_nm"), [("Ez", (1540, 1560)), ("Hz", (1300, 1700)), ("screen", (1500, 1600))]
)
def test_a_dense_sweep_matches_direct_solves(name, span_nm):
    spec, wavelengths_nm = SPECS[name], np.linspace(*span_nm, 61)
    density = blobs(spec.region.shape)
    swept = create_operator(spec, wavelengths_nm=wavelengths_nm).forward(density)
    direct = create_operator(spec, wavelengths_nm=wavelengths_nm[::5]).forward(density)
    assert 0 < np.abs(swept[:, ::5] - direct).max() < 1e-4  # the field is good to about 1e-5


def test_a_sweep_that_cannot_settle_is_split(monkeypatch):
    monkeypatch.setattr(sweep, "LARGEST_BASIS", 4)
    wavelengths_nm, density = np.linspace(1500, 1600, 24), blobs(small_spec().region.shape)
    swept = create_operator(small_spec(), wavelengths_nm=wavelengths_nm).forward(density)
    assert (
        difference(
            swept, create_operator(small_spec(), wavelengths_nm=wavelengths_nm).vjp(density)[0]
        )
        < 1e-4
    )


def test_a_resonating_box_falls_back_to_the_whole_grid(monkeypatch):
    expected = solve(small_spec())
    monkeypatch.setattr(condensed.CondensedSolve, "_invert", lambda self, source: source * np.nan)
    assert_same(solve(small_spec()), expected)


def test_refinement_repairs_a_poor_solve_and_reports_a_useless_one():
    source = np.ones(3, complex)
    assert refinement.refined_solve(lambda r: 0.5001 * r, lambda x: 2 * x, source) == pytest.approx(
        0.5, rel=1e-10
    )
    with pytest.raises(refinement.BreakdownError):
        refinement.refined_solve(lambda r: 0.1 * r, lambda x: 2 * x, source)


def test_a_full_cache_drops_its_oldest_entries_and_nothing_else(tmp_path, monkeypatch):
    cache = prismless_fdfd.exterior.cache
    monkeypatch.setenv("PRISMLESS_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_LARGEST_BYTES", 12_000)  # room for one entry
    old, new = cache.key("old"), cache.key("new")
    theirs = ["my-fdfd-run.npz", "fdfd-results.npz", f"copy-fdfd-{old}.npz", "fdfd-abc123.npz"]
    for name in (*theirs, f".fdfd-{old}.0123abcd.partial.npz"):
        (tmp_path / name).write_bytes(bytes(50_000))
    cache.store(old, {"values": np.zeros(1000)})
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    cache.store(new, {"values": np.zeros(1000)})
    assert {path.name for path in tmp_path.iterdir()} == {*theirs, f"fdfd-{new}.npz"}


def test_the_cache_is_used_keyed_and_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("PRISMLESS_CACHE", str(tmp_path))
    built, condense = [], prismless_fdfd.exterior.Condenser._condense
    monkeypatch.setattr(
        prismless_fdfd.exterior.Condenser,
        "_condense",
        lambda *job: built.append(1) or condense(*job),
    )
    expected = solve(small_spec())
    assert_same(solve(small_spec()), expected)
    assert len(built) == 2
    cut, flipped = tmp_path.glob("*.npz")
    cut.write_bytes(cut.read_bytes()[:1000])
    damaged = bytearray(flipped.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    flipped.write_bytes(damaged)
    assert_same(solve(small_spec()), expected)
    assert len(built) == 4
    solve(small_spec().updated(sensors={"gap_um": 0.281}))
    assert len(built) == 6
    monkeypatch.setenv("PRISMLESS_CACHE", str(cut / "not a folder"))
    assert_same(solve(small_spec()), expected)


def test_a_long_rim_is_not_condensed():
    paper = load_spec("paper")
    assert costs.faster_method(Model(paper)) == "condensed"
    assert (
        costs.faster_method(Model(paper.updated(region={"width_um": 100.0, "pixel_nm": 20})))
        == "whole"
    )


@pytest.mark.parametrize("backend", ["fdfd", "ceviche"])
def test_a_problem_too_large_is_refused_with_an_estimate(backend):
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB"):
        create_operator(
            load_spec("paper").updated(region={"width_um": 10000.0, "length_um": 100.0}), backend
        )


@pytest.mark.slow
def test_the_first_run_after_installing_rounds_like_later_ones(tmp_path):
    """The optimiser turns one differing bit into another design, so no tolerance applies."""
    script = """
import numpy as np, prismless
operator = prismless.create_operator(prismless.testing.small_spec(), wavelengths_nm=[1550])
response, pullback = operator.vjp(np.random.default_rng(0).random(operator.density_shape))
print(response.tobytes().hex(), pullback(response).tobytes().hex())
"""
    compiled = {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    first, later = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ | compiled | {"PRISMLESS_CACHE": str(tmp_path / name)},
        )
        for name in ("first", "later")
    )
    assert any((tmp_path / "compiled").rglob("*.nbc"))
    assert first.split() == later.split()
