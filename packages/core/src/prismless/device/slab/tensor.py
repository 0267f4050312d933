"""The inverse permittivity tensor of a patterned slab, averaged over the cells of a Yee grid.

At a sidewall with normal n, E = K·D with K = K_along + (K_across − K_along)·n·nᵀ (Farjadpour and
others, Optics Letters 31, 2972, 2006). A grid that drops K_xy converges only at first order: at
20 px/µm it shifts a silicon pattern's spectrum by about 10 nm.

K_xy lies on the nodes. It acts on the mean of a node's two neighbouring Dy, and half of the result
goes to each neighbouring Ex; likewise from Dx to Ey. The operator is then symmetric, which a stable
run needs (Werner and Cary, Journal of Computational Physics 226, 1085, 2007).
"""

from typing import Any

import autograd.numpy as anp
import numpy as np

from prismless.arrays import FloatArray
from prismless.device.slab.stack import Permittivities

_LIMITER_POWER = 8  # so high that an ordinary sidewall's K_xy is left as it is


def inverse_tensor(
    description: tuple[Any, Any], materials: Permittivities, shares: FloatArray
) -> Any:
    """K_xx at Ex, K_yy at Ey, K_zz at Ez and K_xy on the nodes, shape (4, x, y, heights).

    Args:
        description: the solid fractions around Ex, Ey and the nodes, shape (3, x, y); and the
            normal's n_x², n_y² and n_x·n_y at those places. autograd can differentiate in both.
        materials: the three permittivities.
        shares: from `Layers.shares`, shape (3, heights, 3).
    """
    fraction, normals = (part[..., None] for part in description)
    solid, void = materials.solid, materials.void
    outside = np.array([void, materials.substrate])
    mean = void + fraction * (solid - void)
    harmonic = 1 / (1 / void + fraction * (1 / solid - 1 / void))

    # Ex and Ey run along the slab's faces, and see the mean of ε over a cell's height.
    in_slab, around = shares[0, :, 0], shares[0, :, 1:] @ outside
    along = 1 / (in_slab * mean + around)
    excess = normals * (1 / (in_slab * harmonic + around) - along)
    xx, yy = along[0] + excess[0], along[1] + excess[1]
    zz = shares[2, :, 0] / mean[2] + shares[2, :, 1:] @ (1 / outside)

    # Neighbouring cells can disagree on the normal. Below this limit, K stays positive definite.
    limit_squared = _at_nodes(xx, 0) * _at_nodes(yy, 1)
    overshoot = (excess[2] ** 2 / limit_squared) ** (_LIMITER_POWER // 2)
    return anp.stack([xx, yy, zz, excess[2] / (1 + overshoot) ** (1 / _LIMITER_POWER)])


def _at_nodes(values: Any, axis: int) -> Any:
    """The harmonic mean of the two samples on either side of each node."""
    if axis == 0:
        before = anp.concatenate([values[:1], values[:-1]])
    else:
        before = anp.concatenate([values[:, :1], values[:, :-1]], axis=1)
    return 2 / (1 / before + 1 / values)
