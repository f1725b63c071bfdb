"""Mixtures of normals that follow a given cdf, by least squares, with ever more components.

Each round adds the candidates that best explain what is left, or splits components.
Levenberg and Marquardt's method then moves them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from lnstats._base.types import Array
from lnstats._numerics.special import TINY, normal_density

_STEPS, _STALLED = 60, 0.985  # of a round; and the ratio of two costs at which it ends sooner
_LONGEST = 1.0  # step: of a log weight, a mean in its deviations, or a log deviation
_TRIALS, _FIRMER = 8, 4.0  # of a step, each with so much more damping
_GROWTH = 8  # beyond so many components, a round adds that fraction more
_POOR = 0.75  # of the last round's misses; a round that leaves more is followed by one of the other kind
_NEGLIGIBLE = 1e-3  # of the tolerance: a weight that is dropped


class Components(NamedTuple):
    log_weights: Array
    mu: Array
    sigma: Array

    @property
    def weights(self) -> Array:
        return special.softmax(self.log_weights)

    def cdf(self, y: Array) -> Array:
        return special.ndtr((y[:, None] - self.mu) / self.sigma) @ self.weights

    def log_means(self, rate: float) -> Array:
        """Return each one's log E exp(rate Y)."""
        return rate * (self.mu + rate * self.sigma**2 / 2)

    def moved(self, step: Array) -> "Components":
        of_weights, of_mu, of_sigma = step.reshape(3, -1)
        return Components(
            self.log_weights + of_weights, self.mu + self.sigma * of_mu, self.sigma * np.exp(of_sigma)
        )


class Goal(NamedTuple):
    """A cdf at rising points. If `weight` is positive, log E exp(rate Y) should also be `log_mean`."""

    y: Array
    cdf: Array
    rate: float = 0.0
    log_mean: float = 0.0
    weight: float = 0.0

    def misses(self, parts: Components) -> Array:
        """Return those of the cdf, and then that of the mean."""
        log_mean = np.logaddexp.reduce(np.log(parts.weights) + parts.log_means(self.rate))
        return np.append(parts.cdf(self.y) - self.cdf, self.weight * (log_mean - self.log_mean))

    def jacobian(self, parts: Components) -> Array:
        weights, z = parts.weights, (self.y[:, None] - parts.mu) / parts.sigma
        below, bells = special.ndtr(z), -weights * normal_density(z)
        of_cdf = np.hstack([weights * (below - (below @ weights)[:, None]), bells, bells * z])
        responsibilities = special.softmax(parts.log_weights + parts.log_means(self.rate))
        spread = self.rate * parts.sigma
        return np.vstack(
            [
                of_cdf,
                self.weight
                * np.concatenate(
                    [responsibilities - weights, responsibilities * spread, responsibilities * spread**2]
                ),
            ]
        )


