"""The finite-difference time-domain backend `fdtd`, which solves the real 3D slab."""

from importlib import metadata
from importlib.util import find_spec

from prismless.backend import Backend, Context, FloatArray, MeasurementOperator, Spec, hookimpl
from prismless_fdtd.settings import OPTIONS


def _create(spec: Spec, wavelengths_nm: FloatArray, context: Context) -> MeasurementOperator:
    from prismless_fdtd.operator import FdtdOperator

    return FdtdOperator(spec, wavelengths_nm, context)


def _diagnose(context: Context) -> str | None:
    return None if find_spec("numba") else "A library is missing. Run `pip install numba`."


@hookimpl
def prismless_backends() -> list[Backend]:
    """The plugin hook."""
    return [
        Backend(
            name="fdtd",
            description="time domain, the real 3D slab on one machine",
            create=_create,
            diagnose=_diagnose,
            options=OPTIONS,
            offers=("reflection", "s_matrix", "sidewalls"),
            design_options={"tolerance": "0.03", "absorbers": "thin"},
            dimensions=(3,),
            versions=lambda context: {"numba": metadata.version("numba")},
        )
    ]
