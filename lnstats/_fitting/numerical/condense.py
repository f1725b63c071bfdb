"""Short weighted samples that have almost exactly the likelihood of a long one.

The sorted values are cut into groups, and each group is replaced by the Gaussian quadrature rule of its
own empirical distribution. With m nodes that sums polynomials of degree 2m - 1 exactly, and so any smooth
log density to many digits.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.sample import Sample

#: The width of a group in the logit of the rank, and its number of nodes: coarse, then fine.
_LEVELS = ((1.5, 4), (0.8, 6))


def stand_ins(sample: Sample, singularity: float | None) -> list[Sample]:
    """Return ever better stand-ins, ending with the sample itself.

    The log density is taken to be smooth in x, or in the log of the distance from a `singularity`.
    """
    length = len(sample.values) + len(sample.counts)
    shorter = (_condensed(sample, singularity, *level) for level in _LEVELS)
    return [*(one for one in shorter if len(one.values) + len(one.counts) < 0.7 * length), sample]


def _condensed(sample: Sample, singularity: float | None, width: float, nodes: int) -> Sample:
    def shorten(x: Array, weights: Array) -> tuple[Array, Array]:
        if singularity is None:
            return _by_groups(x, weights, width, nodes)
        parts = [(x[x == singularity], weights[x == singularity])]
        for sign in (-1, 1):
            side = sign * (x - singularity) > 0
            t, shares = _by_groups(np.log(sign * (x[side] - singularity)), weights[side], width, nodes)
            parts.append((singularity + sign * np.exp(t), shares))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    left, right = np.isneginf(sample.low), np.isposinf(sample.high)
    (below, left_counts), (above, right_counts) = (
        shorten(ends[side], sample.counts[side]) for ends, side in ((sample.high, left), (sample.low, right))
    )
    both = ~(left | right)
    return replace(
        Sample.exact(*shorten(sample.values, sample.frequencies), sample.truncation),
        low=np.concatenate([np.full(len(below), -np.inf), above, sample.low[both]]),
        high=np.concatenate([below, np.full(len(above), np.inf), sample.high[both]]),
        counts=np.concatenate([left_counts, right_counts, sample.counts[both]]),
    )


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
    for _ in range(3):
        first, last = cuts[:-1], cuts[1:] - 1
        middle = (first + last + 1) // 2
        lopsided = np.abs((t[middle] - t[first]) / (t[last] - t[first]) - 0.5) > 0.25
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
        if (length := np.linalg.norm(vector)) < 1e-10:
            break
        basis.append(vector / length)
    known = np.array(basis)
    points, vectors = np.linalg.eigh((known * z) @ known.T)
    return t[0] + span * np.clip(points, 0.0, 1.0), total * vectors[0] ** 2
