"""A design matrix in orthonormal form, so that a search sees neither its units nor its offsets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array
from lnstats._data.columns import Table, coded, coded_names
from lnstats._numerics.batches import blocks
from lnstats._numerics.special import EPS

INTERCEPT = "Intercept"
FARTHEST_COEFFICIENT = 1e9  # limit of a search, in the deviations of a row
EXACT_FIT = 1e-12  # of the values' size; residuals so small are rounding
_COLLINEAR = 1e-8  # of a column, left unexplained by the others; its coefficient would keep half its digits
_ROUNDINGS = 30  # of a column's own values, which an offset makes coarse
_MOST_ENTRIES = 10**9  # of a design matrix, which is then 8 GB
_INVOLVED = 1e-6  # a smaller part in a dependence is rounding


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal `columns` under the rows' weights, of which the first is 1. Each lies along the last axis."""

    names: list[str]
    columns: Array
    #: Takes a coefficient for each of the columns to those that have the names.
    to_named: Array
    #: The named coefficients that add 1 to every row.
    unit: Array
    #: Of the covariates that vary: their places among those `coded`, their means, the map to the columns, and back.
    varying: list[int]
    centres: Array
    rotation: Array
    factor: Array

    @classmethod
    def of(cls, table: Table, weights: Array, title: str) -> "Basis":
        """An intercept is added unless a column is constant."""
        names, size = coded_names(table), np.count_nonzero(weights)
        if not names:
            none = np.empty((0, 0))
            return cls(
                [INTERCEPT], np.ones((1, len(weights))), np.eye(1), np.ones(1), [], np.empty(0), none, none
            )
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

        rotation, added = inverse / ranges[:, None], not constant
        names, unit = [INTERCEPT] * added + names, np.zeros(len(columns))
        unit[constant or 0] = 1 / most[constant[0]] if constant else 1.0
        to_named = np.outer(unit, np.append(1.0, -centres @ rotation))
        to_named[[k + added for k in varying], 1:] = rotation
        return cls(names, columns, to_named, unit, varying, centres, rotation, triangle[1:, 1:] * ranges)

    @property
    def intercept(self) -> str:
        """The name of the constant column."""
        return self.names[np.abs(self.unit).argmax()]

    def take(self, rows: Array) -> "Basis":
        return replace(self, columns=self.columns[:, rows])

    def project(self, table: Table, count: int) -> Array:
        """Return a row of the columns' values for each of `count` new rows."""
        raw, found = coded(table), np.ones((count, len(self.columns)))
        for place, k in enumerate(self.varying):
            found[:, place + 1] = raw[k] - self.centres[place]
        found[:, 1:] = found[:, 1:] @ self.rotation
        return found

    def from_named(self, coefficients: Array) -> Array:
        """Invert `to_named`, whose rows may differ in size by any factor."""
        slopes = coefficients[self.unit == 0]
        level = (coefficients[self.unit != 0] / self.unit[self.unit != 0])[0] + self.centres @ slopes
        return np.append(level, self.factor @ slopes)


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
