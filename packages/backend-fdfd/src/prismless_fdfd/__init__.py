"""The finite-difference frequency-domain backends `fdfd` and `ceviche`."""

from importlib.metadata import version
from importlib.util import find_spec

from prismless.backend import Backend, Context, FloatArray, MeasurementOperator, Spec, hookimpl


def _create_fdfd(spec: Spec, wavelengths_nm: FloatArray, context: Context) -> MeasurementOperator:
    from prismless_fdfd.operator import FdfdOperator

    return FdfdOperator(spec, wavelengths_nm, context)


def _create_ceviche(
    spec: Spec, wavelengths_nm: FloatArray, context: Context
) -> MeasurementOperator:
    from prismless_fdfd.reference import CevicheOperator

    return CevicheOperator(spec, wavelengths_nm, context)


def _missing(*modules: str) -> str | None:
    absent = " ".join(name for name in modules if find_spec(name) is None)
    return f"A library is missing. Run `pip install {absent}`." if absent else None


@hookimpl
def prismless_backends() -> list[Backend]:
    """The plugin hook."""
    return [
        Backend(
            name="fdfd",
            description="frequency domain, condensed to the design region",
            create=_create_fdfd,
            diagnose=lambda context: _missing("ceviche", "numba"),
            options=("threads", "method"),
            offers=("reflection", "s_matrix"),
            versions=lambda context: {name: version(name) for name in ("ceviche", "numba")},
        ),
        Backend(
            name="ceviche",
            description="frequency domain, ceviche's own solver: the slow reference",
            create=_create_ceviche,
            diagnose=lambda context: _missing("ceviche"),
            options=("threads",),
            offers=("reflection",),
            versions=lambda context: {"ceviche": version("ceviche")},
        ),
    ]
