"""A conformance kit for backends. It needs no test framework: a failure is an AssertionError.

A backend's own tests need only call `prismless.testing.check_backend("mine")`.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from prismless.arrays import BoolArray, ComplexArray, FloatArray
from prismless.device.guides import guide_indices
from prismless.device.slab.modes import strip_mode
from prismless.errors import InputError, SolverError
from prismless.operators.base import MeasurementOperator
from prismless.operators.plugins import Context, create_operator, find_backend
from prismless.spec import Spec, SpecSource, load_spec

__all__ = ["check_backend", "check_operator", "small_spec"]


_STRAIGHT_GUIDE_TOLERANCE = {2: 1e-3, 3: 3e-3}  # by dimensions; 3D absorbers lie closer
_GAP_TOLERANCE = 0.1  # of the scalar estimate. A model that is 2D at heart is off by over 30 %.
_S_TOLERANCE = 0.01  # of a unit wave
_DELAY_TOLERANCE = 0.05  # relative; the kit's grids are coarse, and one cell more would be 8 %
_LEAST_SLOPE_EFFECT = 1e-3  # relative; above the round-off of solving without the mirror

_Create = Callable[..., MeasurementOperator]


def small_spec(dimensions: int = 2) -> Spec:
    """A device, in 2D or as a 3D slab, that even a time-domain solver finishes in seconds."""
    flat = load_spec("quick").updated(
        band={"unknowns": 2},
        materials={"solid_index": 2.5},
        input={"width_um": 0.28, "wedge_length_um": 0.4},
        region={"width_um": 1.6, "length_um": 0.6, "pixel_nm": 20, "min_feature_nm": 120},
        sensors={"count": 3, "width_um": 0.28, "gap_um": 0.28},
        simulation={"resolution_per_um": 20},
    )
    if dimensions == 2:
        return flat
    return flat.updated(
        materials={"thickness_nm": 500},
        input={"width_um": 0.4},
        sensors={"width_um": 0.4, "gap_um": 0.2},
        simulation={
            "dimensions": dimensions,
            "polarization": "TE",
            "resolution_per_um": 13,
            "margin_um": 0.4,
        },
    )


def check_operator(
    operator: MeasurementOperator, *, tolerance: float = 1e-5, step: float | None = None
) -> dict[str, float]:
    """Check shapes, energy, repeatability, input checks and the VJP. Returns the errors seen.

    Args:
        operator: any operator.
        tolerance: the relative error allowed. The default suits a direct solver.
        step: of the central difference, in density. By default it grows with the tolerance,
            because a noisy solver needs a long step.
    """
    rng = np.random.default_rng(0)
    shape = operator.density_shape
    density = 0.5 + 0.4 * _smooth_noise(shape, rng)
    untouched = density.copy()
    _require(bool((np.diff(operator.wavelengths_nm) > 0).all()), "wavelengths_nm must ascend")

    try:
        response, pullback = operator.vjp(density)
    except SolverError as error:
        raise AssertionError(f"Backend check failed: {error}") from error
    _require(np.isrealobj(response), "F must be real")
    _require(response.min() >= -tolerance, "F is a power, and must not be negative")
    _require(response.max() > 0, "no light reaches any sensor")
    spec = operator.spec  # with a tuner, the sensors get the input once in each of its states
    by_state = response[: spec.readings].reshape(-1, spec.sensors.count, response.shape[1])
    _require(by_state.sum(axis=1).max() <= 1 + tolerance, "a column of F sums above 1")
    errors = {"forward against vjp": _difference(operator.forward(density), response)}

    first, second = rng.standard_normal((2, *response.shape))
    gradient = pullback(first)
    _require(np.shape(gradient) == shape, "the pullback must return the density's shape")
    _require(np.isrealobj(gradient) and np.isfinite(gradient).all(), "the VJP must be finite, real")
    _require(bool(gradient.any()), "the VJP is zero")

    # The gradient keeps the slope well away from zero; the noise finds what it leaves out.
    direction = (gradient / np.abs(gradient).max() + 0.3 * _smooth_noise(shape, rng)) / 1.3
    step = step or min(0.01, 0.01 * tolerance**0.5)
    ahead, behind = (operator.forward(density + sign * step * direction) for sign in (1, -1))
    slope = np.sum(first * (ahead - behind)) / (2 * step)
    errors["VJP against central differences"] = _difference(np.sum(gradient * direction), slope)
    # Asked after other solves, so a pullback that leans on the operator's last state fails.
    errors["linearity of the pullback"] = _difference(
        pullback(first + 2 * second), gradient + 2 * pullback(second)
    )
    for name, size in errors.items():
        _require(size <= tolerance, f"{name}: error {size:.2g}, above {tolerance:g}")
    _require(np.array_equal(density, untouched), "the operator changed its argument")
    for bad in (density[:-1], np.full(shape, np.nan)):
        try:
            operator.forward(bad)
        except InputError:
            continue
        _require(False, "a density of the wrong shape or with NaN must raise InputError")
    return errors


def check_backend(
    name: str,
    *,
    spec: SpecSource | None = None,
    options: Mapping[str, object] | None = None,
    tolerance: float = 1e-5,
    physics: bool = True,
) -> dict[str, float]:
    """Run `check_operator` on an installed backend, then check it against known physics.

    Each optional part of the contract that the backend offers is checked too.

    Args:
        name: the backend.
        spec: the device for `check_operator`, whose dimensions the physics is checked in. By
            default `small_spec()`, in 2D if the backend solves that.
        options: the backend's settings.
        tolerance: as in `check_operator`.
        physics: False for a surrogate that does not solve Maxwell's equations.
    """
    context = Context(options={key: str(value) for key, value in (options or {}).items()})
    backend = find_backend(name, context)
    spec = small_spec(min(backend.dimensions)) if spec is None else load_spec(spec)
    create = partial(create_operator, backend=name, options=options)
    wavelengths_nm = np.array([spec.band.min_nm, spec.band.centre_nm, spec.band.max_nm])
    reflection = "reflection" in backend.offers
    with create(spec, wavelengths_nm=wavelengths_nm, reflection=reflection) as operator:
        _require(
            np.array_equal(operator.wavelengths_nm, wavelengths_nm)
            and operator.density_shape == spec.region.shape,
            "the operator must keep the wavelengths and the region that it was given",
        )
        errors = check_operator(operator, tolerance=tolerance)
    if not physics:
        return errors

    dimensions = spec.simulation.dimensions
    butted = small_spec(dimensions).updated(
        input={"wedge_length_um": 0.0}, simulation={"polarization": spec.simulation.polarization}
    )
    x_um, y_um = (np.indices(butted.region.shape) + 0.5) * butted.region.pixel_nm / 1000
    x_um -= butted.region.width_um / 2
    straight = butted.updated(band={"unknowns": 1}, sensors={"count": 1})
    guide = np.abs(x_um) < butted.input.width_um / 2
    with create(straight, wavelengths_nm=[1520, 1580]) as operator:
        through = operator.forward(guide)
    errors["straight guide"] = float(np.abs(through - 1).max())
    _require(
        errors["straight guide"] <= max(tolerance, _STRAIGHT_GUIDE_TOLERANCE[dimensions]),
        f"a straight guide transmits {through[0]}, not 1",
    )
    # A guide that slants towards −x carries light to the first sensor, but not to the last.
    slanted = np.abs(x_um + 0.8 * y_um) < 0.2
    with create(butted, reflection=reflection) as operator:
        response = operator.forward(slanted)
        _require(response[0].sum() > 2 * response[2].sum(), "sensors must be numbered from −x")
        if "s_matrix" in backend.offers:
            errors |= _check_s_matrix(operator.s_matrix(slanted), response)
    if "s_matrix" in backend.offers:
        errors |= _check_delay(create, straight, guide)
    if dimensions == 3:
        errors["gap in a guide"] = _gap_error(create, straight)
        _require(
            errors["gap in a guide"] <= _GAP_TOLERANCE,
            f"the light that crosses a gap in a guide is off by {errors['gap in a guide']:.0%}; "
            "it must spread out of the plane as well as in it",
        )
    if dimensions == 3 and "sidewalls" in backend.offers:
        with create(butted.updated(materials={"sidewall_degrees": 75})) as operator:
            sloped = operator.forward(slanted)
        _require(
            _difference(sloped, response[: len(sloped)]) > _LEAST_SLOPE_EFFECT,
            "it offers sloped sidewalls, but F does not change with materials.sidewall_degrees",
        )
    return errors


def _check_s_matrix(matrix: ComplexArray, response: FloatArray) -> dict[str, float]:
    """Check an S-matrix against reciprocity, passivity, and the same pattern's F."""
    from_input = np.roll(np.abs(matrix[:, :, 0].T) ** 2, -1, axis=0)  # the reflection comes last
    errors = {
        "S against its transpose": float(np.abs(matrix - matrix.transpose(0, 2, 1)).max()),
        "S's gain above 1": max(float(np.linalg.norm(matrix, 2, axis=(1, 2)).max()) - 1, 0.0),
        "S's input column against F": _difference(from_input[: len(response)], response),
    }
    for name, error in errors.items():
        _require(error <= _S_TOLERANCE, f"{name}: error {error:.2g}, above {_S_TOLERANCE:g}")
    return errors