def growing(goal: Goal, start: Components, tolerance: float, most: int) -> Iterator[Components]:
    """Yield the best mixture of each size that is tried, up to the `most` components."""
    parts, candidates = start, _candidates(goal.y)
    below = special.ndtr((goal.y[:, None] - candidates[0]) / candidates[1])
    splitting, last = False, np.inf
    for _ in range(2 * most):
        parts = _least_squares(goal, parts, np.ones(len(goal.y) + 1))
        # A slight weight may still carry much of the mean.
        leverage = np.maximum(parts.log_means(goal.rate) - goal.log_mean, 0.0)
        kept = parts.weights > _NEGLIGIBLE * tolerance * np.exp(-leverage)
        parts = Components(*(one[kept] for one in parts))
        yield parts
        if (count := len(parts.mu)) >= most:
            return
        more, cost = min(1 + count // _GROWTH, most - count), float(np.linalg.norm(goal.misses(parts)))
        splitting ^= cost > _POOR * last
        parts = _split(goal, parts, more) if splitting else _enlarged(goal, parts, candidates, below, more)
        last = cost


def levelled(goal: Goal, parts: Components, rounds: int) -> Components:
    """Lower the largest miss at the cost of the others, by Lawson's reweighting."""
    emphasis, best = np.ones(len(goal.y) + 1), parts
    for _ in range(rounds):
        sizes = np.abs(goal.misses(parts))
        emphasis *= np.sqrt(0.1 + sizes / sizes.max())
        parts = _least_squares(goal, parts, emphasis / emphasis.max())
        best = min(best, parts, key=lambda one: np.abs(goal.misses(one)).max())
    return best


def _candidates(y: Array) -> tuple[Array, Array]:
    """Return means and deviations that span runs of the points, of every length."""
    lengths = [2**k for k in range(2, len(y).bit_length())]
    runs = [(np.arange(0, len(y) - length, max(length // 4, 2)), length) for length in lengths]
    first, middle, last = (
        np.concatenate([y[starts + k * length // 2] for starts, length in runs]) for k in range(3)
    )
    return middle, np.minimum(middle - first, last - middle)


def _enlarged(
    goal: Goal, parts: Components, candidates: tuple[Array, Array], below: Array, count: int
) -> Components:
    """Add the candidates that gain most when the other components are free to make room."""
    misses, jacobian = goal.misses(parts)[:-1], goal.jacobian(parts)[:-1]
    axes, sizes, _ = np.linalg.svd(jacobian, full_matrices=False)
    # A direction is free as far as a step of usual length along it could make up the present miss.
    freedom = 1 - np.sqrt(1 / (1 + sizes**2 / (misses @ misses + TINY) / 100))
    effects = below - parts.cdf(goal.y)[:, None]
    effects, misses = (one - axes * freedom @ (axes.T @ one) for one in (effects, misses))
    added = []
    for _ in range(count):
        projections, squares = np.maximum(-misses @ effects, 0.0), (effects * effects).sum(axis=0) + TINY
        best = np.argmax(projections * projections / squares)
        unit = effects[:, best] / np.sqrt(squares[best])
        added.append(
            (np.clip(projections[best] / squares[best], TINY, 0.2), candidates[0][best], candidates[1][best])
        )
        effects, misses = effects - np.outer(unit, unit @ effects), misses - unit * (unit @ misses)
    weights, mu, sigma = np.transpose(added)
    return Components(
        np.log(np.append(parts.weights, weights)), np.append(parts.mu, mu), np.append(parts.sigma, sigma)
    )


def _split(goal: Goal, parts: Components, count: int) -> Components:
    """Halve the components around which most is missed, each into two with its mean and variance."""
    bells = parts.weights / parts.sigma * normal_density((goal.y[:, None] - parts.mu) / parts.sigma)
    blame = goal.misses(parts)[:-1] ** 2 @ (bells / (bells.sum(axis=1, keepdims=True) + TINY))
    halved = np.isin(np.arange(len(blame)), np.argsort(blame)[-count:])
    log_weights, apart = parts.log_weights - np.log(2) * halved, parts.sigma * halved / 2
    sigma = np.sqrt(parts.sigma**2 - apart**2)
    pairs = (log_weights, log_weights), (parts.mu - apart, parts.mu + apart), (sigma, sigma)
    return Components(*(np.append(first, second[halved]) for first, second in pairs))


def _least_squares(goal: Goal, parts: Components, emphasis: Array) -> Components:
    """Each step is corrected for the valley's curve, by the miss that its trial leaves."""
    misses = emphasis * goal.misses(parts)
    costs, damping = [misses @ misses], 1.0
    for _ in range(_STEPS):
        jacobian = emphasis[:, None] * goal.jacobian(parts)
        axes, sizes, directions = linalg.svd(
            jacobian, full_matrices=False, check_finite=False, lapack_driver="gesdd"
        )
        along = axes.T @ misses
        for _ in range(_TRIALS):
            # The least damping, from the present one on, that keeps the step short.
            dampings = damping * _FIRMER ** np.arange(30)[:, None]
            factors = sizes / (sizes**2 + dampings * costs[-1] + TINY)
            first = np.argmax(np.abs(factors * along @ directions).max(axis=1) <= _LONGEST)
            inverse, damping = directions.T * factors[first], dampings[first, 0]
            step = -inverse @ along
            expected = misses + jacobian @ step
            left = emphasis * goal.misses(parts.moved(step))
            for _ in range(2):
                if left @ left < (costs[-1] + expected @ expected) / 2:
                    break
                step = step - inverse @ (axes.T @ (left - expected))
                left = emphasis * goal.misses(parts.moved(step))
            if left @ left < costs[-1]:
                parts, misses, damping = parts.moved(step), left, damping / _FIRMER
                break
            damping *= _FIRMER
        costs.append(misses @ misses)
        if len(costs) > 3 and costs[-1] > _STALLED**3 * costs[-4]:
            break
    return parts
