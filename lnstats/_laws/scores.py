"""Derivatives of a log density in its parameters, from the nodes of the integral that gives the density.

The nodes stay where they are as the parameters change. The first derivative is the mean of the log integrand's,
weighted by the integrand. The second is the mean of the log integrand's second derivative, plus the covariance of
its first. A family chooses coordinates in which those are simple.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._laws.law import Law
from lnstats._numerics.ascent import Derivatives
from lnstats._numerics.node_counts import Nodes

_NEGLIGIBLE = 1e-15  # of a point's sum


class Scores(NamedTuple):
    """The density at each of some points is in proportion to the real part of the sum of its terms."""

    logpdf: Array
    nodes: Nodes
    #: From the point that each node serves and what describes it, the log integrand's derivative in each coordinate.
    statistics: Callable[..., list[Array]]
    #: From the shapes, the change in loc over the present scale, and the ratio of the scales. One more than the
    #: statistics: the last is the log of a constant factor.
    coordinates: Callable[..., list[Array]]
    #: From the weighted sums of the scores, that of the log integrand's second derivatives.
    curvature: Callable[..., Values] = lambda *_: 0.0

    def derivatives(self, weights: Array) -> Derivatives:
        """Return each point's scores, and minus the second derivatives of the weighted sum of the logs."""
        flat = ((rows[None].repeat(len(terms), axis=0), terms, *rest) for rows, terms, *rest in self.nodes)
        owner, terms, *places = (np.concatenate(parts, axis=None) for parts in zip(*flat))
        proportions = terms * (1 / np.bincount(owner, terms.real)).take(owner)
        kept = (np.abs(proportions) > _NEGLIGIBLE).nonzero()[0]
        owner, proportions, *places = (part.take(kept) for part in (owner, proportions, *places))
        statistics = np.array(self.statistics(owner, *places))
        scores = np.array([np.bincount(owner, part) for part in (statistics * proportions).real])
        statistics -= scores.take(owner, axis=1)
        covariance = ((statistics * (proportions * weights.take(owner))) @ statistics.T).real
        scores = np.vstack([scores, np.ones(weights.size)])
        return scores.T, -np.pad(covariance, (0, 1)) - self.curvature(*scores @ weights)


class ScoredLaw(Law):
    """A law whose `gradient` a fit should use. Differences of a plain closed form would be as cheap."""

    def has_gradients(self) -> bool:
        """Whether that holds at these shapes."""
        return True

    def scores(self, x: Array, placed: bool) -> Scores | None:
        """Return the log density's derivatives at points inside the support, if the kernel's nodes give them.

        They must cover loc and scale too, unless those are `placed` for good. Called for scalar parameters only.
        """
        return None
