"""Directions in which a likelihood has no maximum, as where a site has no detects and its coefficient runs off."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from lnstats._base.types import Array

_UNSEEN = 1e-12  # of the largest square: a direction in which rows vary less leaves them all alone, but for rounding
ALONG = 1e-3  # a cosine below which a quantity does not follow a direction


class Separation(NamedTuple):
    """The directions that no row holds back. A move among them only gains if it goes against none of the `pushes`.

    Both are columns. Without pushes the likelihood is flat there.
    """

    directions: Array
    pushes: Array

    @classmethod
    def none(cls, coordinates: int) -> "Separation":
        return cls(np.empty((coordinates, 0)), np.empty((coordinates, 0)))

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.directions.shape[1]

    def padded(self, before: int, after: int) -> "Separation":
        """Return the same among more coordinates."""
        if not self.count:
            return self.none(before + len(self.directions) + after)
        return Separation(*(np.pad(part, ((before, after), (0, 0))) for part in self))

    def joined(self, other: "Separation") -> "Separation":
        """Add the other's directions, which are in the same coordinates."""
        return Separation(*map(np.hstack, zip(self, other)))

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
        """Return whether each still has a limit on its side: if every move that way goes against some push."""
        if not self.pushes.size:
            return np.zeros(len(sides), dtype=bool)
        inwards = np.nan_to_num(-sides[:, None] * jacobian @ self.directions @ self.directions.T)
        distinct, which = np.unique(inwards, axis=0, return_inverse=True)
        unopposed = np.array([optimize.nnls(self.pushes, one)[1] for one in distinct])[which.ravel()]
        return unopposed < ALONG * np.linalg.norm(jacobian, axis=1)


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
    freed = np.zeros(len(pushes), dtype=bool)
    for _ in range(loose.shape[1]):
        move = optimize.linprog(-pushes[~freed].sum(axis=0), -pushes, np.zeros(len(pushes)), bounds=(-1, 1)).x
        if move is None or not (more := ~freed & (pushes @ move > _UNSEEN**0.5)).any():
            break
        freed = freed | more
    directions = _null_space(columns, held | ((sides != 0) & ~freed[kinds.ravel()]))
    return Separation(directions, directions @ directions.T @ loose @ pushes[freed].T)


def _null_space(columns: Array, rows: Array) -> Array:
    squares, directions = np.linalg.eigh((columns * rows) @ columns.T)
    return directions[:, squares <= _UNSEEN * squares[-1]]
