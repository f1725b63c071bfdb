"""The log-likelihood as a function of a chart's coordinates, with derivatives by differences."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.likelihood import log_terms
from lnstats._fitting.numerical.chart import Chart
from lnstats._fitting.sample import Sample


class Trial(NamedTuple):
    """A point, the objective there, and its terms: one for each observation, then the tether's."""

    point: Array
    value: float
    terms: Array


class Model(NamedTuple):
    """A quadratic model of the objective, with the derivatives of each term as rows of `scores`."""

    gradient: Array
    information: Array
    scores: Array

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.gradient).all() and np.isfinite(self.information).all())


@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood, less half the square of a `tether` that holds some quantity near a value."""

    dist: Any
    sample: Sample
    chart: Chart
    tether: Callable[[tuple[float, ...]], float] | None = None

    @property
    def weights(self) -> Array:
        return np.concatenate([self.sample.frequencies, self.sample.counts, [1.0]])

    def at(self, point: Array) -> Trial:
        """Evaluate; the value is -inf wherever it is not finite, so that no search settles on a pole."""
        params = tuple(self.chart.decode(point).values())
        pull = 0.0 if self.tether is None else self.tether(params)
        terms = np.append(log_terms(self.dist, self.sample, params), pull)
        value = terms[:-1] @ self.weights[:-1] - pull * pull / 2
        return Trial(point, float(value) if np.isfinite(value) else -np.inf, terms)

    def rough_model(self, here: Trial, scales: Array) -> Model:
        """Use forward differences, and the outer product of the scores as the information."""
        steps = 1e-6 * scales
        scores = (
            np.array([self.at(here.point + move).terms - here.terms for move in np.diag(steps)]).T / steps
        )
        return Model(self._gradient(here, scores), self.outer_product(scores), scores)

    def exact_model(self, here: Trial, scales: Array) -> Model:
        """Use central differences, and the observed information."""
        steps = 3e-4 * scales
        moves = np.diag(steps)
        ahead, behind = (
            np.array([self.at(here.point + m).terms - here.terms for m in s * moves]) for s in (1, -1)
        )
        scores = (ahead - behind).T / (2 * steps)
        second = np.diag(self._gradient(here, (ahead + behind).T))
        for i, j in combinations(range(len(steps)), 2):
            both = (
                self.at(here.point + moves[i] + moves[j]).terms
                + self.at(here.point - moves[i] - moves[j]).terms
            )
            second[i, j] = second[j, i] = (
                self._gradient(here, both - 2 * here.terms) - second[i, i] - second[j, j]
            ) / 2
        information = np.outer(scores[-1], scores[-1]) - second / np.outer(steps, steps)
        return Model(self._gradient(here, scores), information, scores)

    def outer_product(self, scores: Array) -> Array:
        return (scores.T * self.weights) @ scores

    def scales(self, model: Model) -> Array:
        """Return how far each coordinate can move before a typical term changes by 1, up to 1."""
        scores, weights = model.scores[:-1], self.weights[:-1]
        return 1 / np.clip(np.sqrt(weights @ scores**2 / weights.sum()), 1.0, 1e8)

    def _gradient(self, here: Trial, rates: Array) -> Any:
        return self.weights[:-1] @ rates[:-1] - here.terms[-1] * rates[-1]
