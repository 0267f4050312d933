"""Finding backends through the entry-point group `prismless`."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Literal

import numpy as np
import pluggy
from numpy.typing import ArrayLike

from prismless.arrays import FloatArray
from prismless.errors import InputError
from prismless.machine import available_cores
from prismless.operators.base import MeasurementOperator
from prismless.operators.layout import LayoutSolver
from prismless.operators.response import band_nodes
from prismless.operators.tuned import TunedOperator, scatterer_wavelengths
from prismless.quadrature import gauss_legendre
from prismless.spec import Spec, SpecSource, load_spec
from prismless.spec.sections import SHORTEST_WAVELENGTH_NM

DEFAULT_BACKEND = "fdfd"
NONE_INSTALLED = (
    "No backend is installed for this. Install the wheel prismless_fdfd (2D) or prismless_fdtd "
    "(3D) beside core's, or all of prismless with `pip install .` at the root of its checkout."
)
_DEFAULT_BY_DIMENSIONS = {2: DEFAULT_BACKEND, 3: "fdtd"}
Feature = Literal["reflection", "s_matrix", "sidewalls"]
_LACKS = {
    "reflection": "cannot find the reflection into the input guide",
    "s_matrix": "gives no S-matrix",
    "sidewalls": "cannot model the slope of materials.sidewall_degrees",
}
hookimpl = pluggy.HookimplMarker("prismless")


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a backend is told besides the device and the wavelengths."""

    options: Mapping[str, str] = field(default_factory=dict)
    """The user's settings for this backend, such as `ranks`; only declared names appear."""
    log_folder: Path | None = None
    """Where a solver's own output belongs, if anywhere."""
    notify: Callable[[str], None] = lambda message: None
    """Takes a line of progress during a long solve."""
    reflection: bool = False
    """Whether F is to have the reflection's row. Only a backend that offers it is asked."""

    def thread_count(self) -> int:
        """The option `threads`, checked; by default, one for each core that may be used."""
        wanted = self.options.get("threads", str(available_cores()))
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"The option threads={wanted} must be a whole number, 1 or more.")
        return int(wanted)


@dataclass(frozen=True, kw_only=True)
class Backend:
    """What a plugin's `prismless_backends` hook returns a list of."""

    name: str
    description: str
    create: Callable[[Spec, FloatArray, Context], MeasurementOperator]
    """Builds the operator from a spec, ascending wavelengths in nm, and a context."""
    diagnose: Callable[[Context], str | None] = lambda context: None
    """None if the backend can run here; otherwise why not, and the fix."""
    options: tuple[str, ...] = ()
    """The names that `Context.options` may hold."""
    design_options: Mapping[str, str] = field(default_factory=dict)
    """Cheaper settings that suffice while optimising. The user's own options override them."""
    dimensions: tuple[int, ...] = (2,)
    """The values of `simulation.dimensions` that it solves."""
    versions: Callable[[Context], Mapping[str, str]] = lambda context: {}
    """Its solver's versions by name, for the run's record."""
    create_for_layout: Callable[[Spec, FloatArray, Context], LayoutSolver] | None = None
    """Like `create`, for a solver of polygons, if it has one."""
    offers: tuple[Feature, ...] = ()
    """The optional parts of the contract that it has. Core refuses work that needs another."""


@dataclass(frozen=True)
class BackendStatus:
    """One backend, or one plugin that failed to load. It is usable if `problem` is None."""

    name: str
    description: str
    problem: str | None


class _Hooks:
    @pluggy.HookspecMarker("prismless")
    def prismless_backends(self) -> Iterable[Backend]:
        """Return this plugin's backends, without importing any solver."""
        return ()


def _discover() -> tuple[dict[str, Backend], dict[str, str]]:
    """Backends by name, and what went wrong by plugin name."""
    backends: dict[str, Backend] = {}
    failures: dict[str, str] = {}
    entries = {
        (entry.name, entry.value): entry for entry in metadata.entry_points(group="prismless")
    }
    # The defaults go first, so that no other plugin can take their names.
    defaults = _DEFAULT_BY_DIMENSIONS.values()
    for key in sorted(entries, key=lambda key: (key[0] not in defaults, key)):
        # One manager a plugin: a broken one leaves nothing behind in the others'.
        manager = pluggy.PluginManager("prismless")
        manager.add_hookspecs(_Hooks)
        try:
            manager.register(entries[key].load())
            manager.check_pending()
            offered = [backend for group in manager.hook.prismless_backends() for backend in group]
            if not manager.hook.prismless_backends.get_hookimpls():
                raise TypeError("it has no function prismless_backends marked with @hookimpl")
            if not offered or not all(isinstance(backend, Backend) for backend in offered):
                raise TypeError("prismless_backends must return a list of Backend")
            for backend in offered:
                if backends.setdefault(backend.name, backend) is not backend:
                    raise ValueError(f"another plugin provides {backend.name!r} already")
        except (Exception, SystemExit) as error:
            failures[key[0]] = (
                f"The plugin {key[1]} failed to load ({type(error).__name__}: {error}). "
                "Mend, reinstall or remove its package."
            )
    return backends, failures


def _diagnose(backend: Backend, context: Context) -> str | None:
    try:
        return backend.diagnose(context)
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"Its self-check failed ({type(error).__name__}: {error}). Reinstall its package."


def list_backends() -> list[BackendStatus]:
    """Every installed backend, usable or not, then the plugins that failed to load."""
    backends, failures = _discover()
    return [
        BackendStatus(name, backend.description, _diagnose(backend, Context()))
        for name, backend in backends.items()
    ] + [BackendStatus(name, "plugin", problem) for name, problem in failures.items()]


