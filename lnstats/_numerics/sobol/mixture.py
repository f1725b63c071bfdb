"""A Gaussian mixture that learns where a tail's probability lies, for importance sampling."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from lnstats._base.types import Array
from lnstats._numerics.special import TINY

_WIDE_SHARE = 0.08  # of the points; it bounds every weight
_EVEN_SHARE = 0.1  # spread over the components, so that a refit starves none
_MOST_NARROWING = 1e-4  # of a variance in one step, lest a few heavy points collapse it
_DROPPED = 0.003  # of an even share; a component with less is not worth its cost
_LEAST_LOG = -300.0  # lower exponentials change nothing, and are slow


@dataclass(frozen=True)
class Proposal:
    """Components with their own means and a common diagonal scale.

    One more component, never narrower than a standard normal, keeps the weights bounded.
    """

    means: Array
    shares: Array
    scale: Array

    @classmethod
    def even(cls, means: Array, scale: Array) -> "Proposal":
        """Give every component the same share."""
        return cls(means, np.full(len(means), 1 / len(means)), scale)

    @property
    def centre(self) -> Array:
        return self.shares @ self.means

    @property
    def _wide_scale(self) -> Array:
        return np.maximum(self.scale, 1) * (1 + 1 / np.sqrt(len(self.scale) + 8))

    def draw(self, uniform: Array) -> tuple[Array, Array]:
        """Return points, and the ratio of the standard normal density to this one at each.

        The first column of `uniform` picks the component.
        """
        component = np.searchsorted(np.cumsum(self.shares) * (1 - _WIDE_SHARE), uniform[:, 0])
        wide = component == len(self.shares)
        normal = ndtri(uniform[:, 1:])
        points = normal * self.scale + self.means[np.where(wide, 0, component)]
        points[wide] = normal[wide] * self._wide_scale + self.centre
        parts, top = self._components(points)
        narrow = np.log(parts.sum(axis=1) * (1 - _WIDE_SHARE)) + top + _log_normal(points, self.scale)
        broad = np.log(_WIDE_SHARE) + _log_normal(points - self.centre, self._wide_scale)
        return points, np.exp(_log_normal(points, np.ones(1)) - np.logaddexp(narrow, broad))

    def refit(self, points: Array, weights: Array) -> "Proposal":
        """Take one EM step towards weighted points, moving each parameter only as far as they justify."""
        weights = weights / weights.sum()
        sample_size, dimension = 1 / (weights @ weights), points.shape[1]
        parts = self._components(points)[0]
        parts *= (weights / parts.sum(axis=1))[:, None]
        shares, sums = parts.sum(axis=0), parts.T @ points
        drift = (sums.sum(axis=0) - shares @ self.means) * sample_size / (sample_size + dimension / 4)
        own_size = np.nan_to_num(shares**2 / (parts**2).sum(axis=0), posinf=0)
        pull = own_size / (own_size + 2 * dimension + 4) / np.maximum(shares, TINY)
        means = self.means + drift
        means += pull[:, None] * (sums - shares[:, None] * means)
        variance = weights @ points**2 - 2 * (sums * means).sum(axis=0) + shares @ means**2
        trust = sample_size / (sample_size + dimension + 2)
        scale = self.scale * np.maximum(variance / self.scale**2, _MOST_NARROWING) ** (trust / 2)
        kept = shares > _DROPPED / len(shares)
        shares = (1 - _EVEN_SHARE) * shares[kept] / shares[kept].sum() + _EVEN_SHARE / kept.sum()
        return Proposal(means[kept], shares, scale)

    def _components(self, points: Array) -> tuple[Array, Array]:
        """Return the components' densities over that of one with mean 0, as factors and each row's log unit."""
        slopes = self.means / self.scale**2
        logs = points @ slopes.T
        logs += np.log(self.shares) - (slopes * self.means).sum(axis=1) / 2
        top = logs.max(axis=1)
        logs -= top[:, None]
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs), top


def _log_normal(points: Array, scale: Array) -> Array:
    return points**2 @ np.broadcast_to(-0.5 / scale**2, points.shape[1]) - np.log(scale).sum()
