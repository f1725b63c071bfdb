"""Tests of fit, by resamples that are refitted, and their result."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy import stats

from lnstats._base.checks import PROBABILITY, UnfittableError, UntestableError, choice, whole, within
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.design import Design
from lnstats._data.observations import Observations
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import Observable, normal_score_at, off_the_edges
from lnstats._fitting.problem import Problem
from lnstats._fitting.request import Named
from lnstats._fitting.simulation import MOST_RESAMPLES, Resamples, simulate
from lnstats._goodness.statistics import MEASURES, ChiSquare, Measure, Probabilities
from lnstats._limits.resampled import resamples_needed, tail_rank

CORRELATIONS = "filliben", "sw"  # whose small values reject
_TIED = 1e-12  # rounded data can tie with a resample exactly, but for the last digits
VERDICT_LEVEL = 0.05  # the customary one, which the printed verdict names
TITLES = {
    "ad": "Anderson-Darling",
    "ks": "Kolmogorov-Smirnov",
    "cvm": "Cramer-von Mises",
    "filliben": "Filliben",
    "sw": "Shapiro-Wilk",
    "chi2": "Chi-square",
}


class _Testable(Protocol):
    """What a verdict needs of the result of a fit or a regression."""

    @property
    def _fit(self) -> Fit[Any]: ...


ResultT = TypeVar("ResultT", bound=_Testable, covariant=True)


@restores("goodness_of_fit_result")
@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFitResult(Generic[ResultT]):
    """What `goodness_of_fit` returns. Print it for a verdict in words.

    Attributes
    ----------
    statistic_name : str
        "ad", "ks", "cvm", "filliben", "sw" or "chi2".
    statistic : float
        Its value for the data. Large values speak against the model, but for "filliben" and "sw" small ones.
    pvalue : float
        The fraction of resamples that fit at least as badly, counting the data as one of them.
    null_distribution : ndarray
        The statistic of each resample.
    fit_result : FitResult or RegressionResult
        The fit that was tested.
    classical_pvalue : float or None
        Schwarz's p-value, for "ks" (Kolmogorov's distribution) and "chi2". It is **uncalibrated**: with
        fitted parameters it is too large, for "ks" by far. Use it only to compare with other software.
    edges, observed, expected : ndarray or None
        For "chi2": the edges of the classes, the outer two infinite, and the counts in each. A censored row that
        straddles an edge is divided as the fit divides it.
    df : int or None
        For "chi2": Schwarz's degrees of freedom, the number of classes less that of fitted parameters (or 1).

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> x = 5 + np.random.default_rng(0).lognormal(0, 0.5, 180)
    >>> test = lnstats.goodness_of_fit(lnstats.three_param_lognormal, x, statistic="chi2", rng=1)
    >>> test.df == len(test.observed) - 3
    True
    """

    __module__ = "lnstats"

    statistic_name: str
    statistic: float
    null_distribution: Array
    fit_result: ResultT
    classical_pvalue: float | None = None
    edges: Array | None = None
    observed: Array | None = None
    expected: Array | None = None
    df: int | None = None

    @property
    def pvalue(self) -> float:
        observed = self._sign * self.statistic
        bar = observed - _TIED * abs(observed) if np.isfinite(observed) else observed
        worse = int(np.count_nonzero(self._sign * self.null_distribution >= bar))
        return (1 + worse) / (1 + len(self.null_distribution))

    @property
    def _sign(self) -> int:
        return -1 if self.statistic_name in CORRELATIONS else 1

    def critical_value(self, alpha: Any = 0.05) -> Any:
        """Return the value beyond which the statistic has a p-value of at most `alpha`.

        Parameters
        ----------
        alpha : float or array_like, optional
            The level of the test.

        Returns
        -------
        float or ndarray
            The model is rejected above it, or for "filliben" and "sw" below it.

        Examples
        --------
        >>> import numpy as np, lnstats
        >>> x = 5 + np.random.default_rng(0).lognormal(0, 0.3, 180)
        >>> test = lnstats.goodness_of_fit(lnstats.three_param_lognormal, x, statistic="ks", rng=1)
        >>> print(f"{test.critical_value(0.05):.2f}")
        0.06
        """
        level, count = within(alpha, "alpha", PROBABILITY), len(self.null_distribution)
        rank = np.minimum(tail_rank(level, count), count)
        if (rank < 1).any():
            raise ValueError(
                f"{count} resamples cannot resolve `alpha={alpha!r}`. Raise `n_mc_samples` to at least "
                f"{resamples_needed(level.min()):g}."
            )
        found = self._sign * np.sort(self._sign * self.null_distribution)[count - rank]
        return found if level.ndim else float(found)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("goodness_of_fit_result", *(getattr(self, field.name) for field in fields(self)))

    def __repr__(self) -> str:
        problem = self.fit_result._fit.problem
        outcome = self.fit_result._fit.outcome
        count = len(self.null_distribution)
        title = "a " * problem.by_row + problem.title
        how = "each refitted" if outcome.method != "given" else "of the given distribution"
        if not tail_rank(VERDICT_LEVEL, count):
            verdict = "Too few resamples for a verdict at the 5% level: raise n_mc_samples."
        elif self.pvalue <= VERDICT_LEVEL:
            verdict = "Rejected at the 5% level: samples from this model seldom fit it so badly."
        else:
            verdict = "Not rejected at the 5% level: the data allow this model, though they cannot prove it."
        lines = [
            f"{TITLES[self.statistic_name]} test of {title}, {problem.given.size:.12g} observations",
            f"statistic = {self.statistic:.4g}, p-value = {self.pvalue:.3g} ({count} resamples, {how})",
            verdict,
        ]
        return "\n".join(lines + ([f"Note on the fit: {outcome.message}"] if outcome.message else []))


# Tests of fit that allow for the fitting: each resample is observed, refitted and measured as the data were.

_BY_LOGS = "ad", "sw"  # statistics that a value on an end of the support would make infinite
# Of the null distribution's reach from its median to its 5% point. A shift so large about doubles the test's size.
_TIES_MATTER = 0.3
_TIES = (
    "The data have many ties, which a continuous distribution never gives, so the p-value is too small. "
    "If they were rounded, pass the step as `resolution`; if they pile up at a detection limit, pass them "
    "as censored."
)


@dataclass(frozen=True, eq=False)
class Test:
    """The options of a test, checked before anything is fitted."""

    statistic: str = "ad"
    resolution: Any = None
    bins: Any = None
    n_mc_samples: Any = None
    rng: Any = None
    workers: Any = 1
    progress: Any = None

    def __post_init__(self) -> None:
        if self.name != "chi2" and self.bins is not None:
            raise ValueError(
                f'`bins` applies to statistic="chi2" only, not to {self.statistic!r}. Leave it out.'
            )
        if self.n_mc_samples is not None:
            whole(self.n_mc_samples, "n_mc_samples", 1, MOST_RESAMPLES)

    @property
    def name(self) -> str:
        return choice(self.statistic, "statistic", TITLES)

    def of(self, result: ResultT) -> GoodnessOfFitResult[ResultT]:  # type: ignore[misc]
        """Test the fit of a sample or a regression."""
        name, fit, problem = self.name, result._fit, result._fit.problem
        if fit.outcome.refused:
            raise UntestableError(f"This sample has no fit to test. {fit.outcome.message}")
        design = self._design(problem)
        batch, law = design.data.take(np.newaxis), problem.observable(fit.params, design)
        measure: Measure = ChiSquare.of(self.bins, design) if name == "chi2" else MEASURES[name]
        sample = Probabilities(batch, law)
        classes = (
            _classes(measure.classes(sample).first_row(), problem) if isinstance(measure, ChiSquare) else {}
        )
        statistic = partial(_measured, measure, name in _BY_LOGS and bool(problem.dimension), problem.by_row)
        if np.isnan(observed := float(statistic(batch, law)[0])):
            raise UntestableError(
                f"The {name!r} statistic is undefined here: too few values are distinct, uncensored or possible."
            )
        job = Resamples(problem, _generating(fit, design), design, statistic, fit.params)
        null = simulate(job, problem.workload, self.n_mc_samples, self.rng, self.workers, self.progress)
        if problem.by_row:
            return GoodnessOfFitResult(name, observed, null, result)

        if not design.resolution and (untied := _untied(sample)) is not None:
            sign = -1 if name in CORRELATIONS else 1
            reach = np.ptp(np.quantile(sign * null, [0.5, 1 - VERDICT_LEVEL], method="lower"))
            if sign * (observed - statistic(untied, law)[0]) > _TIES_MATTER * reach:
                warn(_TIES, FitWarning)
        classical = None
        if name == "chi2":
            classical = float(stats.chi2.sf(observed, classes["df"]))
        elif name == "ks" and not sample.censored:
            classical = float(stats.kstwo.sf(observed, design.size))
        return GoodnessOfFitResult(name, observed, null, result, classical, **classes)

    def _design(self, problem: Problem) -> Design:
        if self.resolution is None:
            return problem.design
        # A fit refuses values at or below a fixed threshold, so the data have none, and no resample may.
        return problem.design.rounded(
            self.resolution, problem.floor + problem.origin if problem.dimension else -np.inf
        )


def _measured(measure: Measure, by_logs: bool, by_row: bool, batch: Observations, law: Observable) -> Array:
    """Rows with laws of their own are measured by their normal scores."""
    batch = off_the_edges(law.family, law.params, batch) if by_logs else batch
    if by_row:
        batch = batch.mapped(partial(normal_score_at, law.family, law.params))
        law = Observable(stats.norm, (0.0, 1.0), batch.truncation)
    return measure(Probabilities(batch, law))


def _untied(sample: Probabilities) -> Observations | None:
    """Spread each run of equal values over as much probability as it stands for. None, if there are no runs."""
    data, law = sample.batch.take(0), sample.pooled
    rows = np.flatnonzero(data.exact)
    rows = rows[np.argsort(data.low[rows], kind="stable")]
    _, first, run, lengths = np.unique(
        data.low[rows], return_index=True, return_inverse=True, return_counts=True
    )
    if lengths.max(initial=0) < 2:
        return None
    p, place = law.cdf(data.low[rows]), (2 * (np.arange(len(rows)) - first[run]) + 1) / lengths[run] - 1
    spread = law.ppf(p + place * np.minimum(lengths[run] / (2 * sample.size), np.minimum(p, 1 - p)))
    values = data.low.copy()
    values[rows] = np.where(place == 0, values[rows], spread)
    return data.widened(values, values, data.exact).take(np.newaxis)


def _generating(fit: Fit[Any], design: Design) -> Named:
    """Return the parameters to simulate from: the likeliest, where the fit is known to differ from the truth.

    A fit to rounded values has the rounding's variance in it. A penalty smooths a sharp law, and resamples must
    be as sharp as the data to show that misfit too.
    """
    problem, step = fit.problem, design.resolution
    if problem.dimension and (step or fit.outcome.method == "penalized"):
        with suppress(UnfittableError):
            return fit.refitted(
                "mle", replace(problem, data=problem.data.rounded(step)) if step else problem
            ).params
    return fit.params


def _classes(found: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Add Schwarz's degrees of freedom (27): the classes, less the parameters fitted or else 1."""
    classes, lost = len(found["observed"]), max(problem.dimension, 1)
    if classes <= lost:
        raise UntestableError(
            f"The sample is too small for a chi-square test: its {problem.given.size:.12g} values fill {classes} "
            f'class(es), and at least {lost + 1} are needed, each expecting five. Use statistic="ad", or '
            "give more `bins`."
        )
    return {**found, "df": classes - lost}