def _check_delay(create: _Create, straight: Spec, guide: BoolArray) -> dict[str, float]:
    """Check a straight guide's phase and group delay against its mode, solved on its own."""
    wavelengths_nm = np.array([1540.0, 1560.0])
    with create(straight, wavelengths_nm=wavelengths_nm) as operator:
        through = operator.s_matrix(guide)[:, 1, 0]
    indices = guide_indices(straight, straight.input.width_um, wavelengths_nm)
    phases = 2000 * np.pi * indices * straight.region.length_um / wavelengths_nm
    misses = np.angle(through * np.exp(-1j * phases))
    errors = {
        "a guide's phase": float(np.abs(misses / phases).max()),
        "a guide's group delay": float(abs(np.diff(misses) / np.diff(phases)).item()),
    }
    for name, error in errors.items():
        _require(
            error <= _DELAY_TOLERANCE,
            f"{name} is off by {error:.1%}; S21 must be exp(+iβL) between the ports' planes",
        )
    return errors


def _gap_error(create: _Create, straight: Spec) -> float:
    """Across an empty region, against the diffraction of a weak guide's mode as plane waves."""
    wavelength_nm, cladding, length_um = 1550.0, 1.45, 2.4
    spec = straight.updated(
        materials={"solid_index": 1.75, "void_index": cladding, "thickness_nm": 800},
        input={"width_um": 0.8},
        region={"width_um": 3.2, "length_um": length_um, "pixel_nm": 40},
        sensors={"width_um": 0.8},
        simulation={"resolution_per_um": 10, "pml_um": 0.8, "margin_um": 1.0},
    )
    with create(spec, wavelengths_nm=[wavelength_nm]) as operator:
        crossed = operator.forward(np.zeros(spec.region.shape)).item()

    mode = strip_mode(spec, spec.input.width_um, wavelength_nm)
    section, wavenumber = mode.section, 2000 * np.pi * cladding / wavelength_nm
    if spec.simulation.polarization == "Hz":
        field, z_um, heights_um = mode.ex, section.layers.planes_um[:-1], section.layers.spans_um
    else:
        field, z_um, heights_um = mode.ez, section.layers.middles_um, section.layers.thicknesses_um
    # The mode is even along both axes, so one quadrant of cosines holds its plane waves.
    across = (np.arange(100) + 0.5) / 50 * wavenumber
    waves = np.cos(np.outer(across, section.x_nodes_um)) @ (field * heights_um)
    powers = (waves @ np.cos(np.outer(z_um, across))) ** 2
    along = np.sqrt(wavenumber**2 - np.add.outer(across**2, across**2) + 0j)
    expected = abs(np.sum(powers * np.exp(1j * along * length_um)) / powers.sum()) ** 2
    return abs(crossed / expected - 1)


def _smooth_noise(shape: tuple[int, int], rng: np.random.Generator) -> FloatArray:
    noise = gaussian_filter(rng.standard_normal(shape), min(shape) / 15)
    return noise / np.abs(noise).max()


def _difference(value: FloatArray, reference: FloatArray) -> float:
    return float(np.linalg.norm(value - reference) / max(float(np.linalg.norm(reference)), 1e-300))


def _require(condition: bool | np.bool_, message: str) -> None:
    if not condition:
        raise AssertionError(f"Backend check failed: {message}.")
