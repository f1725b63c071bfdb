"""Rough fits of a mixture of normals to data, by the EM algorithm from many starts at once."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._numerics.special import EPS, TINY

# Quantiles that stand for the data, random ways to cut them, and steps from each.
_POINTS, _CUTS, _STEPS = 300, 8, 40
_FEWEST = 2.0  # observations that can show a spread
_KEPT = 2  # of the fits with one component fewer
# Lengths of the runs of points that a new component may take, and the number of them that are tried.
_RUNS, _ADDED = (12, 24, 48, 96), 3


def rough_mixtures(quantile: Callable[[Array], Array], size: float, count: int) -> tuple[Array, Array, Array]:
    """Return rows of weights, means and deviations, with rising means, for a sample of this size.

    The starts are cuts of the sorted data, and the best fits with one component fewer. Those have each component split
    in turn, or get a new one where they explain the data worst.
    """
    # Finer in the tails, where a small hump may lie.
    edges = (1 - np.cos(np.linspace(0, np.pi, _POINTS + 1))) / 2
    p, masses = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    y, responsibilities, rng = quantile(p), masses[None, None], np.random.default_rng(0)
    responsibilities, weights, mu, sigma = _fitted(y, responsibilities, size)
    for parts in range(2, count + 1):
        cuts = np.vstack([np.arange(1, parts) / parts, rng.beta(0.8, 0.8, (_CUTS, parts - 1))])
        starts = list(((p > cuts[..., None]).sum(axis=1)[:, None] == np.arange(parts)[:, None]) * masses)
        for fewer, z, heights in zip(responsibilities[:_KEPT], (y - mu) / sigma, weights / sigma):
            density = (heights * np.exp(-z * z / 2)).sum(axis=0)
            starts += [
                np.vstack([fewer * ~run, masses * run]) for run in _neglected(y, masses, density, size)
            ]
            for k in range(parts - 1):
                halves = z[k] > 0, np.abs(z[k]) < 0.5  # side by side, and one within the other
                starts += [np.vstack([np.delete(fewer, k, 0), fewer[k] * [half, ~half]]) for half in halves]
        responsibilities, weights, mu, sigma = _fitted(y, np.array(starts), size)
    order = np.argsort(mu, axis=1)
    weights, mu, sigma = (np.take_along_axis(one, order, 1)[..., 0] for one in (weights, mu, sigma))
    return weights / weights.sum(axis=1, keepdims=True), mu, sigma


def _neglected(y: Array, masses: Array, density: Array, size: float) -> list[Array]:
    """Return masks of the separate runs of points whose own component would add most to the likelihood."""
    place = np.arange(len(y))
    runs = np.vstack(
        [abs(place - np.arange(0, len(y) + 1, length // 4)[:, None] + 0.5) < length / 2 for length in _RUNS]
    )
    weights = (runs @ masses)[:, None]
    mu = (runs @ (masses * y))[:, None] / weights
    # As if each run had one more value, a mean spacing away.
    least = np.ptp(y) ** 2 / size**3
    sigma = np.sqrt(((runs * (y - mu) ** 2) @ masses)[:, None] / weights + least / weights + TINY)
    own = np.exp(-(((y - mu) / sigma) ** 2) / 2) / sigma
    gains, chosen = np.log((1 - weights) * density + weights * own + TINY) @ masses, []
    gains[weights[:, 0] * size < _FEWEST] = -np.inf
    for _ in range(_ADDED):
        chosen.append(runs[gains.argmax()])
        gains[runs @ chosen[-1]] = -np.inf
    return chosen


def _fitted(y: Array, responsibilities: Array, size: float) -> list[Array]:
    """Take each point's mass, shaped (start, component, point). Return that and the parameters, the likeliest first."""
    masses = responsibilities[0].sum(axis=0)
    for _ in range(_STEPS if responsibilities.shape[1] > 1 else 1):
        # One made-up observation in each component keeps it from emptying or collapsing.
        totals = responsibilities.sum(axis=2, keepdims=True)
        weights, mu = totals + 1 / size, (responsibilities @ y)[..., None] / (totals + TINY)
        squares = (responsibilities * (y - mu) ** 2).sum(axis=2, keepdims=True)
        sigma = np.sqrt(
            (squares + squares.sum(axis=1, keepdims=True) / size) / weights + EPS * np.ptp(y) ** 2
        )
        logs = np.log(weights / sigma) - ((y - mu) / sigma) ** 2 / 2
        responsibilities = special.softmax(logs, axis=1) * masses
    order = np.argsort(-np.logaddexp.reduce(logs, axis=1) @ masses)
    return [one[order] for one in (responsibilities, weights, mu, sigma)]
