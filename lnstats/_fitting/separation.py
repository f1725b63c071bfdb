"""Directions in which a likelihood has no maximum, as where a site has no detects and its coefficient runs off."""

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

    @classmethod
    def none(cls, coordinates: int) -> "Separation":
        return cls(np.empty((coordinates, 0)), np.zeros(coordinates))

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.directions.shape[1]

    def padded(self, before: int, after: int) -> "Separation":
        """Return the same among more coordinates."""
        if not self.count:
            return self.none(before + len(self.heading) + after)
        return Separation(
            np.pad(self.directions, ((before, after), (0, 0))), np.pad(self.heading, (before, after))
        )

    def joined(self, other: "Separation") -> "Separation":
        """Add the other's directions, which are in the same coordinates."""
        return Separation(np.hstack([self.directions, other.directions]), self.heading + other.heading)

    def removed_from(self, information: Array) -> Array:
        """Return it with no curvature in these directions."""
        if not self.count:
            return information
        rest = linalg.null_space(self.directions.T)
        return rest @ (rest.T @ information @ rest) @ rest.T

    def moves(self, jacobian: Array) -> Array:
        """Return whether each quantity, with its row of derivatives, runs off too."""
        return np.linalg.norm(jacobian @ self.directions, axis=1) > ALONG * np.linalg.norm(jacobian, axis=1)

    def has_end(self, jacobian: Array, sides: Array) -> Array:
        """Return whether each still has a limit on its side: not where the heading leads, nor if there is none."""
        heading = self.heading / np.linalg.norm(self.heading)
        return sides * (jacobian @ heading) < ALONG * np.linalg.norm(jacobian, axis=1)


def separating(columns: Array, sides: Array, held: Array) -> Separation:
    """Find the directions that leave the `held` rows alone, and move each other one only to the side where it gains."""
    none = Separation.none(len(columns))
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


def _null_space(columns: Array, rows: Array) -> Array:
    squares, directions = np.linalg.eigh((columns * rows) @ columns.T)
    return directions[:, squares <= _UNSEEN * squares[-1]]
