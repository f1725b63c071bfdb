"""Coefficients that run off because their rows are all censored on one side, as at a site with no detects."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from lnstats._base.types import Array

_UNSEEN = 1e-12  # of the largest square: a direction in which rows vary less leaves them all alone, but for rounding
ALONG = 1e-3  # a cosine below which a quantity does not follow a direction


class Separation(NamedTuple):
    """The directions that no row holds back, as columns; and a `heading` among them that only gains."""

    directions: Array
    heading: Array

    def joined(self, other: "Separation") -> "Separation":
        """Put the other's coordinates after these."""
        return Separation(
            linalg.block_diag(self.directions, other.directions), np.append(self.heading, other.heading)
        )


def separating(columns: Array, sides: Array, held: Array) -> Separation:
    """Find the directions that leave the `held` rows alone, and move each other one only to the side where it gains."""
    none = Separation(np.empty((len(columns), 0)), np.zeros(len(columns)))
    if held.all():
        return none
    loose = _null_space(columns, held)
    if not loose.size:
        return none
    # The rows that some loose direction pushes outwards, while it pushes none inwards.
    pushes, kinds = np.unique((sides * (loose.T @ columns)).T.round(9), axis=0, return_inverse=True)
    freed, heading = np.zeros(len(pushes), dtype=bool), np.zeros(len(columns))
    for _ in range(loose.shape[1]):
        move = optimize.linprog(-pushes[~freed].sum(axis=0), -pushes, np.zeros(len(pushes)), bounds=(-1, 1)).x
        if move is None or not (more := ~freed & (pushes @ move > _UNSEEN**0.5)).any():
            break
        freed, heading = freed | more, heading + loose @ move
    return Separation(_null_space(columns, held | ((sides != 0) & ~freed[kinds.ravel()])), heading)


def has_end(jacobian: Array, sides: Array, heading: Array) -> Array:
    """Return whether each quantity, with its row of derivatives, has a limit on its side: not where heading leads."""
    return sides * (jacobian @ heading) / np.linalg.norm(heading) < ALONG * np.linalg.norm(jacobian, axis=1)


def _null_space(columns: Array, rows: Array) -> Array:
    squares, directions = np.linalg.eigh((columns * rows) @ columns.T)
    return directions[:, squares <= _UNSEEN * squares[-1]]
