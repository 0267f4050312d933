"""Frame by frame, and at size."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import prismless
from prismless.reconstruction.synthetic import add_noise, random_spectra
from support import PAPER_DESIGN

STEPS = {"readings_dark": 0.01, "gain": np.linspace(1, 2, 12), "drop": "4"}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("chebyshev", {}),
        ("tikhonov", STEPS),
        ("gp", {"dark": 1e-6}),
        ("gp", {"noise_std": "1%", **STEPS}),
        ("gp", {"noise_std": 0.002, **STEPS}),
        ("library", {}),
        pytest.param("auto", {"band_nm": (1541, 1560)}, marks=pytest.mark.slow),
    ],
)
def test_it_gives_what_reconstruct_gives(filters, method, options):
    rng = np.random.default_rng(0)
    spectra = random_spectra(filters.wavelengths_nm, 13, rng)
    frames = add_noise(spectra[:3] @ filters.weighted.T, 0.01, rng)
    frames = frames * options.get("gain", 1) + options.get("readings_dark", 0)
    options = options | {"method": method, "wavelengths_nm": filters.wavelengths_nm}
    options |= {"prior": spectra[3:]} if method == "library" else {}
    live = prismless.Reconstructor(filters.matrix, **options)
    for frame in (*frames, 0 * frames[0], frames, frames[0].tolist()):
        found, expected = live(frame), prismless.reconstruct(filters.matrix, frame, **options)
        np.testing.assert_allclose(found.power, expected.power, rtol=1e-6, strict=True)
        if expected.std is not None:
            np.testing.assert_allclose(found.std, expected.std, rtol=1e-5)
        assert (found.method, found.warnings) == (expected.method, expected.warnings)


def test_a_wrong_frame_is_refused_and_does_no_harm():
    run = prismless.open_run(PAPER_DESIGN)
    live, frame = prismless.Reconstructor(run, method="chebyshev"), np.array(run.response).mean(1)
    first = live(frame).power
    for wrong in (frame[1:], frame * np.nan):
        with pytest.raises(prismless.InputError):
            live(wrong)
    np.testing.assert_array_equal(live(frame).power, first)


def test_a_response_beyond_the_limit_is_refused():
    huge = np.broadcast_to(np.float64(1), (5001, 10_000))
    with pytest.raises(prismless.InputError, match="limit of 50,000,000 numbers"):
        prismless.reconstruct(huge, huge[:, 0], wavelengths_nm=(1500, 1600))


@pytest.mark.slow
def test_a_large_device_shows_its_steps_and_gets_one_thread():
    matrix, seen = np.random.default_rng(0).uniform(size=(50, 20_000)), {}

    def watch(progress):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        seen[progress.message] = max(pool["num_threads"] for pool in pools)

    with threadpool_limits(2, "blas"):
        prismless.reconstruct(
            matrix, matrix.mean(axis=1), wavelengths_nm=(1500, 1600), method="gp", progress=watch
        )
        assert seen["fitting smooth light, noise model 1 of 1"] == 1
        watch(prismless.Progress(0, 0, "afterwards"))
        assert seen["afterwards"] == 2
