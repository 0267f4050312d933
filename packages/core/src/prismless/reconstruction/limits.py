"""How large a reconstruction may be, and how many threads it gets."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from prismless.errors import InputError, option
from prismless.machine import require_memory
from prismless.reconstruction.response import Response

MAX_RESPONSE_NUMBERS = 50_000_000
"""Sensors × wavelengths. A square response of this size takes `auto` some ten minutes."""

MAX_OUTPUT_NUMBERS = 500_000_000
"""Spectra × wavelengths: 8 GB with their error bars."""

_LARGE = 1_000_000  # sensors × wavelengths, from which one spectrum takes seconds
_THREADED = 2000  # sensors and wavelengths both, from which decompositions are most of the work
_COPIES = 15  # of the response, which the Bayesian methods hold at their peak


def is_large(response: Response) -> bool:
    """Tell whether a single spectrum takes long enough for its steps to be shown."""
    return response.matrix.size >= _LARGE


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse a response, of shape (sensors, wavelengths), that no method would finish with."""
    if shape[0] * shape[1] > MAX_RESPONSE_NUMBERS:
        raise InputError(
            f"{shape[0]:,} sensors at {shape[1]:,} wavelengths are more than the limit of "
            f"{MAX_RESPONSE_NUMBERS:,} numbers. {_remedy()}"
        )


def check_output_size(spectra: int, wavelengths: int) -> None:
    """Refuse a series whose spectra would fill the memory."""
    if spectra * wavelengths > MAX_OUTPUT_NUMBERS:
        raise InputError(
            f"{spectra:,} spectra of {wavelengths:,} wavelengths are more than "
            f"the limit of {MAX_OUTPUT_NUMBERS:,} numbers. Split the readings."
        )


def require_room(response: Response, method: str) -> None:
    """Refuse a Bayesian method that would run out of memory."""
    if is_large(response):
        sensors, samples = response.matrix.shape
        what = f"The method {method}, with {sensors:,} sensors at {samples:,} wavelengths,"
        require_memory(_COPIES * response.matrix.nbytes, what, _remedy())


def blas_threads(response: Response) -> AbstractContextManager[Any]:
    """Give all but the largest responses one thread, until the block ends.

    Between small products idle threads spin, and beside another busy process they can make the
    work twenty times slower.
    """
    if min(response.matrix.shape) >= _THREADED:
        return nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes milliseconds


def _remedy() -> str:
    return (
        f"Use part of the band with {option('band_nm', flag='band')}, or fewer sensors with "
        f"{option('sensors')}."
    )