def declared_options(name: str) -> tuple[str, ...]:
    """The options that a backend takes; none if it is not installed here."""
    backend = _discover()[0].get(name)
    return backend.options if backend else ()


def backend_offers(name: str, feature: Feature) -> bool:
    """Whether a backend is installed here and has this optional part of the contract."""
    backend = _discover()[0].get(name)
    return backend is not None and feature in backend.offers


def require_feature(name: str, feature: Feature, dimensions: int) -> None:
    """Raise `InputError`, naming the backends that have it, unless this one has the feature."""
    if not backend_offers(name, feature):
        backends = _discover()[0].values()
        able = [b.name for b in backends if feature in b.offers and dimensions in b.dimensions]
        raise InputError(
            f"The backend {name!r} {_LACKS[feature]}. "
            + (f"Choose from: {', '.join(able)}." if able else NONE_INSTALLED)
        )


def backend_for(spec: Spec, name: str, context: Context) -> Backend:
    """The named backend, or an `InputError` if it cannot solve all of this device as asked."""
    dimensions = spec.simulation.dimensions
    backend = find_backend(name, context, dimensions)
    if spec.materials.sidewall_degrees != 90:
        require_feature(name, "sidewalls", dimensions)
    if context.reflection:
        require_feature(name, "reflection", dimensions)
    return backend


def default_backend(spec: Spec) -> str:
    """The backend that a spec gets when none is named."""
    return _DEFAULT_BY_DIMENSIONS[spec.simulation.dimensions]


def find_backend(name: str, context: Context, dimensions: int | None = None) -> Backend:
    """The named backend, or an `InputError` if it cannot run so, or in these `dimensions`."""
    backends, failures = _discover()
    if name not in backends:
        if name in failures:
            raise InputError(failures[name])
        close = difflib.get_close_matches(name, backends, n=1)
        raise InputError(
            f"No backend is called {name!r}. "
            + (f"Did you mean {close[0]!r}? " if close else "")
            + (f"Installed: {', '.join(backends)}." if backends else NONE_INSTALLED)
        )
    backend = backends[name]
    if dimensions is not None and dimensions not in backend.dimensions:
        able = [other.name for other in backends.values() if dimensions in other.dimensions]
        raise InputError(
            f"The backend {name!r} does not solve in {dimensions}D, which simulation.dimensions "
            "asks for. " + (f"Choose from: {', '.join(able)}." if able else NONE_INSTALLED)
        )
    for option in context.options:
        if option not in backend.options:
            raise InputError(
                f"The backend {name!r} has no option {option!r}. "
                f"It takes: {', '.join(backend.options) or 'none'}."
            )
    if problem := _diagnose(backend, context):
        raise InputError(f"The backend {name!r} cannot run. {problem}")
    return backend


def create_operator(
    spec: SpecSource,
    backend: str | None = None,
    wavelengths_nm: ArrayLike | None = None,
    *,
    options: Mapping[str, object] | None = None,
    log_folder: Path | None = None,
    notify: Callable[[str], None] | None = None,
    reflection: bool = False,
) -> MeasurementOperator:
    """Build a device's operator.

    Args:
        spec: a `Spec`, a preset's name or a TOML path.
        backend: a name from `list_backends`; by default `fdfd` in 2D and `fdtd` in 3D.
        wavelengths_nm: ascending vacuum wavelengths. None means the spec's Gauss-Legendre nodes:
            `optimization.nodes` of them if that is a number, otherwise `band.unknowns`; with a
            tuner, enough to trace its lines.
        options: settings of the backend, such as `{"ranks": 2}`.
        log_folder: where the solver may keep its own output.
        notify: called with lines of progress during long solves.
        reflection: whether F gets one more row, the last: the power that returns in the input's
            own mode. It needs no further solve.
    """
    spec = load_spec(spec)
    if wavelengths_nm is None and spec.tuner:
        wavelengths_nm = band_nodes(spec)[0]
    elif wavelengths_nm is None:
        nodes = spec.optimization.nodes
        count = spec.band.unknowns if nodes == "auto" else nodes
        wavelengths_nm = gauss_legendre(spec.band.min_nm, spec.band.max_nm, count)[0]
    wavelengths = _check_wavelengths(spec, wavelengths_nm)
    context = Context(
        options={name: str(value) for name, value in (options or {}).items()},
        log_folder=log_folder,
        notify=notify or (lambda message: None),
        reflection=reflection,
    )
    found = backend_for(spec, backend or default_backend(spec), context)
    if spec.tuner is None:
        return found.create(spec, wavelengths, context)
    scatterer = found.create(
        spec.without_tuner(), scatterer_wavelengths(spec, wavelengths), context
    )
    return TunedOperator(spec, wavelengths, scatterer)


def _check_wavelengths(spec: Spec, wavelengths_nm: ArrayLike) -> FloatArray:
    values = np.array(wavelengths_nm, dtype=float, ndmin=1)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("wavelengths_nm must be a flat, non-empty list of finite numbers.")
    if (np.diff(values) <= 0).any():
        raise InputError("wavelengths_nm must ascend, without repeats. Sort them.")
    if values[0] < SHORTEST_WAVELENGTH_NM:
        raise InputError(f"wavelengths_nm starts at {values[0]:g}, which looks like µm. Give nm.")
    # The band's own checks, on these wavelengths: material ranges, grid and guided modes.
    low, high = min(values[0], spec.band.min_nm), max(values[-1], spec.band.max_nm)
    spec.updated(band={"min_nm": float(low), "max_nm": float(high)})
    values.flags.writeable = False
    return values
