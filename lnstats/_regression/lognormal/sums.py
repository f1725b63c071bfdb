"""A regression's log-likelihood and its analytic derivatives, summed over one part of its rows at a time."""

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.differences import Expansion
from lnstats._regression.lognormal.groups import (
    U_MEAN,
    U_MEAN_MEAN,
    U_MEAN_SPREAD,
    UU_MEAN_MEAN,
    Averages,
    Groups,
)
from lnstats._regression.lognormal.normal_scale import Estimate, NormalScale
from lnstats._regression.lognormal.rows import (
    MEAN,
    MEAN_MEAN,
    MEAN_SPREAD,
    SPREAD,
    SPREAD_SPREAD,
    VALUE,
)


class Sums:
    """Takes stacks of estimates."""

    def __init__(self, scale: NormalScale) -> None:
        self.scale, self.grouped = scale, scale.groups is not None
        self.means, self.linear = len(scale.mean), len(scale.mean) + len(scale.spread)

    def expansion(self, index: int, estimate: Estimate) -> Expansion:
        """Return one part's log-likelihood, with derivatives in the coefficients and the deviation between groups."""
        part, averages = self.scale.parts[index], self._averages(index, estimate, scatter=True)
        terms, count = averages.terms, self.linear + self.grouped
        terms *= part.weights
        mean, spread, between = slice(self.means), slice(self.means, self.linear), self.linear
        gradient, information = np.empty((len(terms[0]), count)), np.empty((len(terms[0]), count, count))
        gradient[:, mean], gradient[:, spread] = terms[MEAN] @ part.mean.T, terms[SPREAD] @ part.spread.T
        information[:, mean, mean] = _gram(part.mean, terms[MEAN_MEAN], part.mean)
        information[:, spread, mean] = mixed = _gram(part.spread, terms[MEAN_SPREAD], part.mean)
        information[:, mean, spread] = mixed.swapaxes(1, 2)
        information[:, spread, spread] = _gram(part.spread, terms[SPREAD_SPREAD], part.spread)
        if self.grouped:
            gradient[:, between] = terms[U_MEAN].sum(axis=1)
            information[:, between] = information[:, :, between] = np.column_stack(
                [
                    terms[U_MEAN_MEAN] @ part.mean.T,
                    terms[U_MEAN_SPREAD] @ part.spread.T,
                    terms[UU_MEAN_MEAN].sum(axis=1),
                ]
            )
        return Expansion(averages.values, gradient, averages.scatter - information)

    def sample_space_gradient(self, index: int, peak: Estimate, here: Estimate, owners: Array) -> Array:
        """Return the change at each point `here`, as the rows follow each parameter from the peak that owns it."""
        part, terms = self.scale.parts[index], self._averages(index, here).terms
        # To shift or stretch a row is to move its law the other way.
        terms *= -part.weights
        offsets = (here.mean - peak.mean[owners]) @ part.mean
        stretched, by_between = terms[SPREAD] + terms[MEAN] * offsets, []
        if self.scale.sizes is not None:
            shifted = (
                terms[MEAN] * self._averages(index, peak).effects.repeat(self.scale.sizes, axis=1)[owners]
            )
            stretched += here.between[:, None] * terms[U_MEAN] - peak.between[owners, None] * shifted
            by_between = [shifted.sum(axis=1)]
        by_spread = stretched @ part.spread.T / np.exp(peak.spread[owners, :1])
        return np.column_stack([terms[MEAN] @ part.mean.T, by_spread, *by_between])

    def effects(self, estimate: Estimate) -> Array:
        """Return the mean of each group's intercept given its rows, for one estimate."""
        mean, spread, between, closeness = estimate
        stacked = Estimate(mean[None], spread[None], np.atleast_1d(between), closeness)
        return between * self._averages(0, stacked).effects[0]

    def _averages(self, index: int, estimate: Estimate, scatter: bool = False) -> Averages:
        """Without groups there is nothing to average over."""
        part, (rows, log_jacobian) = self.scale.parts[index], self.scale.rows(index, estimate.closeness)
        mean, log_sigma = estimate.mean @ part.mean, np.dot(estimate.spread, part.spread)
        if (sizes := self.scale.sizes) is None:
            terms = rows.terms(mean, log_sigma)
            return Averages(terms, terms[VALUE] @ part.weights + log_jacobian, np.zeros(()), np.zeros(()))
        columns = [*((MEAN, x) for x in part.mean), *((SPREAD, x) for x in part.spread)] if scatter else []
        found = Groups(rows, part.weights, sizes, mean, log_sigma, estimate.between).averages(columns)
        return found._replace(values=found.values + log_jacobian)


def _gram(first: Array, factors: Array, second: Array) -> Array:
    return (first * factors[:, None]) @ second.T
