"""Goodness-of-fit tests whose p-values allow for the fitting."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy import stats

from lnstats._base.checks import PROBABILITY, UntestableError, choice, whole, within
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.sorted import midpoints
from lnstats._fitting.driver import estimate, report
from lnstats._fitting.fitters import fitter_of
from lnstats._fitting.observable import Observable
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.request import Request, has_threshold
from lnstats._inference.chi_square import ChiSquare
from lnstats._inference.design import Design
from lnstats._inference.fit_record import Fit, fit_or_accept
from lnstats._inference.fit_result import FitResult
from lnstats._inference.resampling import refit, simulate
from lnstats._inference.statistics import MEASURES, Measure, Probabilities
from lnstats._limits.resampled import MOST_RESAMPLES, resamples_needed, tail_rank

_BY_LOGS = "ad", "sw"  # statistics that a value on an end of the support would make infinite
_ON_EDGE, _ROUNDINGS = 1e-11, 8  # of the range, and in last digits: what rounding may leave between the two
_CORRELATIONS = "filliben", "sw"  # whose small values reject
_TIED = 1e-12  # rounded data can tie with a resample exactly, but for the last digits
_VERDICT_LEVEL = 0.05  # the customary one, which the printed verdict names
TITLES = {
    "ad": "Anderson-Darling",
    "ks": "Kolmogorov-Smirnov",
    "cvm": "Cramer-von Mises",
    "filliben": "Filliben",
    "sw": "Shapiro-Wilk",
    "chi2": "Chi-square",
}


# Of the null distribution's reach from its median to its 5% point. A shift so large about doubles the test's size.
_TIES_MATTER = 0.3
_TIES = (
    "The data have many ties, which a continuous distribution never gives, so the p-value is too small. "
    "If they were rounded, pass the step as `resolution`; if they pile up at a detection limit, pass them "
    "as censored."
)


class _Testable(Protocol):
    """What a verdict needs of the result of a fit or a regression."""

    nobs: float

    @property
    def _tested(self) -> tuple[str, Outcome]: ...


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
        return -1 if self.statistic_name in _CORRELATIONS else 1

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
        (title, outcome), count = self.fit_result._tested, len(self.null_distribution)
        how = "each refitted" if outcome.method != "given" else "of the given distribution"
        if not tail_rank(_VERDICT_LEVEL, count):
            verdict = "Too few resamples for a verdict at the 5% level: raise n_mc_samples."
        elif self.pvalue <= _VERDICT_LEVEL:
            verdict = "Rejected at the 5% level: samples from this model seldom fit it so badly."
        else:
            verdict = "Not rejected at the 5% level: the data allow this model, though they cannot prove it."
        lines = [
            f"{TITLES[self.statistic_name]} test of {title}, {self.fit_result.nobs:.12g} observations",
            f"statistic = {self.statistic:.4g}, p-value = {self.pvalue:.3g} ({count} resamples, {how})",
            verdict,
        ]
        return "\n".join(lines + ([f"Note on the fit: {outcome.message}"] if outcome.message else []))


TestOfFit = GoodnessOfFitResult[FitResult[AnyFrozen, Any]]


def goodness_of_fit(
    dist: Any,
    data: Any,
    *,
    statistic: str = "ad",
    n_mc_samples: int | None = None,
    rng: Any = None,
    resolution: float | None = None,
    bins: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
    **fixed: Any,
) -> TestOfFit:
    """Test whether data could have come from a family, by a bootstrap that refits every resample.

    Parameters
    ----------
    dist : family or frozen distribution
        A family, of lnstats or of SciPy, is fitted to the data. A frozen distribution is tested as it is.
    data : array_like, Censored, Binned or scipy.stats.CensoredData
        Any censoring is repeated in the resamples, on the assumption that it is unrelated to the values.
    statistic : {"ad", "ks", "cvm", "filliben", "sw", "chi2"}, optional
        Anderson-Darling, Kolmogorov-Smirnov, Cramer-von Mises, the probability plot's correlation,
        Shapiro-Wilk on the normal scores, or Pearson's chi-square.
    n_mc_samples : int, optional
        The number of resamples: by default 1999, and down to 99 where refits are costly.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same result, whatever `workers` is.
    resolution : float, optional
        The step to which the data were rounded. Resamples are rounded alike.
    bins : int or array_like, optional
        For "chi2": the number of classes before merging, or edges, which are used unmerged.
    workers : int or map-like callable, optional
        A number of processes (-1 for all cores), or a callable used as ``workers(function, tasks)``.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after a few seconds, if tqdm is installed.
    **fixed
        The keywords of `fit`, such as ``floc=0``, `method` or `weights`. Resamples are fitted with them too.

    Returns
    -------
    GoodnessOfFitResult

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> x = np.random.default_rng(0).uniform(1, 2, 200)
    >>> test = lnstats.goodness_of_fit(lnstats.three_param_lognormal, x, floc=0, rng=1)
    >>> test.pvalue < 0.01
    True
    """
    test = Test(statistic, resolution, bins, n_mc_samples, rng, workers, progress)
    with guarded():
        fitted = fit_or_accept(dist, data, fixed)
        report([fitted.outcome], ())
        return test.of(fitted)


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

    def of(self, fitted: Fit) -> TestOfFit:
        name, design = self.name, self._design(fitted)
        law = Observable(fitted.family, fitted.params, design.truncation)
        sample, classes = Probabilities(design.data.take(np.newaxis), law), {}
        if name == "chi2":
            rule = ChiSquare.of(self.bins, design)
            measure: Measure = rule
            classes = _classes(rule.classes(sample).first_row(), fitted)
        else:
            measure = MEASURES[name]
            measure = (
                partial(_off_the_edges, measure) if name in _BY_LOGS and fitted.request.free else measure
            )
        observed = float(measure(sample)[0])
        if np.isnan(observed):
            raise UntestableError(
                f"The {name!r} statistic is undefined here: too few values are distinct, uncensored or possible."
            )
        request = replace(fitted.request, near=dict(zip(fitted.request.names, map(float, fitted.params))))
        job = _Null(replace(law, params=_generating(fitted, design)), request, design, measure)
        null = simulate(job, fitted.workload, self.n_mc_samples, self.rng, self.workers, self.progress)
        if not design.resolution and (untied := _untied(sample)) is not None:
            sign = -1 if name in _CORRELATIONS else 1
            reach = np.ptp(np.quantile(sign * null, [0.5, 1 - _VERDICT_LEVEL], method="lower"))
            if sign * (observed - measure(untied)[0]) > _TIES_MATTER * reach:
                warn(_TIES, FitWarning)
        classical = None
        if name == "chi2":
            classical = float(stats.chi2.sf(observed, classes["df"]))
        elif name == "ks" and not sample.censored:
            classical = float(stats.kstwo.sf(observed, design.size))
        return GoodnessOfFitResult(name, observed, null, FitResult(fitted), classical, **classes)

    def _design(self, fitted: Fit) -> Design:
        design, request = fitted.design, fitted.request
        if self.resolution is None:
            return design
        # A fit refuses values at or below a fixed threshold, so the data have none, and no resample may.
        bounded = request.free and has_threshold(fitted.family)
        return design.rounded(self.resolution, request.fixed.get("loc", -np.inf) if bounded else -np.inf)


@dataclass(frozen=True, eq=False)
class _Null:
    """Draw resamples, observe and refit them as the data were, and measure each."""

    law: Observable
    request: Request
    design: Design
    measure: Measure

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        batch = self.design.observe(self.law.rvs((rows, self.design.size), rng), rng)
        if not self.request.free:
            return self.measure(Probabilities(batch, self.law))
        params = refit(self.law.family, self.design.to_fit(batch), self.request).params
        fitted, found = np.isfinite(params[:, 0]), np.full(rows, np.nan)
        if fitted.any():
            law = replace(self.law, params=tuple(params[fitted].T[:, :, None]))
            found[fitted] = self.measure(Probabilities(batch.take(fitted), law))
        return found


def _off_the_edges(measure: Measure, sample: Probabilities) -> Array:
    """Move values that the fit has put an end of the support on. They are expected half way to the next value."""
    batch, (first, last) = sample.batch, sample.law.family.support(*sample.law.params)
    values, hair = batch.low, _ON_EDGE * np.ptp(midpoints(batch.low, batch.high), axis=1, keepdims=True)
    for side, end in (1, first), (-1, last):
        gaps = side * (np.where(batch.exact, batch.low, batch.high if side > 0 else batch.low) - end)
        rounding = _ROUNDINGS * np.spacing(np.abs(end) + np.abs(sample.law.params[-2]))  # of x - loc too
        on_edge = batch.exact & (np.abs(gaps) <= hair + rounding)
        nearest = np.where(on_edge | (gaps <= 0), np.inf, gaps).min(axis=1, keepdims=True)
        values = np.where(on_edge & (nearest < np.inf), end + side * nearest / 2, values)
    moved = values != batch.low
    return measure(Probabilities(batch.widened(values, values, moved), sample.law) if moved.any() else sample)


def _untied(sample: Probabilities) -> Probabilities | None:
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
    return Probabilities(data.widened(values, values, data.exact).take(np.newaxis), sample.law)


def _generating(fitted: Fit, design: Design) -> tuple[float, ...]:
    """Return the parameters to simulate from: the likeliest, where the fit is known to differ from the truth.

    A fit to rounded values has the rounding's variance in it. A penalty smooths a sharp law, and resamples must
    be as sharp as the data to show that misfit too.
    """
    family, request = fitted.family, fitted.request
    if request.free and (design.resolution or fitted.outcome.method == "penalized"):
        sample = fitted.data.rounded(design.resolution) if design.resolution else fitted.data
        likeliest = replace(request, method="mle", ddof=None)
        found = estimate(family, fitter_of(family), sample.take(np.newaxis), likeliest)
        if not found.outcomes[0].refused:
            return tuple(found.params[0])
    return fitted.params


def _classes(found: dict[str, Any], fitted: Fit) -> dict[str, Any]:
    """Add Schwarz's degrees of freedom (27): the classes, less the parameters fitted or else 1."""
    classes, lost = len(found["observed"]), max(fitted.dimension, 1)
    if classes <= lost:
        raise UntestableError(
            f"The sample is too small for a chi-square test: its {fitted.data.size:.12g} values fill {classes} "
            f'class(es), and at least {lost + 1} are needed, each expecting five. Use statistic="ad", or '
            "give more `bins`."
        )
    return {**found, "df": classes - lost}
