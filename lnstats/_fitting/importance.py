"""Weighted draws from a posterior, by adaptive importance sampling.

Each round draws from a proposal that was fitted to all the draws before it, and every draw is weighted against the
mixture of all the proposals. The points are seeded and quasi-random, so the draws follow the data smoothly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from lnstats._base.types import Array
from lnstats._numerics.roots import bisect

#: The draws in each round. The first few are short, since they only find the posterior's shape.
_ROUNDS = (128,) * 4 + (256,) * 2 + (512,) * 6 + (1024,) * 4
_ENOUGH = 500  # effective draws, which put a 95% limit within about a tenth of a standard error
_LEAST_FITTED = 6  # effective draws for each coordinate of a proposal; weights are tempered to leave so many
_TEMPERINGS = 12  # bisections of the tempering power
_DF = 6  # of a proposal's tails, which must be heavier than the posterior's
_TIED = 0.01  # a difference in a log density
_BENT = 4  # the flattest coordinates, along which a ridge may curve
_CURVED_REACH = 3.0  # standard errors, beyond which a proposal's ridge straightens out


class Proposal(NamedTuple):
    """Student's t around a curved ridge: each coordinate's mean is a quadratic in those before it."""

    coefficients: list[Array]
    scales: Array

    @classmethod
    def standard(cls, count: int) -> "Proposal":
        return cls([0 * _terms(np.zeros((1, k)))[0] for k in range(count)], np.ones(count))

    @classmethod
    def fitted(cls, points: Array, log_weights: Array) -> "Proposal":
        """Regress each coordinate on the earlier ones. One draw's worth of shrinkage steadies the curvatures."""

        def too_few(power: Array) -> Array:
            return np.asarray(effective_size(special.softmax(power * log_weights)) < _least_fitted(points))

        weights = special.softmax(bisect(too_few, 0.0, np.ones(()), _TEMPERINGS) * log_weights)
        size, coefficients, scales = effective_size(weights), [], []
        for k, values in enumerate(points.T):
            terms = _terms(points[:, :k])
            shrinkage = np.diag(np.arange(terms.shape[1]) > k) / size
            coefficients.append(
                np.linalg.lstsq(
                    terms.T * weights @ terms + shrinkage, terms.T * weights @ values, rcond=None
                )[0]
            )
            squares = weights @ (values - terms @ coefficients[-1]) ** 2
            scales.append(np.sqrt(squares / max(1 - terms.shape[1] / size, 0.5)))
        return cls(coefficients, np.array(scales))

    def draw(self, errors: Array) -> Array:
        points = errors * self.scales
        for k, own in enumerate(self.coefficients):
            points[:, k] += _terms(points[:, :k]) @ own
        return points

    def logpdf(self, points: Array) -> Array:
        """Up to a constant that all proposals share."""
        means = np.stack([_terms(points[..., :k]) @ own for k, own in enumerate(self.coefficients)], axis=-1)
        squares = (((points - means) / self.scales) ** 2).sum(axis=-1)
        return -(_DF + len(self.scales)) / 2 * np.log1p(squares / _DF) - np.log(self.scales).sum()


def _least_fitted(points: Array) -> int:
    return _LEAST_FITTED * max(points.shape[-1], _BENT + 1)


def _terms(points: Array) -> Array:
    i, j = np.triu_indices(min(points.shape[-1], _BENT))
    bent = _CURVED_REACH * np.arcsinh(points / _CURVED_REACH)
    return np.concatenate([np.ones((*points.shape[:-1], 1)), points, bent[..., i] * bent[..., j]], axis=-1)


def effective_size(weights: Array) -> float:
    """Return the number of equal draws that are as good as those with these weights, which add up to 1."""
    return float(1 / (weights @ weights))


def weighted_draws(
    log_density: Callable[[Array], Array], images: Callable[[Array], Array], count: int
) -> tuple[Array, Array]:
    """Return points and their weights, for a density that is roughly standard normal in `count` coordinates.

    The flattest coordinates come first. `images` stacks the points with their equivalents under any symmetry.
    """
    uniforms = qmc.Sobol(count + 1, rng=0).random(sum(_ROUNDS))
    proposals, forms, densities, mixture = [Proposal.standard(count)], [], np.empty(0), np.empty(0)
    for size, own in zip(_ROUNDS, np.split(uniforms, np.cumsum(_ROUNDS))):
        radii = np.sqrt(_DF / special.chdtri(_DF, own[:, :1]))
        points = proposals[-1].draw(special.ndtri(own[:, 1:]) * radii)
        densities = np.append(densities, log_density(points))
        forms.append(images(points))
        earlier = [one.logpdf(forms[-1]) + np.log(n) for one, n in zip(proposals[:-1], _ROUNDS)]
        mixture = np.append(mixture, np.logaddexp.reduce(np.reshape(earlier, (-1, size)), initial=-np.inf))
        every = np.concatenate(forms, axis=1)
        latest = proposals[-1].logpdf(every) + np.log(size)
        mixture = np.logaddexp(mixture, np.logaddexp.reduce(latest))
        possible = np.flatnonzero(np.isfinite(log_weights := densities - mixture))
        weights = special.softmax(log_weights[possible]) if possible.size else np.empty(0)
        if possible.size and effective_size(weights) > _ENOUGH:
            break
        # Around a symmetric peak a point's images tie, and rounding must not choose among them.
        likeliest = np.argmax(latest > latest.max(axis=0) - _TIED, axis=0)
        nearest = every[likeliest[possible], possible]
        enough = possible.size > _least_fitted(nearest)
        proposals.append(Proposal.fitted(nearest, log_weights[possible]) if enough else proposals[-1])
    return every[0, possible], weights
