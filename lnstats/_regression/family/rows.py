"""The rows of a regression with any family, arranged for its search."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from lnstats._base.types import Array, lazy
from lnstats._data.observations import Observations
from lnstats._data.ties import Ties
from lnstats._fitting.request import Named
from lnstats._fitting.separation import Separation
from lnstats._fitting.summary import NORMAL_IQR
from lnstats._regression.inputs import Inputs
from lnstats._regression.problem import Regression

_UNMOVED = 1e-7  # by a direction of separation, but for rounding
_LONG, _ROWS_AT_ONCE = 5000, 2**15  # rows; each block builds the family's tables anew


@dataclass(frozen=True, eq=False)
class FamilyRows(Regression):
    """The rows of its `data` are in the order of their kinds."""

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        dist, on, fixed = inputs.response
        given = inputs.data
        request = inputs.response.request(inputs.method)
        data = given.opened(fixed.get("loc", 0.0)) if on == "scale" and dist.a == 0 else given
        problem = cls(dist, given, data, request, 0.0, inputs, inputs.bases(), np.s_[:], 0.0)
        basis, of_sigma = problem.bases
        if problem.has_level:
            # The centre is that of the rows which do not run off, so that the baseline does not run off with them.
            stay = (np.abs(problem.rows.mean @ problem.separated.directions) < _UNMOVED).all(axis=1)
            weights = data.frequencies * (stay if stay.any() else 1)
            centres = basis.centres + np.average(basis.columns[1:], 1, weights) @ basis.factor
            origin = data.ceiling - request.fixed.get("loc", 0.0) if on == "loc" else 0.0
            offset = float(np.average(problem.rows.offset, 0, weights))
        else:  # the intercept is then the caller's own
            centres, origin, offset = 0 * basis.centres, 0.0, 0.0
        source, data = problem.recipe.evaluable(data.shifted(origin), request)
        if problem.spreads_heaps:
            rows, data = Ties(data, problem.floor).spread()
            source = source[rows]
        order = np.argsort(_kinds(data).astype(np.int8), kind="stable")
        bases = (basis.centred_at(centres), of_sigma)
        return cls(dist, given, data.take(order), request, origin, inputs, bases, source[order], offset)

    @property
    def spreads_heaps(self) -> bool:
        return self.request.method != "mle" and self.recipe.penalizes(self.request)

    @lazy
    def columns(self) -> Array:
        """A row for each slope."""
        return np.ascontiguousarray(self.rows.mean[:, 1:].T)

    @lazy
    def separation(self) -> Separation:
        """That of the slopes."""
        directions, pushes = (part[1 * self.has_level :] for part in self.separated)
        return Separation(np.linalg.qr(directions)[0], pushes)

    def unit(self, params: Named) -> float:
        """Return the change in the predictor that moves a row by about its deviation."""
        lower, middle, upper = self.dist.ppf(
            [0.25, 0.5, 0.75], *(params[name] for name in self.request.names[:-2])
        )
        spread = (upper - lower) / NORMAL_IQR
        unit = spread * params["scale"] if self.on == "loc" else spread / max(abs(middle), spread)
        # A family's quantiles may fail where a shape runs off.
        return unit if 0 < unit < np.inf else self.summary.spread if self.on == "loc" else 1.0

    @lazy
    def sketch(self) -> Self:
        """Enough of the rows for a start."""
        count = len(self.data.low)
        if count <= _LONG:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(count, _LONG // 3, replace=False)))

    @lazy
    def blocks(self) -> list[Self]:
        """The rows in order. A long sample's are cut up, and need no masks where a block has only one kind."""
        if (count := len(self.data.low)) <= _LONG:
            return [self]
        firsts = np.searchsorted(np.maximum.accumulate(_kinds(self.data)), range(4))
        cuts = np.unique([*firsts, *range(0, count, _ROWS_AT_ONCE), count])
        return [self.take(slice(*ends)) for ends in pairwise(cuts)]


def _kinds(data: Observations) -> Array:
    """Number the rows that are exact, bounded, open below, and open above."""
    return ~data.exact * (1 + np.isinf(data.low) + 2 * np.isinf(data.high))
