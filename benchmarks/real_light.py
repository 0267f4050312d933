"""Measured spectra of LEDs and lamps, and simple devices to look at them with.

The spectra come with colour-science (Colour Developers, BSD-3-Clause), which credits them to
NIST's colour quality scale spreadsheet, RIT's Munsell laboratory and the CIE. Tests use this too.
"""

import warnings

import numpy as np

from prismless.reconstruction.response import Response

VISIBLE_NM = np.linspace(380, 780, 201)
_LED_NAMES = ("LED", "PHOS-", "Luxeon")


def _colour():
    with warnings.catch_warnings(), np.printoptions():  # it changes both as it loads
        warnings.simplefilter("ignore")
        import colour
    return colour


def _sampled(distributions):
    spectra = np.array([np.interp(VISIBLE_NM, d.wavelengths, d.values) for d in distributions])
    return spectra.clip(0) / spectra.mean(axis=1, keepdims=True)


def _is_led(name):
    return any(part in name for part in _LED_NAMES)


def leds():
    """White and mixed LED sources, shape (24, wavelengths)."""
    sources = {**_colour().SDS_LIGHT_SOURCES, **_colour().SDS_ILLUMINANTS}
    return _sampled(source for name, source in sources.items() if _is_led(name))


def lamps():
    """Fluorescent, discharge and incandescent lamps, shape (41, wavelengths)."""
    sources = _colour().SDS_LIGHT_SOURCES
    return _sampled(source for name, source in sources.items() if not _is_led(name))


def daylights(count=40):
    """CIE daylight from 4,000 to 20,000 K through varied haze, shape (count, wavelengths)."""
    colour, rng = _colour(), np.random.default_rng(0)
    kelvins = np.geomspace(4000, 20000, count)
    whites = colour.temperature.CCT_to_xy_CIE_D(kelvins)
    spectra = _sampled(colour.sd_CIE_illuminant_D_series(white) for white in whites)
    return spectra * np.exp(-rng.uniform(0, 0.3, (count, 1)) * (550 / VISIBLE_NM) ** 1.3)


def bandpasses(centres_nm, widths_nm):
    """Gaussian filters of these full widths, shape (filters, wavelengths), that leak 0.2 %."""
    offsets = (VISIBLE_NM - np.reshape(centres_nm, (-1, 1))) / np.reshape(widths_nm, (-1, 1))
    return 0.002 + 2 ** -((2 * offsets) ** 2)


def broad_filters(count):
    """Filters spread evenly from 410 to 750 nm, each 60 nm wide."""
    return Response.from_samples(bandpasses(np.linspace(410, 750, count), 60), VISIBLE_NM)


def colour_sensor():
    """Eight bands from 415 to 680 nm and one clear sensor, as on a common colour-sensing chip."""
    centres = [415, 445, 480, 515, 555, 590, 630, 680, 640]
    widths = [26, 30, 36, 39, 39, 40, 50, 52, 400]
    peaks = np.r_[np.linspace(0.3, 1, 8), 0.6][:, None]
    return Response.from_samples(peaks * bandpasses(centres, widths), VISIBLE_NM)


def tuned_ring(channels, states, samples, periods, linewidth):
    """Gaussian channels behind a ring of so many `periods`; `linewidth` is a share of the band."""
    positions = np.linspace(0, 1, samples)
    centres = (np.arange(channels)[:, None] + 0.5) / channels
    scatterer = 0.01 + 0.5 * np.exp(-(((positions - centres) * channels / 0.6) ** 2))
    phases = np.pi * (periods * positions + np.arange(states)[:, None] / states)
    ring = 0.9 / (1 + (2 / (np.pi * periods * linewidth) * np.sin(phases)) ** 2)
    return (ring[:, None] * scatterer).reshape(-1, samples)


def shape_error(estimates, truths, weights):
    """The relative L2 error once each estimate is scaled to its truth's total power.

    Unlike the error at the best factor, this can exceed 1, and does for a lamp drawn as lasers.
    """
    totals = estimates @ weights
    factors = (truths @ weights) / np.where(totals > 0, totals, 1)
    differences = factors[..., None] * estimates - truths
    return np.sqrt(differences**2 @ weights / (truths**2 @ weights))
