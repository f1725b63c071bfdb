"""The posterior under a penalty, as weighted draws. Its percentiles are limits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import Named
from lnstats._fitting.row_model import RowModel
from lnstats._numerics.points import LARGE_BLOCK, blocks
from lnstats._numerics.roots import bisect

# Weighted draws from a posterior, by adaptive importance sampling.
#
# Each round draws from a proposal that was fitted to all the draws before it, and every draw is weighted against the
# mixture of all the proposals. The points are seeded and quasi-random, so the draws follow the data smoothly.

#: The draws in each round. The first few are short, since they only find the posterior's shape.
_ROUNDS = (128,) * 4 + (256,) * 2 + (512,) * 6 + (1024,) * 4
_ENOUGH = 500  # effective draws, which put a 95% limit within about a tenth of a standard error
_LEAST_FITTED = 6  # effective draws for each coordinate of a proposal; weights are tempered to leave so many
_TEMPERINGS = 12  # bisections of the tempering power
_DF = 6  # of a proposal's tails, which must be heavier than the posterior's
_TIED = 0.01  # a difference in a log density
_BENT = 4  # the flattest coordinates, along which a ridge may curve
_CURVED_REACH = 3.0  # standard errors, beyond which a proposal's ridge straightens out


class CurvedProposal(NamedTuple):
    """Student's t around a curved ridge: each coordinate's mean is a quadratic in those before it."""

    coefficients: list[Array]
    scales: Array

    @classmethod
    def standard(cls, count: int) -> "CurvedProposal":
        return cls([0 * _terms(np.zeros((1, k)))[0] for k in range(count)], np.ones(count))

    @classmethod
    def fitted(cls, points: Array, log_weights: Array) -> "CurvedProposal":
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
    proposals, forms, densities, mixture = [CurvedProposal.standard(count)], [], np.empty(0), np.empty(0)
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
        proposals.append(CurvedProposal.fitted(nearest, log_weights[possible]) if enough else proposals[-1])
    return every[0, possible], weights


# Limits for a law whose parameters a penalty helps to settle: percentiles of the posterior under that penalty.
#
# One set of draws serves every quantity, so the limits are nested in the level and ordered as the quantities are.

# Of z, where the penalty alone settles some direction. Laws that it takes for unusual are then covered too.
_WIDENING = 0.17
_NEGLIGIBLE = 1e-10  # a weight that counts at no level which the draws resolve
_SAME_POINT = 1e-9


class Posterior(NamedTuple):
    """Draws of the parameters as `Model.parameters` gives them, their weights, and the factor for a normal score."""

    params: Named
    weights: Array
    widening: float

    @classmethod
    def around(cls, peak: Peak) -> "Posterior":
        """Take the peak of a model with a penalty. The prior is otherwise flat in its coordinates."""
        model, space, centre, axes = peak.model, peak.space, peak.point, peak.axes
        assert isinstance(model, RowModel) and model.penalty
        # Fix the axes' signs, which rounding would otherwise choose.
        axes = axes * np.copysign(1, np.exp(np.arange(len(axes)) / np.pi) @ axes)
        objective, inverse = model.with_penalty(model.recipe.prior_terms).objective(), np.linalg.inv(axes)

        def mirrors(points: Array) -> Array:
            return np.array([points, *map(space.encode, model.forms.mirrors(space.decode(points)))])

        # Two symmetries may differ only in what the coordinates leave out.
        generic = mirrors(centre + axes.sum(axis=1, keepdims=True).T / np.pi)[:, 0]
        distinct = np.unique(np.round(generic / _SAME_POINT), axis=0, return_index=True)[1]

        def images(moves: Array) -> Array:
            return (mirrors(centre + moves @ axes.T)[np.sort(distinct)] - centre) @ inverse.T

        def log_density(moves: Array) -> Array:
            points, found = centre + moves @ axes.T, np.full(len(moves), -np.inf)
            inside = ((points > space.box[0]) & (points < space.box[1])).all(axis=1)
            inside = np.flatnonzero(inside & model.allows(mirrors(points)).any(axis=0))
            for block in blocks(len(inside), max(1, LARGE_BLOCK // len(objective.weights))):
                found[inside[block]] = objective.terms(points[inside[block]]) @ objective.weights
            return found

        with held_warnings():  # doubt about a stray draw does not touch the limits
            moves, weights = weighted_draws(log_density, images, len(centre))
        information = model.penalty.information(peak.quadratic.scores[len(model.weights) :])
        # In standard errors, a penalty's bias grows as the root of its fraction of the precision.
        bias = np.sqrt(np.clip(np.linalg.eigvalsh(axes.T @ information @ axes)[-1], 0.0, 1.0))
        kept = weights > _NEGLIGIBLE
        return cls(model.parameters(centre + moves[kept] @ axes.T), weights[kept], 1 + _WIDENING * bias)

    def percentiles(self, values: Array, z: Array) -> Array:
        """Take a row of values for each z. A percentile beyond all the draws is infinite."""
        order = np.argsort(values, axis=1)
        values, weights = np.take_along_axis(values, order, axis=1), self.weights[order]
        below, wanted = np.cumsum(weights, axis=1) - weights / 2, special.ndtr(self.widening * z)[:, None]
        after = (below < wanted).sum(axis=1, keepdims=True)
        pair = np.clip(after, 1, len(self.weights) - 1) + np.array([-1, 0])
        (first, last), (low, high) = (np.take_along_axis(array, pair, axis=1).T for array in (below, values))
        between = low + (wanted[:, 0] - first) / (last - first) * (high - low)
        found = np.where(np.isfinite(between), between, np.where(z > 0, high, low))
        return np.where(after[:, 0] % len(self.weights), found, np.copysign(np.inf, z))
