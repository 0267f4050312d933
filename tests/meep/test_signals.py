"""The pulses, the ring-down and the Drude fit, against closed forms. None needs Meep."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prismless import load_spec
from prismless.backend import Model
from prismless_meep.medium import fit_media
from prismless_meep.progress import Convergence
from prismless_meep.pulses import design_drive
from prismless_meep.ringdown import KEPT_SAMPLES, RingDown


@settings(derandomize=True, max_examples=20, deadline=None)
@given(
    count=st.integers(1, 9),
    centre=st.floats(0.05, 0.3),
    half_band=st.floats(0.005, 0.2),
    step=st.floats(0.5, 1.0),
)
def test_sparse_samples_of_the_current_have_the_wanted_spectrum(count, centre, half_band, step):
    frequencies = centre * (1 + half_band * np.linspace(-1, 1, count))
    spectra = np.random.default_rng(count).standard_normal((count, 4, 2)) @ [1, 1j]
    drive = design_drive(frequencies, spectra, step, 1e-4, longest=1e6)
    current = (drive.waveforms[:, :: 2 * drive.stride].T @ drive.patterns).real
    times = np.arange(len(current)) * drive.stride * step - drive.delay
    found = drive.stride * step * np.exp(1j * np.outer(frequencies, times)) @ current
    # Twice the tolerance for the two truncations, and as much again for the pulses' cut tails.
    assert np.linalg.norm(found - spectra) < 4e-4 * np.linalg.norm(spectra)


def test_a_smooth_spectrum_takes_a_short_train_however_dense():
    frequencies = np.linspace(0.0995, 0.1005, 101)
    smooth = np.outer(frequencies, [1, 2]) + np.outer(frequencies**2, [3, -1j])
    single = design_drive(frequencies[:1], smooth[:1], 0.7, 1e-4, longest=1e5)
    assert design_drive(frequencies, smooth, 0.7, 1e-4, 1e5).duration < 1.5 * single.duration
    rough = np.random.default_rng(0).standard_normal((101, 2))
    assert design_drive(frequencies, rough, 0.7, 1e-4, longest=1e5) is None


@pytest.mark.parametrize("length", [60, KEPT_SAMPLES + 100])
def test_ring_down_sums_resonances_that_have_barely_decayed(length):
    rng = np.random.default_rng(0)
    poles = np.exp(-rng.uniform(1e-4, 1e-3, 6) - 1j * np.linspace(1.0, 2.0, 6))
    shapes = rng.standard_normal((6, 23, 2)) @ [1, 1j]
    samples = (poles ** np.arange(length)[:, None] @ shapes).real
    angles = np.array([1.1, 1.4, 1.73])  # the middle one is on a resonance
    z = np.exp(1j * angles)[:, None]
    exact = (1 / (1 - z * poles) @ shapes + 1 / (1 - z * poles.conj()) @ shapes.conj())[:, 20:] / 2

    ring = RingDown(angles, probes=20, driven=7)
    for batch in np.array_split(samples, 12):
        ring.add(batch)
    plain = z ** np.arange(length) @ samples[:, 20:]
    assert np.linalg.norm(plain - exact) > 0.3 * np.linalg.norm(exact)
    # Twelve poles are within the taper's reach, so only its ridge is left.
    assert np.linalg.norm(ring.transform() - exact) < 1e-5 * np.linalg.norm(exact)


def test_convergence_predicts_a_geometric_decay_and_distrusts_darkness():
    convergence, predictions = Convergence(1e-6), []
    for time in range(5):
        convergence.add(time, np.zeros(1))
    while not convergence.reached:
        time += 1
        convergence.add(time, np.array([1 + 0.7**time]))
        predictions.append(convergence.expected_end())
    assert 0.7**time < 1e-6
    assert predictions[15] == pytest.approx(time, abs=1.5)


def test_the_outlook_uses_the_guess_on_a_plateau_and_then_the_cap():
    convergence = Convergence(1e-3)
    assert convergence.outlook(0, guess=50, cap=900, pace_s=2) == "driving, about 100 s left"
    for time in range(10):
        convergence.add(time, np.array([np.cos(time), np.sin(time)]) * 0.1 + [0, 1])
    assert convergence.outlook(10, guess=50, cap=900, pace_s=2).endswith("%, about 80 s left")
    assert convergence.outlook(10, guess=5, cap=12, pace_s=2).endswith("%, at most 4 s left")


@pytest.mark.parametrize("preset", ["soi-220", "sin-400"])
def test_one_stable_drude_medium_covers_each_dispersive_preset(preset, blobs):
    spec = load_spec(preset).updated(simulation={"resolution_per_um": 16})
    model, wavelengths_nm = Model(spec), np.linspace(spec.band.min_nm, spec.band.max_nm, 7)
    in_box, _ = model.box_permittivity(blobs(spec), wavelengths_nm)
    (medium,) = fit_media(model, wavelengths_nm, in_box, 2e-5)
    x, y = model.box
    box = (slice(None), x, slice(y.start + medium.extension, y.stop + medium.extension))
    for wavelength_nm, phase, wanted in zip(wavelengths_nm, medium.phases, in_box, strict=True):
        found = phase**2 * medium.permittivity[box] - medium.plasma[box]
        error = found / model.phase_per_cell(wavelength_nm) ** 2 - wanted
        assert np.abs(error).max() < 2e-5 * spec.indices(wavelength_nm)[0] ** 2
    pml = model.grid.pml_cells
    assert medium.plasma.min() == 0
    assert np.count_nonzero(medium.plasma[:, pml:-pml, pml:-pml]) == np.count_nonzero(medium.plasma)
