"""Compiling a backend's kernels with Numba, which core itself does not import."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any


def kernel_compiler(njit: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """A decorator like `njit(cache=True, **options)`, for which the cache is only ever a saving.

    Where Numba's cache on disk is damaged, full or cannot be written, the kernel is compiled again.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            kernel = njit(cache=True, **options)(function)
        except RuntimeError:  # there is no folder to keep the compiled code in
            return njit(**options)(function)
        cache = kernel._cache
        load, save = cache.load_overload, cache.save_overload

        def load_or_forget(*arguments: Any) -> Any:
            try:
                return load(*arguments)
            except Exception:  # reading a damaged file can raise nearly anything
                try:
                    cache.flush()
                except OSError:
                    cache.disable()
                return None

        def save_if_possible(*arguments: Any) -> None:
            with suppress(OSError):
                save(*arguments)

        cache.load_overload, cache.save_overload = load_or_forget, save_if_possible
        return kernel

    return compiled
