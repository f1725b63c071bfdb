"""Second-order expansions around many points, from one call of a function that takes arrays of points."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array


class Expansion(NamedTuple):
    """For each point, a function's value and derivatives, in units of the steps that were given."""

    value: Array
    gradient: Array
    hessian: Array


class Stencil:
    """The points at which to evaluate, shaped (point, offset, coordinate). They stay within the box."""

    def __init__(self, points: Array, steps: Array, box: tuple[Array, Array]) -> None:
        centres = np.clip(points, box[0] + steps, box[1] - steps)
        self.origins, self.steps = points, steps
        self.back = (points - centres) / steps
        self.points = centres[:, None] + steps[:, None] * offsets(points.shape[1])

    def expand(self, values: Array) -> Expansion:
        """Take a function's values at those points."""
        count = self.back.shape[1]
        changes = values[:, 1:] - values[:, :1]
        ahead, behind = changes[:, : changes.shape[1] // 2], changes[:, changes.shape[1] // 2 :]
        gradient, hessian = (ahead - behind)[:, :count] / 2, second_differences(ahead + behind, count)
        turn = applied(hessian, self.back)
        return Expansion(values[:, 0] + dot(gradient + turn / 2, self.back), gradient + turn, hessian)

    def jacobian(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return the values of a function with several components, and their derivatives along the last axis."""
        count = self.back.shape[1]
        behind = 1 + (self.points.shape[1] - 1) // 2
        values = function(self.points[:, np.r_[: count + 1, behind : behind + count]])
        jacobian = np.swapaxes(values[:, 1 : count + 1] - values[:, count + 1 :], 1, 2) / 2
        return values[:, 0] + applied(jacobian, self.back), jacobian


@cache
def offsets(count: int) -> Array:
    """Return the centre, a step along each coordinate and each pair, and the same steps backwards."""
    single, (i, j) = np.eye(count), _pairs(count)
    ahead = np.vstack([single, single[i] + single[j]])
    return np.vstack([np.zeros(count), ahead, -ahead])


@cache
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


def second_differences(sums: Array, count: int) -> Array:
    """Return their matrices, from the changes ahead and behind added up, which run along the last axis."""
    matrices, (i, j) = sums[..., :count, None] * np.eye(count), _pairs(count)
    matrices[..., i, j] = matrices[..., j, i] = (sums[..., count:] - sums[..., i] - sums[..., j]) / 2
    return matrices


def dot(first: Array, second: Array) -> Array:
    """Multiply two stacks of vectors."""
    return (first * second).sum(axis=-1)


def applied(matrices: Array, vectors: Array) -> Array:
    """Multiply a stack of matrices by one of vectors."""
    return dot(matrices, vectors[..., None, :])
