"""Derivatives of a log density in its parameters, from the nodes of the integral that gives the density.

The first derivative is the mean of the log integrand's, weighted by the integrand. The second is the mean of the log
integrand's second derivative, plus the covariance of its first.
"""

from abc import ABC, abstractmethod

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.ascent import Derivatives

_NEGLIGIBLE = 1e-15  # of a point's sum


class Scores(ABC):
    """The density at each of some points is the real part of the sum of the `terms` that it owns, times exp(level)."""

    def __init__(self, owner: Array, terms: Array, level: Array, *places: Array) -> None:
        """`places` are whatever describes each node."""
        self.owner, self.terms, self.places = owner, terms, places
        self.sums = np.bincount(owner, terms.real, level.size)
        self.logpdf = level + np.log(self.sums)

    @abstractmethod
    def coordinates(self, shapes: list[Array], loc: Array, scale: Array) -> list[Array]:
        """Return the coordinates of `derivatives` at other parameters; `loc` is its change over the present scale."""

    @abstractmethod
    def _of_integrand(self, masses: Array, *places: Array) -> tuple[Array, Array]:
        """Return the log integrand's derivatives at some nodes, and its second derivatives summed with these masses."""

    def derivatives(self, weights: Array) -> Derivatives:
        """Return each point's scores, and minus the second derivatives of the weighted sum of the logs."""
        proportions = self.terms * (1 / self.sums).take(self.owner)
        kept = (np.abs(proportions) > _NEGLIGIBLE).nonzero()[0]
        owner, proportions, *places = (part.take(kept) for part in (self.owner, proportions, *self.places))
        masses = proportions * weights.take(owner)
        first, second = self._of_integrand(masses, *places)
        scores = np.array([np.bincount(owner, part, weights.size) for part in (first * proportions).real])
        first -= scores.take(owner, axis=1)
        return scores.T, -((first * masses) @ first.T + second).real
