"""A design matrix in orthonormal form, which hides its units and offsets from a search, and what it predicts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array, Values
from lnstats._data.columns import Columns, coded, coded_names
from lnstats._fitting.model import Separation
from lnstats._fitting.request import Named
from lnstats._numerics.points import blocks
from lnstats._numerics.special import EPS

_UNSEEN = 1e-12  # of the largest square: a direction in which rows vary less leaves them all alone, but for rounding
INTERCEPT = "Intercept"
FARTHEST_COEFFICIENT = 1e9  # limit of a search, in the deviations of a row
EXACT_FIT = 1e-12  # of the values' size; residuals so small are rounding
_COLLINEAR = 1e-8  # of a column, left unexplained by the others; its coefficient would keep half its digits
_ROUNDINGS = 30  # of a column's own values, which an offset makes coarse
_MOST_ENTRIES = 10**9  # of a design matrix, which is then 8 GB
_INVOLVED = 1e-6  # a smaller part in a dependence is rounding


@dataclass(frozen=True, eq=False)
class Basis:
    """The first of the `columns` is 1, and the others are orthonormal under the rows' weights.

    Each lies along the last axis. Their coefficients are a *level*, which holds at the `centres`, and the *slopes*.
    """

    names: list[str]
    columns: Array
    #: The named coefficients that add 1 to every row.
    unit: Array
    #: Of the covariates that vary: their places among those `coded`, their centres, the map to the columns, and back.
    varying: list[int]
    centres: Array
    rotation: Array
    factor: Array

    @classmethod
    def of(cls, table: Columns, weights: Array, title: str) -> "Basis":
        """An intercept is added unless a column is constant."""
        names, size = coded_names(table), np.count_nonzero(weights)
        if not names:
            none = np.empty((0, 0))
            return cls([INTERCEPT], np.ones((1, len(weights))), np.ones(1), [], np.empty(0), none, none)
        if len(names) >= size or len(names) * size > _MOST_ENTRIES:
            widest = max(table, key=lambda name: len(table[name].levels or ()))
            cause = f": {widest!r} has {len(table[widest].levels or ())} categories" * bool(
                table[widest].levels
            )
            raise UnfittableError(
                f"`{title}` needs {len(names)} coefficients, too many for {size} rows{cause}."
            )
        raw = np.array(coded(table), dtype=float).reshape(len(names), len(weights))
        least, most = raw.min(axis=1), raw.max(axis=1)
        constant = np.flatnonzero((least == most) & (most != 0))[:1].tolist()
        varying = [k for k in range(len(names)) if k not in constant]
        proportions, ranges = weights / weights.sum(), np.where(most > least, most - least, 1.0)[varying]
        centres, columns = (raw @ proportions)[varying], np.ones((len(varying) + 1, len(weights)))
        columns[1:] = (raw[varying] - centres[:, None]) / ranges[:, None]
        triangle = _triangle(columns, np.sqrt(proportions))
        floors = _ROUNDINGS * EPS * np.abs(centres) / ranges
        _refuse_collinear(triangle, floors, [INTERCEPT, *(names[k] for k in varying)], title)
        inverse = np.linalg.inv(triangle[1:, 1:])
        columns[1:] = inverse.T @ columns[1:]

        names, unit = [INTERCEPT] * (not constant) + names, np.zeros(len(columns))
        unit[constant or 0] = 1 / most[constant[0]] if constant else 1.0
        return cls(
            names, columns, unit, varying, centres, inverse / ranges[:, None], triangle[1:, 1:] * ranges
        )

    @property
    def intercept(self) -> str:
        """The name of the constant column."""
        return self.names[np.abs(self.unit).argmax()]

    @property
    def zero(self) -> Array:
        """The columns but the first, where every covariate is 0."""
        return -self.centres @ self.rotation

    @property
    def to_named(self) -> Array:
        """Takes the level and the slopes to the coefficients that have the names."""
        matrix = np.outer(self.unit, np.append(1.0, self.zero))
        matrix[self.unit == 0, 1:] = self.rotation
        return matrix

    def centred_at(self, centres: Array) -> "Basis":
        """Return the basis whose level holds at these values of the covariates."""
        move = np.append(0.0, (centres - self.centres) @ self.rotation)
        return replace(self, columns=self.columns - move[:, None], centres=centres)

    def without(self, names: list[str], weights: Array) -> "Basis":
        """Return the basis that leaves these coefficients at 0. If one is the intercept, the level becomes that."""
        if not (dropped := np.isin(self.names, names)).any():
            return self
        basis = self.centred_at(0 * self.centres) if self.intercept in names else self
        turn = np.linalg.qr(self.factor[:, ~dropped[self.unit == 0]])[0]
        columns = turn.T @ basis.columns[1:]
        triangle = _triangle(columns, np.sqrt(weights / weights.sum()))
        inverse = np.linalg.inv(triangle)
        return replace(
            basis,
            columns=np.vstack([basis.columns[:1], inverse.T @ columns]),
            rotation=self.rotation @ turn @ inverse,
            factor=triangle @ turn.T @ self.factor,
        )

    def project(self, table: Columns, count: int) -> Array:
        """Return a row of the columns' values for each of `count` new rows."""
        raw, found = coded(table), np.ones((count, len(self.columns)))
        for place, k in enumerate(self.varying):
            found[:, place + 1] = raw[k] - self.centres[place]
        found[:, 1:] = found[:, 1:] @ self.rotation
        return found


