"""Which wavelengths a design solves, and how far its grid shifts them.

On a grid that is cheap enough for a 3D design, most of the error in F is one shift of all curves
by a few nanometres, which hardly depends on small changes of the pattern. So it is estimated now
and then, from one solve on a finer grid, and F is read that far from the objective's wavelengths.
This is space mapping (Bandler and others, IEEE Transactions on Microwave Theory and Techniques 42,
2536, 1994). Adding the two grids' whole difference to F would not do: the sum is no device's
response, and an optimiser exploits that.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.operators.response import band_nodes
from prismless.optimization.recipes import FINE_GRID, Stage
from prismless.quadrature import gauss_legendre
from prismless.spec import Spec
from prismless.spec.sections import JUDGED_GRID

# The shift is extrapolated to this grid, whose curves lie about halfway between those of a perfect
# chip and those of the grid that a run's figures come from. The band then holds on both.
_AIMED_GRID = 3
_LARGEST_SHIFT = 0.006  # of the wavelength, between a design's grid and the finer one
_TRIED_SHIFTS = 401
_NODES_TO_TRACE = 4  # for each channel; a spline through fewer would not follow the curves


def node_count(spec: Spec) -> int:
    """At how many wavelengths across the band the scatterer is solved."""
    settings, channels = spec.optimization, spec.channels
    if settings.nodes != "auto":
        return settings.nodes
    is_default = settings.recipe == "default"
    if is_default and spec.simulation.dimensions == 3:  # in time, more wavelengths cost nothing
        return 12 * channels
    if spec.tuner or spec.band.drift_nm or settings.max_reflection_db is not None:
        return _NODES_TO_TRACE * (channels + 1)
    if not is_default:
        return channels
    # With only as many nodes as unknowns, the optimiser tunes resonances onto them.
    return channels + 3 if spec.fabrication.varies else 2 * channels


def objective_nodes(spec: Spec) -> tuple[FloatArray, FloatArray]:
    """The Gauss-Legendre wavelengths at which the objective sees F, and their weights."""
    if spec.tuner:
        return band_nodes(spec)
    return gauss_legendre(spec.band.min_nm, spec.band.max_nm, node_count(spec))


def largest_shift_nm(spec: Spec) -> float:
    """How far a design looks for its grid's shift on each side; 0 if it allows for none."""
    if (
        spec.simulation.dimensions == 2
        or spec.optimization.recipe != "default"
        or node_count(spec) < _NODES_TO_TRACE * spec.channels
    ):
        return 0.0
    shift_nm = _LARGEST_SHIFT * spec.band.centre_nm
    reach_nm = spec.band.drift_nm + 4 * shift_nm  # the coarsest grid's, with room on each side
    try:
        spec.without_tuner().updated(
            band={"min_nm": spec.band.min_nm - reach_nm, "max_nm": spec.band.max_nm + reach_nm}
        )
    except InputError:  # as for a material's table that ends with the band
        return 0.0
    return shift_nm


def allows_for_shift(spec: Spec, stage: Stage) -> bool:
    """Whether a stage begins by estimating the shift. The first, unpenalised ones are too grey."""
    return bool(stage.penalty.first and largest_shift_nm(spec))


def solved_wavelengths(spec: Spec, reach_nm: float) -> FloatArray:
    """Where to solve the scatterer, so that the band can be read up to `reach_nm` away."""
    band = spec.band
    if not (reach_nm or spec.tuner or largest_shift_nm(spec)):
        return objective_nodes(spec)[0]
    count = math.ceil(node_count(spec) * (1 + 2 * reach_nm / band.width_nm))
    return np.linspace(band.min_nm - reach_nm, band.max_nm + reach_nm, count + 1)


def shift_on_grid_nm(shift_nm: float, grid: float) -> float:
    """How far to the red a grid's curves lie, if those of the spec's own grid lie `shift_nm`."""
    return shift_nm * _grid_error(grid) / _grid_error(1)


def shift_spread_nm(spec: Spec, shift_nm: float) -> float:
    """How far from the aimed grid's curves those of a perfect chip and of the judged grid lie.

    Narrow channels can lose half their worth over so little, so the objective is averaged over it.
    A band that may drift has no need of that.
    """
    return 0.0 if spec.band.drift_nm else abs(shift_on_grid_nm(shift_nm, JUDGED_GRID))


def estimate_shift_nm(
    spec: Spec, grid: float, coarse: CubicSpline, fine: CubicSpline, fine_shift_nm: float
) -> float:
    """How far to the red the curves of the spec's own grid lie.

    Args:
        spec: the device.
        grid: a multiple of the spec's resolution, below `FINE_GRID`.
        coarse: a pattern's F on that grid, against the wavelength.
        fine: its F on `FINE_GRID`.
        fine_shift_nm: where the band is thought to lie there. `coarse` reaches `largest_shift_nm`
            beyond that.
    """
    wavelengths_nm = objective_nodes(spec.without_tuner())[0] + fine_shift_nm
    wanted, middle_nm = fine(wavelengths_nm), (coarse.x[0] + coarse.x[-1]) / 2
    shifts_nm = np.linspace(-1, 1, _TRIED_SHIFTS) * largest_shift_nm(spec)
    shifts_nm += middle_nm - spec.band.centre_nm - fine_shift_nm
    distances = [np.linalg.norm(coarse(wavelengths_nm + each) - wanted) for each in shifts_nm]
    between_nm = float(shifts_nm[np.argmin(distances)])
    return between_nm * _grid_error(1) / (_grid_error(grid) - _grid_error(FINE_GRID))


def _grid_error(grid: float) -> float:
    """A grid's shift from the aimed one, up to a factor: it goes as the square of the pitch."""
    return grid**-2 - _AIMED_GRID**-2
