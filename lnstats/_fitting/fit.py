"""A finished fit of a sample or a regression, and the other maxima that its errors and limits come from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._base.warnings import guarded, held_warnings, lazy
from lnstats._data.observations import EQUAL_SPACINGS, Observations
from lnstats._fitting.observable import normal_score_at
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.posterior import Posterior
from lnstats._fitting.problem import Problem
from lnstats._fitting.recipe import Edge
from lnstats._fitting.request import Named
from lnstats._fitting.simulation import Inversions, Resamples, simulate
from lnstats._fitting.threshold.recipe import ThresholdRecipe, closeness_of, likeliest_at
from lnstats._numerics.special import TINY

# How much of a fitted law its data could have shown.

MOSTLY = 0.5  # of a law
_MOST_DECIMALS = 10  # of a percentage


class Sight(NamedTuple):
    """Two ranges of normal scores, each the widest that any row had."""

    #: Beyond it nothing was recorded.
    window: Array
    #: Beyond it, what was recorded is censored. An end without censored rows is infinite.
    resolved: Array

    @classmethod
    def of(cls, dist: Any, law: tuple[Values, ...], data: Observations) -> Self:
        """Take parameters that may have a value for each row."""

        def outermost(x: Values, extreme: Callable[..., float]) -> float:
            by_row = any(map(np.ndim, law))
            found = extreme(x)
            return found if np.isinf(found) else extreme(normal_score_at(dist, law, x if by_row else found))

        (below, above), (first, last) = data.open_ends, data.truncation
        lowest = np.where(below, data.high, data.low) if below.any() else -np.inf
        highest = np.where(above, data.low, data.high) if above.any() else np.inf
        with np.errstate(all="ignore"), held_warnings():  # rough scores will do
            pairs = (first, last), (lowest, highest)
            return cls(*(np.array([outermost(low, np.min), outermost(high, np.max)]) for low, high in pairs))

    @property
    def unseen(self) -> float:
        """The fraction of the law that lies outside the window."""
        return float(tails_of(self.window).sum())

    @property
    def percentage(self) -> str:
        """That fraction, with the digits that tell it from the whole."""
        decimals = np.clip(-np.log10(max(1 - self.unseen, 10.0**-_MOST_DECIMALS)) - 1, 0, _MOST_DECIMALS)
        return f"{self.unseen:.{int(decimals)}%}"


def tails_of(ends: Array) -> Array:
    """Return the probabilities below and above a range of normal scores."""
    return special.ndtr(ends * [1, -1])


# The fit.

_MOSTLY_UNSEEN = (
    "{} of the fitted law lies outside the limits of truncation. Its parameters, mean and quantiles describe the whole "
    "law, and not the values that could be observed."
)

ProblemT = TypeVar("ProblemT", bound=Problem, covariant=True)
OtherT = TypeVar("OtherT", bound=Problem)


@dataclass(frozen=True, eq=False)
class Fit(Generic[ProblemT]):
    """All else follows from these fields, so a stored fit behaves as the original does. It waits for its first use."""

    problem: ProblemT
    #: The reported parameters.
    params: Named
    outcome: Outcome
    #: Standard errors and correlations, if they are known already.
    known_errors: tuple[Array, Array] | None = None

    @staticmethod
    def of(problem: OtherT, found: Found) -> "Fit[OtherT]":
        """Take an estimate of the problem's own parameters."""
        values = problem.named(found.params) + problem.origins
        return Fit(problem, dict(zip(problem.reported, values.tolist())), found.outcome)

    @lazy
    def estimate(self) -> Named:
        """The problem's own parameters."""
        return self.problem.own(self.params)

    def own(self, draws: Array) -> Named:
        """Return those that rows of reported parameters stand for."""
        return self.problem.own(dict(zip(self.params, draws.T)))

    @lazy
    def loglik(self) -> float:
        with guarded():
            return np.nan if self.outcome.refused else self.problem.log_likelihood(self.params)

    @property
    def aic(self) -> float:
        return 2 * self.problem.dimension - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.problem.dimension * float(np.log(self.problem.given.size or np.nan)) - 2 * self.loglik

    @property
    def estimator(self) -> str:
        """The method that gave the estimate, or that led to the normal limit."""
        return self.problem.request.method if self.outcome.at_normal_limit else self.outcome.method

    @property
    def by_matching(self) -> bool:
        """Whether the estimate matches some statistics, and maximises nothing."""
        return self.estimator not in ("mle", "penalized", "reml", "spacings")

    @property
    def has_fiducial(self) -> bool:
        """Whether it is one of the lognormal's that do. They have no information, and their refits are biased."""
        return self.by_matching and self.problem.recipe is ThresholdRecipe

    @lazy
    def sight(self) -> Sight:
        return Sight.of(self.problem.dist, self.problem.given_law(self.estimate), self.problem.given)

    @property
    def message(self) -> str:
        """The outcome's, and whether the data are only a tail of the law."""
        problem, message = self.problem, self.outcome.message
        if self.outcome.refused or not (problem.given.truncated and self.sight.unseen > MOSTLY):
            return message
        amount = "In every row, at least " * problem.by_row + self.sight.percentage
        return f"{message} {_MOSTLY_UNSEEN.format(amount)}".strip()

    # Other maxima.

    def refitted(self, method: str, problem: Problem | None = None) -> "Fit":
        """Return the fit by that method, of this problem or of one with other data."""
        problem = problem or self.problem
        return Fit.of(problem, problem.solve(method, self.estimate))

    @lazy
    def likeliest(self) -> "Fit":
        """What "mle" gives, even if that is a fallback."""
        request = self.problem.request
        is_so = request.by_likelihood and self.outcome.method != "penalized" and not request.ddof
        return self if is_so else self.refitted("mle")

    @lazy
    def spaced(self) -> "Fit":
        """The likeliest fit to the spacings between the values."""
        return self.refitted("mle", self._sharpened.spaced(self.estimate, 0.0))

    @lazy
    def edge(self) -> Edge:
        """That of the likeliest fit. Intervals can be as good as exact values, but they put no pole in it."""
        edge = self._sharpened.edge(self.likeliest.estimate, self.likeliest.outcome.method)
        return edge if edge is Edge.NONE or self.problem.data.exact.any() else Edge.FITTED

    @lazy
    def _sharpened(self) -> Problem:
        problem = self.problem
        return replace(problem, data=problem.data.sharpened(problem.summary.negligible_width))

    @lazy
    def peak(self) -> Peak:
        """The objective around the estimate. That of a fallback is the likelihood, which is no maximum there."""
        method = self.outcome.method
        with guarded():
            peak = self.problem.peak(
                self.estimate, method if method in ("penalized", "reml", "mm") else "mle"
            )
            if method == "spacings" and (closeness := closeness_of(peak)):
                return Peak(
                    peak.model, likeliest_at(peak, float(peak.point @ closeness[1]), peak.point).point
                )
        return peak

    @lazy
    def posterior(self) -> Posterior | None:
        """That under the family's penalty, if it has one, and nothing that the penalty leaves alone runs off."""
        problem, method = self.problem, self.outcome.method
        if method == "spacings" or problem.one_sided or not problem.recipe.penalizes(problem.request):
            return None
        peak = (self if method == "penalized" else self.refitted("penalized")).peak
        return None if peak.separation.count else Posterior.around(peak)

    @lazy
    def ample(self) -> bool:
        """Whether Wald's limits serve by default."""
        return self.problem.by_row and self.outcome.success and self.problem.ample(self.peak)

    # Standard errors.

    @lazy
    def measured(self) -> "Fit | None":
        """The fit whose peak gives the errors of this one; None if they need a bootstrap.

        A parameter on a bound counts as fixed, since the objective has no maximum in it to measure.
        """
        problem = self.problem
        if problem.request.bounds and (held := problem.on_bounds(self.estimate)):
            return replace(self, problem=replace(problem, request=problem.request.holding(held))).measured
        if self.estimator == "spacings":
            return self.refitted("mle", problem.spaced(self.estimate, EQUAL_SPACINGS))
        if self.estimator == "mle":
            return self.spaced if not problem.by_row and self.edge is Edge.PRESSED else self.likeliest
        return None if self.has_fiducial else self

    @property
    def has_errors(self) -> bool:
        """Whether there is a maximum, and a parameter that is free to move around it."""
        problem = self.problem
        free = problem.dimension > len(problem.on_bounds(self.estimate))
        return free and not (self.outcome.refused or problem.one_sided)

    @lazy
    def errors(self) -> tuple[Array, Array]:
        """Standard errors and correlations, kept apart because squares of the errors may overflow."""
        if self.known_errors:
            return self.known_errors
        problem, outcome, count = self.problem, self.outcome, len(self.params)
        errors = np.full(count, np.nan if outcome.refused else np.inf)
        correlations = np.full((count, count), np.nan)
        lost = dict(outcome.diverging)
        with guarded():
            if self.has_errors and not outcome.at_normal_limit:
                if not self.measured:
                    errors, correlations = self._scatter()
                else:
                    peak = problem.for_errors(self.measured.peak)
                    errors, correlations = peak.errors(peak.jacobian(lambda params: problem.named(params).T))
                    lost |= peak.space.at_limits(peak.point)
        bound, held = problem.on_bounds(self.estimate), problem.held
        for place, (name, one) in enumerate(problem.reported.items()):
            if name in held or one.own in bound or one.own in lost:
                errors[place] = 0.0 if name in held else np.nan if one.own in bound else np.inf
        unknown = ~((errors > 0) & (errors < np.inf))
        correlations[unknown] = correlations[:, unknown] = np.nan
        return errors, correlations

    def _scatter(self) -> tuple[Array, Array]:
        found, limits = self.resamples.transpose(1, 2, 0)
        units = np.abs(found).max(axis=1) + TINY
        errors = np.std(found / units[:, None], axis=1, ddof=1) * units
        return np.where(np.isinf(limits).any(axis=1), np.inf, errors), np.corrcoef(found / units[:, None])

    # Simulations. Each gives two rows of reported parameters: as found, and with diverging ones at their edges.

    def bootstrap(self, **options: Any) -> Array:
        return simulate(
            Resamples(self.problem, self.params, self.problem.design), self.problem.workload, **options
        )

    @lazy
    def resamples(self) -> Array:
        return self.bootstrap(rng=0)

    def draws(self, **options: Any) -> Array:
        """Return those whose percentiles are limits for a matching estimator."""
        if not self.has_fiducial:
            return self.bootstrap(**options)
        problem, work = self.problem, self.problem.workload
        job = Inversions(problem.dist, problem.request, tuple(self.params.values()), work.size)
        return simulate(job, work, **options)

    @lazy
    def seeded_draws(self) -> Array:
        return self.draws(rng=0)
