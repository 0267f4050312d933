"""The numbers of a layout's layers."""

from prismless.errors import InputError

Layer = tuple[int, int]
"""(layer, datatype)."""

# SiEPIC's numbers. gdsfactory's generic process has the same for silicon, pins and the outline.
SILICON_LAYER = (1, 0)
NITRIDE_LAYER = (4, 0)
PIN_LAYER = (1, 10)
OUTLINE_LAYER = (68, 0)

_LARGEST_LAYER = 32767  # GDSII keeps it in a signed 16-bit number


def check_layer(layer: Layer) -> None:
    """Refuse numbers that a layout cannot hold."""
    if len(layer) != 2 or not all(isinstance(n, int) and 0 <= n <= _LARGEST_LAYER for n in layer):
        raise InputError(
            f"A layer is two whole numbers from 0 to {_LARGEST_LAYER}, such as 1/0, not {layer}."
        )
