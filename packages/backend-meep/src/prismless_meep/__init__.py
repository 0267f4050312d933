"""The finite-difference time-domain backend `meep`. See docs/meep.md."""

from prismless.backend import (
    Backend,
    Context,
    FloatArray,
    LayoutSolver,
    MeasurementOperator,
    Spec,
    hookimpl,
)
from prismless_meep.launch import find_launch, meep_version
from prismless_meep.settings import OPTIONS, read_settings


def _create(spec: Spec, wavelengths_nm: FloatArray, context: Context) -> MeasurementOperator:
    from prismless_meep.operator import MeepOperator
    from prismless_meep.slab_operator import SlabOperator

    kind = SlabOperator if spec.simulation.dimensions == 3 else MeepOperator
    return kind(spec, wavelengths_nm, context)


def _create_for_layout(spec: Spec, wavelengths_nm: FloatArray, context: Context) -> LayoutSolver:
    from prismless_meep.layout import MeepLayoutSolver

    return MeepLayoutSolver(spec, wavelengths_nm, context)


def _diagnose(context: Context) -> None:
    """Raises the `InputError` that says what is missing."""
    find_launch(read_settings(context.options))


@hookimpl
def prismless_backends() -> list[Backend]:
    """The plugin hook."""
    return [
        Backend(
            name="meep",
            description="time domain in 2D and 3D, by Meep, serial or under MPI",
            create=_create,
            create_for_layout=_create_for_layout,
            diagnose=_diagnose,
            options=OPTIONS,
            dimensions=(2, 3),
            offers=("sidewalls",),
            versions=lambda context: {"meep": meep_version(read_settings(context.options))},
        )
    ]
