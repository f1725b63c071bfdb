"""A weighted sum of any number of lognormals, in the caller's terms and units; and its logarithm."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Random, Stats, Values, lazy
from lnstats._composites.composite import AffineLaw, LogarithmLaw
from lnstats._composites.covariance import correlation
from lnstats._composites.sums.general import SampledSum
from lnstats._composites.sums.methods import many_term_law
from lnstats._composites.sums.negligible import folded
from lnstats._composites.sums.terms import CANCELLED, CONSTANT, Reduced, Terms, TermsLaw, reduce_terms
from lnstats._composites.sums.tilting import log_ratios, stacked
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._laws.law import Law, kernel_logs
from lnstats._laws.lognormal import LognormalLaw
from lnstats._numerics.special import LARGE

_WIDE = 50.0  # a sigma from which a draw of the sum itself may pass the range of floats


class WeightedSumLaw(AffineLaw):
    """The law of weights @ exp(X), for a normal vector X. Costly work waits for the first evaluation."""

    def __init__(self, mu: Array, cov: Array, weights: Array, tol: float | None, reduced: Reduced) -> None:
        terms, offset, scale, self.places = reduced
        self.mu, self.cov, self.weights = mu, cov, weights
        self.variances = cov if cov.ndim == 1 else cov.diagonal()
        if len(terms) > 2 or terms.signed:
            law = many_term_law(terms, tol)
        else:
            law = _pair(terms) if len(terms) == 2 else LognormalLaw(np.sqrt(terms.variances[0]))
        #: The law of all the terms, for the moments, draws and contributions. The rest may do without faint ones.
        self.whole = AffineLaw(law, offset, scale)
        if isinstance(law, SampledSum) and (fewer := folded(mu, cov, weights)):
            others = reduce_terms(*fewer[:3])
            if len(others.terms) > 2 and isinstance(steadier := many_term_law(others.terms, tol), SampledSum):
                law, offset, scale = steadier, others.offset + fewer[3], others.scale
        super().__init__(law, offset, scale, tol)

    def mean_and_std(self) -> tuple[Values, Values]:
        return self.whole.mean_and_std()

    def stats(self) -> Stats:
        return self.whole.stats()

    def scaled_moment(self, order: int, scale: Values) -> Values:
        return self.whole.scaled_moment(order, scale)

    def sample(self, size: int, rng: Random) -> Array | None:
        return self.whole.sample(size, rng)

    def contributions(self, low: Array, high: Array) -> Array:
        """Return each of the caller's terms' means, given that the sum lies in each range."""
        if isinstance(law := self.whole.law, TermsLaw) and CANCELLED not in self.places:
            ends = (np.array([low, high]) - self.whole.offset) / self.whole.scale
            ratios, places = law.log_ratios(*(ends if self.whole.scale > 0 else ends[::-1])), self.places
        else:
            laws, places = self._tilted_laws
            ratios = log_ratios(
                self, lambda x, _: stacked(kernel_logs(law, x) for law in laws), len(laws) - 1, low, high
            )
        ratios = np.where(places[:, None] == CONSTANT, 0.0, ratios[places])
        log_means = self.mu + np.log(np.abs(self.weights)) + self.variances / 2
        return np.sign(self.weights)[:, None] * np.exp(log_means[:, None] + ratios)

    @lazy
    def _tilted_laws(self) -> tuple[list[Law], Array]:
        """This law, and then each distinct tilted one as a sum of its own; and each term's place among the latter."""
        random = np.flatnonzero(self.places != CONSTANT)
        kinds = np.where(self.places == CANCELLED, -1 - np.arange(len(self.mu)), self.places)[random]
        _, first, inverse = np.unique(kinds, return_index=True, return_inverse=True)
        laws: list[Law] = [self]
        for term in random[first]:
            shift = self.cov[term] if self.cov.ndim == 2 else self.cov * (np.arange(len(self.mu)) == term)
            laws.append(weighted_sum_law(self.mu + shift, self.cov, self.weights, self.tol))
        places = np.full(len(self.mu), CONSTANT)
        places[random] = inverse
        return laws, places


class TwoTermLaw(WeightedSumLaw):
    """Two terms with positive weights."""

    def __init__(self, mu: Array, cov: Array, weights: Array, tol: float | None, reduced: Reduced) -> None:
        super().__init__(mu, cov, weights, tol, reduced)
        terms, first = reduced.terms, self.places[self.places >= 0][0]
        #: The terms in the caller's order, on which some approximations depend.
        self.pair = _pair(terms.take(np.array([first, 1 - first])))


def weighted_sum_law(mu: Array, cov: Array, weights: Array, tol: float | None) -> WeightedSumLaw:
    """Return the law for checked arguments."""
    reduced = reduce_terms(mu, cov, weights)
    two = len(reduced.terms) == 2 and not reduced.terms.signed and reduced.scale > 0
    return (TwoTermLaw if two else WeightedSumLaw)(mu, cov, weights, tol, reduced)


class LogSumLaw(AffineLaw):
    """The law of the log of a weighted sum, whose own size may be beyond the range of floats."""

    def __init__(self, mu: Array, cov: Array, weights: Array, tol: float | None) -> None:
        top = (mu + np.log(weights)).max(where=weights > 0, initial=-LARGE)
        self.total = total = weighted_sum_law(mu - top, cov, weights, tol)
        if isinstance(total.law, LognormalSumLaw) and not total.offset:
            super().__init__(total.law.logarithm(), top + np.log(total.scale), 1.0, tol)
        else:
            super().__init__(LogarithmLaw(total), top, 1.0, tol)

    def sample(self, size: int, rng: Random) -> Array | None:
        total = self.total
        if total.variances.max() < _WIDE**2 or not isinstance(self.law, LogarithmLaw):
            return super().sample(size, rng)
        terms = Terms(total.weights, total.mu + np.log(total.weights), total.cov)
        return self.offset + terms.drawn(size, rng, lambda logs: special.logsumexp(logs, axis=1))


def _pair(terms: Terms) -> LognormalSumLaw:
    rho = correlation(terms.matrix)[0, 1]
    rho = np.sign(rho) if terms.loadings.shape[1] == 1 else rho
    return LognormalSumLaw(*terms.levels, *np.sqrt(terms.variances), rho)
