"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952) on a block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import InputError
from sddroot.core.maps import Matrix
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint

Preconditioner: TypeAlias = Callable[[Block], Block]

# Steps before the rate of convergence is trusted.
_GRACE = 10


@dataclass(frozen=True)
class Iterate:
    x: Block
    steps: int
    converged: bool


class IndefiniteError(InputError):
    """The iteration met a direction of negative curvature."""


def conjugate_gradients(
    matrix: Matrix,
    precondition: Preconditioner,
    b: Block,
    rtol: float | Array,
    max_steps: int,
    *,
    energy: bool = False,
    impatient: bool = False,
) -> Iterate:
    """Iterate until each column's residual has shrunk by `rtol`. A finished column changes no more.

    With `energy` the residual is measured in the preconditioner's norm, which tracks the error in M's norm.
    With `impatient` the iteration ends as soon as its rate so far would not finish within `max_steps`.
    """
    x, direction, residual = blocks.zeros_like(b), blocks.zeros_like(b), blocks.scaled(b, 1.0)
    goal = np.broadcast_to(np.square(rtol), b.shape[1])
    rho, first_rho, first_size = np.ones(b.shape[1]), None, blocks.dot(b, b)
    active = first_size > 0
    for steps in range(max_steps + 1):
        checkpoint()
        if not energy:
            active &= ~(blocks.dot(residual, residual) <= goal * first_size)
            if not active.any():
                break
        z = precondition(residual)
        rho, previous_rho = blocks.dot(residual, z), rho
        first_rho = rho if first_rho is None else first_rho
        if energy:
            active &= ~(np.abs(rho) <= goal * first_rho)
        if not active.any() or steps == max_steps or not (rho[active] > 0).all():
            break
        if (
            impatient
            and steps >= _GRACE
            and (rho > first_rho * goal ** ((steps - 3) / max_steps))[active].any()
        ):
            break
        blocks.combine(direction, active.astype(float), z, _ratio(rho, previous_rho, active))
        image = matrix @ direction
        curvature = blocks.dot(direction, image)
        if not (curvature[active] > 0).all():
            if isinstance(matrix, Split) and matrix.cancels:
                _require_rounding(matrix, direction, curvature)
            break
        length = _ratio(rho, curvature, active)
        blocks.combine(x, length, direction)
        blocks.combine(residual, -length, image)
    return Iterate(x, steps, not active.any())


def _require_rounding(split: Split, direction: Block, curvature: Array) -> None:
    """Refuse a curvature that is more negative than rounding alone can make it look."""
    if (curvature < -1e-12 * blocks.dot(direction, blocks.scaled(direction, split.diagonal))).any():
        raise IndefiniteError(
            "the matrix is not positive definite: x·Mx < 0 for some x.",
            "Add to its diagonal, or check its signs.",
        )


def _ratio(top: Array, bottom: Array, active: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=active)
