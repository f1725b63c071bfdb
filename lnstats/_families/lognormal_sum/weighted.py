"""A weighted sum of any number of lognormals, in the caller's terms and units; and its logarithm."""

import numpy as np
from scipy import special

from lnstats._algebra.maps import LOG, Affine, Mapped
from lnstats._base.types import Array, Random
from lnstats._base.warnings import lazy
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._gaussian.covariance import correlation
from lnstats._gaussian.sums.engines import engine_ratios, exact_engine, named_engine
from lnstats._gaussian.sums.general import GeneralSum
from lnstats._gaussian.sums.terms import CANCELLED, CONSTANT, Reduced, Terms, folded, reduce_terms
from lnstats._gaussian.sums.tilting import log_ratios, stacked
from lnstats._gaussian.sums.total import Total
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._laws.law import Law, kernel_logs
from lnstats._numerics.special import LARGE

_WIDE = 50.0  # a sigma from which a draw of the sum itself may pass the range of floats


class WeightedSumLaw(Affine):
    """The law of weights @ exp(X), for a normal vector X. Costly work waits for the first evaluation."""

    def __init__(
        self, mu: Array, cov: Array, weights: Array, tol: float | None, reduced: Reduced, engine: str = ""
    ) -> None:
        terms, offset, scale, self.places = reduced
        self.mu, self.cov, self.weights, self.tol, self.total = mu, cov, weights, tol, Total(terms)
        self.variances = cov if cov.ndim == 1 else cov.diagonal()
        if len(terms) <= 2 and not terms.signed:
            law: Law = _pair(terms) if len(terms) == 2 else LognormalLaw(np.sqrt(terms.variances[0]))
            super().__init__(law, offset, scale)
            return
        chosen = named_engine(engine, self.total, tol) if engine else exact_engine(self.total, tol)
        #: The engine of all the terms, for their contributions. The rest may do without faint ones.
        self.engine = chosen or GeneralSum(terms, tol)
        law = chosen or self._without_faint_terms(offset, scale) or self.engine
        super().__init__(law, offset, scale, self.total)

    def _without_faint_terms(self, offset: float, scale: float) -> Law | None:
        """Return the other terms in the same units, unless they would change to an exact engine."""
        if not (fewer := folded(self.mu, self.cov, self.weights)):
            return None
        others = reduce_terms(*fewer[:3])
        if len(others.terms) <= 2 or exact_engine(Total(others.terms), self.tol):
            return None
        shift = (others.offset + fewer[3] - offset) / scale
        return Affine(GeneralSum(others.terms, self.tol), shift, others.scale / scale)

    def contributions(self, low: Array, high: Array) -> Array:
        """Return each of the caller's terms' means, given that the sum lies in each range."""
        if len(self.total.terms) > 2 and CANCELLED not in self.places:
            ends = self.map.inverse(np.array([low, high]))[:: self.map.sign]
            ratios, places = engine_ratios(self.engine, self.total, self.tol, *ends), self.places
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

    @property
    def pair(self) -> LognormalSumLaw:
        """The terms in the caller's order, on which some approximations depend."""
        first = self.places[self.places >= 0][0]
        return _pair(self.total.terms.take(np.array([first, 1 - first])))


def weighted_sum_law(mu: Array, cov: Array, weights: Array, tol: float | None) -> WeightedSumLaw:
    """Return the law for checked arguments."""
    reduced = reduce_terms(mu, cov, weights)
    two = len(reduced.terms) == 2 and not reduced.terms.signed and reduced.scale > 0
    return (TwoTermLaw if two else WeightedSumLaw)(mu, cov, weights, tol, reduced)


class LogSumLaw(Affine):
    """The law of the log of a weighted sum, whose own size may be beyond the range of floats."""

    def __init__(self, mu: Array, cov: Array, weights: Array, tol: float | None) -> None:
        top = (mu + np.log(weights)).max(where=weights > 0, initial=-LARGE)
        self.mu = mu
        self.sum = total = weighted_sum_law(mu - top, cov, weights, tol)
        if isinstance(total.law, LognormalSumLaw) and not total.offset:
            super().__init__(total.law.logarithm(), top + np.log(total.scale), 1.0)
        else:
            super().__init__(Mapped(total, LOG), top, 1.0)

    def sample(self, size: int, rng: Random) -> Array | None:
        total = self.sum
        if total.variances.max() < _WIDE**2 or not isinstance(self.law, Mapped):
            return super().sample(size, rng)
        terms = Terms(total.weights, total.mu + np.log(total.weights), total.cov)
        return self.offset + terms.drawn(size, rng, lambda logs: special.logsumexp(logs, axis=1))


def _pair(terms: Terms) -> LognormalSumLaw:
    rho = correlation(terms.matrix)[0, 1]
    rho = np.sign(rho) if terms.loadings.shape[1] == 1 else rho
    return LognormalSumLaw(*terms.levels, *np.sqrt(terms.variances), rho)
