"""A weighted sum reduced to distinct random terms, in a canonical order."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lnstats._base.types import Array, lazy
from lnstats._numerics.covariance import canonical_order, linked_groups, square_root
from lnstats._numerics.special import EPS, LARGEST_LOG

_UNSEEN = 1e-7  # a spread so much smaller than another changes the sum's law by its square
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
    def means(self) -> Array:
        return self.signs * np.exp(self.levels + self.variances / 2)

    @property
    def signed(self) -> bool:
        return bool((self.signs < 0).any())

    @lazy
    def loadings(self) -> Array:
        """X as a linear map of independent standard normals."""
        return square_root(self.matrix)

    def take(self, rows: Array) -> "Terms":
        """Select terms by index or mask."""
        cov = self.cov[rows] if self.cov.ndim == 1 else self.cov[np.ix_(rows, rows)]
        return Terms(self.signs[rows], self.levels[rows], cov)


def reduce_terms(mu: Array, cov: Array, weights: Array) -> tuple[Terms, float, float]:
    """Return terms, an offset and a scale, such that the weighted sum is offset + scale * terms.

    The largest level is 0, and some sign is positive.
    """
    terms = Terms(np.sign(weights), mu + np.log(np.abs(weights)), cov).take(weights != 0)
    terms = _merge_proportional(terms.take(canonical_order(terms.cov, terms.signs, terms.levels)))
    spreads = terms.levels + np.log(terms.variances) / 2
    constant = (terms.variances == 0) | (
        (terms.variances < _UNSEEN**2) & (spreads < spreads.max(initial=-np.inf) + np.log(_UNSEEN))
    )
    if terms.cov.ndim == 2:  # a covariance acts in the first order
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
    return Terms(sign * terms.signs, terms.levels - top, terms.cov), offset, sign * np.exp(top)


def _merge_proportional(terms: Terms) -> Terms:
    """Add up terms whose logs differ by a constant, and drop those that cancel."""
    if terms.cov.ndim == 1 or not len(terms):
        return terms
    both = terms.variances[:, None] + terms.variances
    groups = linked_groups(both - 2 * terms.cov <= 2 * EPS * both)
    if len(groups) == len(terms):
        return terms
    levels, signs = np.transpose(
        [special.logsumexp(terms.levels[rows], b=terms.signs[rows], return_sign=True) for rows in groups]
    )
    largest = np.array([terms.levels[rows].max() for rows in groups])
    merged = Terms(signs, levels, terms.take(np.array([rows[0] for rows in groups])).cov)
    return merged.take(levels > largest + np.log(_CANCELLED * (1 + np.abs(largest))))
