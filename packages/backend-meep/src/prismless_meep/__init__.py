"""The finite-difference time-domain backend `meep`. See docs/meep.md."""

from prismless.backend import Backend, Context, FloatArray, MeasurementOperator, Spec, hookimpl
from prismless_meep.launch import find_launch
from prismless_meep.settings import OPTIONS, read_settings


def _create(spec: Spec, wavelengths_nm: FloatArray, context: Context) -> MeasurementOperator:
    from prismless_meep.operator import MeepOperator

    return MeepOperator(spec, wavelengths_nm, context)


def _diagnose(context: Context) -> None:
    """Raises the `InputError` that says what is missing."""
    find_launch(read_settings(context.options))


@hookimpl
def prismless_backends() -> list[Backend]:
    """The plugin hook."""
    return [
        Backend(
            name="meep",
            description="time domain, by Meep, serial or under MPI",
            create=_create,
            diagnose=_diagnose,
            options=OPTIONS,
        )
    ]
