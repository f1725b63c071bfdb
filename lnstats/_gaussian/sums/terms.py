"""A weighted sum reduced to distinct random terms, in a canonical order."""

from collections.abc import Callable
from dataclasses import dataclass
from math import fsum
from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random
from lnstats._base.warnings import lazy
from lnstats._gaussian.covariance import UNSEEN, canonical_order, linked_groups, square_root
from lnstats._numerics.points import LARGE_BLOCK, blocks
from lnstats._numerics.special import EPS, LARGEST_LOG

_CANCELLED = 8 * EPS  # what rounding leaves of terms that cancel, for each unit of their level


@dataclass(frozen=True)
class Terms:
    """The sum of signs * exp(levels + X), for normal X with mean 0. A 1-D `cov` holds variances."""

    signs: Array
    levels: Array
    cov: Array

    def __len__(self) -> int:
        return len(self.signs)

    @property
    def variances(self) -> Array:
        return self.cov if self.cov.ndim == 1 else self.cov.diagonal()

    @property
    def matrix(self) -> Array:
        return np.diag(self.cov) if self.cov.ndim == 1 else self.cov

    @property
    def log_means(self) -> Array:
        """Those of the terms' sizes."""
        return self.levels + self.variances / 2

    @property
    def means(self) -> Array:
        return self.signs * np.exp(self.log_means)

    @lazy
    def signed(self) -> bool:
        return bool((self.signs < 0).any())

    @lazy
    def loadings(self) -> Array:
        """X as a linear map of independent standard normals."""
        return square_root(self.matrix)

    def drawn(self, size: int, rng: Random, combine: Callable[[Array], Array]) -> Array:
        """Return what `combine` makes of each of so many random rows of the terms' logs."""
        draws = np.empty(size)
        for block in blocks(size, 1 + LARGE_BLOCK // len(self)):
            count = len(draws[block])
            if self.cov.ndim == 1:
                logs = rng.standard_normal((count, len(self))) * np.sqrt(self.cov)
            else:
                logs = rng.standard_normal((count, self.loadings.shape[1])) @ self.loadings.T
            logs += self.levels
            draws[block] = combine(logs)
        return draws

    def take(self, rows: Array) -> "Terms":
        """Select terms by index or mask."""
        cov = self.cov[rows] if self.cov.ndim == 1 else self.cov[rows][:, rows]
        return Terms(self.signs[rows], self.levels[rows], cov)


#: The places of terms that are no part of the reduced sum.
CONSTANT, CANCELLED = -1, -2


class Reduced(NamedTuple):
    """A weighted sum as offset + scale * terms. The largest level is 0, and some sign is positive."""

    terms: Terms
    offset: float
    scale: float
    #: For each of the caller's terms, the one that it became part of.
    places: Array


def reduce_terms(mu: Array, cov: Array, weights: Array) -> Reduced:
    """Merge, order and scale the terms of a weighted sum."""
    given, places = np.flatnonzero(weights), np.full(len(mu), CONSTANT)
    terms = Terms(np.sign(weights), mu + np.log(np.abs(weights)), cov).take(given)
    order = canonical_order(terms.cov, terms.signs, terms.levels)
    terms, merged = _merge_proportional(terms.take(order))
    spreads = terms.levels + np.log(terms.variances) / 2
    unseen = (terms.variances < UNSEEN**2) & (spreads < spreads.max(initial=-np.inf) + np.log(UNSEEN))
    constant = (terms.variances == 0) | unseen
    if terms.cov.ndim == 2 and constant.any():  # a covariance acts in the first order
        constant &= (terms.variances == 0) | (np.count_nonzero(terms.cov, axis=1) == 1)
    if constant.all():
        raise ValueError(
            "The sum is a constant, which has no continuous distribution: every term has weight 0 or variance 0, "
            "or cancels with another. Give some term a positive variance in cov and a weight other than 0."
        )
    offset, terms = terms.means[constant].sum(), terms.take(~constant)
    top, sign = terms.levels.max(), terms.signs.max()
    if not (abs(top) < LARGEST_LOG and np.isfinite(offset)):
        raise ValueError(
            f"The terms are beyond the range of floats: mu + log|weights| reaches {max(top, mu.max(), key=abs):g}. "
            "Change the units, by subtracting a constant from mu."
        )
    places[given[order]] = np.where(
        merged < 0, CANCELLED, np.where(constant, CONSTANT, np.cumsum(~constant) - 1)[merged]
    )
    return Reduced(
        Terms(sign * terms.signs, terms.levels - top, terms.cov), offset, sign * np.exp(top), places
    )


def _merge_proportional(terms: Terms) -> tuple[Terms, Array]:
    """Add up terms whose logs differ by a constant. Also return each one's new place, or -1 if it cancels."""
    places = np.arange(len(terms))
    if terms.cov.ndim == 1 or not len(terms):
        return terms, places
    both = terms.variances[:, None] + terms.variances
    linked = both - 2 * terms.cov <= 2 * EPS * both
    if np.count_nonzero(linked) == len(terms):
        return terms, places
    groups = linked_groups(linked)
    largest = np.array([terms.levels[rows].max() for rows in groups])
    sums = [fsum(terms.signs[rows] * np.exp(terms.levels[rows] - top)) for rows, top in zip(groups, largest)]
    levels, signs = largest + np.log(np.abs(sums)), np.sign(sums)
    merged = Terms(signs, levels, terms.take(np.array([rows[0] for rows in groups])).cov)
    kept = levels > largest + np.log(_CANCELLED * (1 + np.abs(largest)))
    places[np.concatenate(groups)] = np.repeat(
        np.where(kept, np.cumsum(kept) - 1, -1), list(map(len, groups))
    )
    return merged.take(kept), places


# Terms too faint to show, folded into the others.
#
# An estimate jumps by its own error when a term joins the sum. An optimiser that tries a weight of 1e-8 in place of 0
# would take that jump for a slope. Folded in, the term changes the estimate smoothly, and by nearly the right amount.

_FAINT = 3e-7  # a term's deviation over the sum's; what folding then gets wrong is under 1e-8 in the cdf
_FARTHEST, _OUTWEIGHED = 8.5, np.log(1e3)  # a normal score at which another term must still be so much larger


def folded(mu: Array, cov: Array, weights: Array) -> tuple[Array, Array, Array, float] | None:
    """Return the arguments without the faint terms, and a constant. Each term becomes its best linear predictor."""
    cov = np.diag(cov) if cov.ndim == 1 else cov
    sigmas, levels = np.sqrt(cov.diagonal()), mu + np.log(np.abs(weights))
    log_means = levels + sigmas**2 / 2
    means, relative = np.sign(weights) * np.exp(log_means - log_means.max()), np.expm1(cov)
    faint = (weights != 0) & (
        np.abs(means) * np.sqrt(relative.diagonal()) < _FAINT * np.sqrt(means @ relative @ means)
    )
    for ends in levels + _FARTHEST * sigmas, levels - _FARTHEST * sigmas:
        faint &= (ends < special.logsumexp(ends) - _OUTWEIGHED) & (sigmas > 0)
    if not (faint.any() and np.isfinite(relative).all()):
        return None
    kept = (weights != 0) & ~faint
    gains = np.linalg.lstsq(
        relative[np.ix_(kept, kept)], relative[np.ix_(kept, faint)] @ means[faint], rcond=None
    )[0]
    if not (np.abs(gains) < np.abs(means[kept])).all():
        return None
    constant, found = means[faint].sum() - gains.sum(), np.where(kept, weights, 0.0)
    found[kept] *= 1 + gains / means[kept]
    if (weights < 0).any() and (weights > 0).any():
        return mu, cov, found, float(constant * np.exp(log_means.max()))
    # A sum of one sign keeps its support: to add a constant is nearly to scale it up and narrow it.
    fraction = constant / means[kept].sum()
    return mu + fraction * sigmas**2, cov * (1 - 2 * fraction), found * (1 + fraction), 0.0