def _triangle(columns: Array, factors: Array) -> Array:
    """Return the square R of the QR decomposition, from a block of rows at a time."""
    triangle: Any = np.zeros((len(columns), len(columns)))
    for block in blocks(len(factors)):
        triangle = np.linalg.qr(np.hstack([triangle.T, columns[:, block] * factors[block]]).T, mode="r")
    return triangle


def _refuse_collinear(triangle: Array, floors: Array, names: list[str], title: str) -> None:
    sizes = np.linalg.norm(triangle[1:], axis=0)
    dependent = np.abs(np.diag(triangle))[1:] <= np.maximum(_COLLINEAR * sizes[1:], floors)
    if dependent.any():
        k = dependent.argmax() + 1
        parts = np.abs(np.linalg.solve(triangle[:k, :k], triangle[:k, k])) * sizes[:k]
        others = [repr(name) for name, part in zip(names, parts) if part > _INVOLVED * sizes[k]]
        how = f"a linear function of {', '.join(others):.200}" if others else "constant"
        raise UnfittableError(
            f"The columns of `{title}` are collinear: {names[k]!r} is {how}, so it has no effect of its own. Drop it."
        )


# Directions in which censored rows only gain.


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


# How covariates move one of a family's parameters: they add to loc, and to the log of any other.


class Predictor(NamedTuple):
    """The parameter `on` has its own value at the basis's centres, and each other column has a slope."""

    on: str
    basis: Basis
    #: What the intercept has beyond that level and the slopes' part: an origin, less an offset.
    shift: float = 0.0

    @property
    def slopes(self) -> list[str]:
        """Their names, which no family's parameter can have."""
        return [f"{self.on}:{k}" for k in range(len(self.basis.columns) - 1)]

    def stacked(self, params: Named) -> Array:
        """Return the slopes along a last axis."""
        slopes = [params[name] for name in self.slopes]
        return np.stack(slopes, axis=-1) if slopes else np.empty(0)

    def at(self, params: Named, columns: Array) -> Values:
        """Return the change in rows that have the basis's columns along their last axis."""
        return np.einsum("...k,...k->...", self.stacked(params), columns[..., 1:])

    def moved(self, value: Values, change: Values) -> Values:
        return value + change if self.on == "loc" else value * np.exp(change)

    def to_intercept(self, slopes: Array) -> Values:
        """Return the change to where every covariate is 0."""
        return self.shift + slopes @ self.basis.zero

    def coefficients(self, value: Values, slopes: Array, change: Values) -> Array:
        """Return the named ones along a last axis. The intercept is the level of this value, after this change."""
        unit, intercept = self.basis.unit, (value if self.on == "loc" else np.log(value)) + change
        return np.where(unit != 0, np.multiply.outer(intercept, unit), slopes @ self.basis.to_named[:, 1:].T)

    def parts(self, coefficients: Array) -> tuple[Values, Array]:
        """Return the intercept and the slopes that those stand for."""
        unit = self.basis.unit
        intercept = coefficients[..., unit != 0][..., 0] / unit.sum()
        return intercept, coefficients[..., unit == 0] @ self.basis.factor.T

    def value(self, level: Values) -> Values:
        """Return the parameter whose level this is."""
        return level if self.on == "loc" else np.exp(level)
