"""A solver's grid in the chip's plane."""

from dataclasses import dataclass

import numpy as np

from prismless.arrays import FloatArray


@dataclass(frozen=True)
class Grid:
    """Square cells with a node at each centre. The out-of-plane field lives on the nodes.

    The outermost `pml_cells` on every side absorb.
    """

    shape: tuple[int, int]
    pitch_um: float
    pml_cells: int
    corner_um: tuple[float, float]
    """The low corner of cell (0, 0)."""

    def edges_um(self, axis: int) -> FloatArray:
        """Cell boundaries along x (0) or y (1), shape (shape[axis] + 1,)."""
        return self.corner_um[axis] + self.pitch_um * np.arange(self.shape[axis] + 1.0)

    def nodes_um(self, axis: int) -> FloatArray:
        """Node positions along x (0) or y (1), shape (shape[axis],)."""
        return self.edges_um(axis)[:-1] + self.pitch_um / 2
