"""Short weighted samples that have almost exactly the likelihood of a long one.

The sorted values are cut into groups, and each group is replaced by the Gaussian quadrature rule of its
own empirical distribution. With m nodes that sums polynomials of degree 2m - 1 exactly, and so any smooth
log density to many digits.
"""

from itertools import pairwise

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations

#: The width of a group in the logit of the rank, and its number of nodes: coarse, then fine.
_LEVELS = ((1.5, 4), (0.8, 6))
_PAYS = 0.7  # of the sample's length; a longer surrogate saves less than its check costs
_MOST_WINDOWS = 50  # of truncation; each is condensed apart, so more leave little to gain
_RECUTS = 3  # rounds of halving for lopsided groups, which leave an outlier with an eighth of its group
_LOPSIDED = 0.25  # how far a group's median may lie from the middle of its span
_EXHAUSTED = 1e-10  # a Lanczos vector this short is rounding: the group has no more distinct values


def surrogates(data: Observations, singularity: float | None, humps: int = 1) -> list[Observations]:
    """Return a coarse and a fine surrogate of one sample, if they are short enough to pay.

    The log density is taken to be smooth in x, or in the log of the distance from a `singularity`. Each of its
    `humps` needs about as many nodes as a law with one.
    """
    parts = _by_window(data)
    shorter = (
        _joined([_condensed(part, singularity, width / humps, nodes) for part in parts])
        for width, nodes in _LEVELS
        if parts
    )
    return [one for one in shorter if len(one.low) < _PAYS * len(data.low)]


def _by_window(data: Observations) -> list[Observations]:
    """Split the rows by their limits of truncation; into nothing, if those are too many."""
    if not data.truncated_by_row:
        return [data]
    windows, group = np.unique(np.column_stack(data.truncation), axis=0, return_inverse=True)
    return (
        [data.take(group.ravel() == k) for k in range(len(windows))] if len(windows) <= _MOST_WINDOWS else []
    )


def _joined(parts: list[Observations]) -> Observations:
    if len(parts) == 1:
        return parts[0]
    columns = (np.broadcast_arrays(part.low, part.high, part.frequencies, *part.truncation) for part in parts)
    low, high, weights, first, last = map(np.concatenate, zip(*columns))
    return Observations(low, high, weights, (first, last))


def _condensed(data: Observations, singularity: float | None, width: float, nodes: int) -> Observations:
    def shorten(x: Array, weights: Array) -> tuple[Array, Array]:
        if singularity is None:
            return _by_groups(x, weights, width, nodes)
        parts = [(x[x == singularity], weights[x == singularity])]
        for sign in (-1, 1):
            side = sign * (x - singularity) > 0
            t, proportions = _by_groups(np.log(sign * (x[side] - singularity)), weights[side], width, nodes)
            parts.append((singularity + sign * np.exp(t), proportions))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    left, right, weights = np.isneginf(data.low), np.isposinf(data.high), data.frequencies
    both = ~(left | right | data.exact)
    kinds = (data.low, data.exact), (data.high, left), (data.low, right)
    (values, below, above), counts = zip(*(shorten(ends[rows], weights[rows]) for ends, rows in kinds))
    low = np.concatenate([values, np.full(len(below), -np.inf), above, data.low[both]])
    high = np.concatenate([values, below, np.full(len(above), np.inf), data.high[both]])
    return Observations(low, high, np.concatenate([*counts, weights[both]]), data.truncation)


def _by_groups(t: Array, weights: Array, width: float, nodes: int) -> tuple[Array, Array]:
    if len(t) <= 3 * nodes:
        return t, weights
    order = np.argsort(t, kind="stable")
    t, weights = t[order], weights[order]
    cuts = _cuts(t, width, nodes)
    rules = [_gauss_rule(t[a:b], weights[a:b], nodes) for a, b in pairwise(cuts)]
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _cuts(t: Array, width: float, nodes: int) -> Array:
    """Cut finely in the tails, and again wherever the values crowd to one end of their group."""
    n = len(t)
    reach = np.log(n / nodes - 1)
    logits = np.linspace(-reach, reach, int(2 * reach / width) + 2)
    cuts = np.unique([0, *np.round(n / (1 + np.exp(-logits))).astype(int), n])
    for _ in range(_RECUTS):
        first, last = cuts[:-1], cuts[1:] - 1
        middle = (first + last + 1) // 2
        lopsided = np.abs((t[middle] - t[first]) / (t[last] - t[first]) - 0.5) > _LOPSIDED
        cuts = np.union1d(cuts, middle[lopsided & (last - first > 4 * nodes)])
    return cuts


def _gauss_rule(t: Array, weights: Array, nodes: int) -> tuple[Array, Array]:
    """Build the rule from the group's three-term recurrence, by the Lanczos process."""
    if len(t) <= nodes + 1 or t[0] == t[-1]:
        return t, weights
    span, total = t[-1] - t[0], weights.sum()
    z = (t - t[0]) / span
    basis = [np.sqrt(weights / total)]
    while len(basis) < nodes:
        vector, known = z * basis[-1], np.array(basis)
        for _ in range(2):
            vector -= (known @ vector) @ known
        if (length := np.linalg.norm(vector)) < _EXHAUSTED:
            break
        basis.append(vector / length)
    known = np.array(basis)
    points, vectors = np.linalg.eigh((known * z) @ known.T)
    return t[0] + span * np.clip(points, 0.0, 1.0), total * vectors[0] ** 2
