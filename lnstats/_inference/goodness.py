"""Goodness-of-fit tests whose p-values allow for the fitting."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.checks import PROBABILITY, choice, whole, within
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.observations import Observations
from lnstats._fitting.driver import estimate
from lnstats._fitting.request import Request, has_threshold
from lnstats._fitting.threshold.fitter import fitter_of
from lnstats._inference.design import Design, Observable
from lnstats._inference.fit_result import FitResult, record_of
from lnstats._inference.fitted import Fit, fit_or_accept
from lnstats._inference.resampling import refit, resamples_needed, simulate, tail_rank
from lnstats._inference.statistics import MEASURES, ChiSquare, Measure

_TIED = 1e-12  # rounded data can tie with a resample exactly, but for the last digits
_VERDICT_LEVEL = 0.05  # the customary one, which the printed verdict names
TITLES = {
    "ad": "Anderson-Darling",
    "ks": "Kolmogorov-Smirnov",
    "cvm": "Cramer-von Mises",
    "filliben": "Filliben",
    "chi2": "Chi-square",
}


_FEWEST_REPEATS = 3  # fewer ties move no statistic
_TIES_MATTER = 0.06  # cubed runs over the squared size: adds a tenth to the mean Cramer-von Mises statistic
_TIES = (
    "The data have many ties, which a continuous distribution never gives, so the p-value is too small. "
    "If they were rounded, pass the step as `resolution`; if they pile up at a detection limit, pass them "
    "as censored."
)


@restores("goodness_of_fit_result")
@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFitResult:
    """What `goodness_of_fit` returns. Print it for a verdict in words.

    Attributes
    ----------
    statistic_name : str
        "ad", "ks", "cvm", "filliben" or "chi2".
    statistic : float
        Its value for the data. Large values speak against the model, except Filliben's small ones.
    pvalue : float
        The share of resamples that fit at least as badly, counting the data as one of them.
    null_distribution : ndarray
        The statistic of each resample.
    fit_result : FitResult
        The fit that was tested.
    classical_pvalue : float or None
        Schwarz's p-value, for "ks" (Kolmogorov's distribution) and "chi2". It is **uncalibrated**: with
        fitted parameters it is too large, for "ks" by far. Use it only to compare with other software.
    edges, observed, expected : ndarray or None
        For "chi2": the edges of the classes, the outer two infinite, and the counts in each.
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
    fit_result: FitResult[AnyFrozen, Any]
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
        return -1 if self.statistic_name == "filliben" else 1

    def critical_value(self, alpha: Any = 0.05) -> Any:
        """Return the value beyond which the statistic has a p-value of at most `alpha`.

        Parameters
        ----------
        alpha : float or array_like, optional
            The level of the test.

        Returns
        -------
        float or ndarray
            The model is rejected above it, or for "filliben" below it.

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
        fit, count = record_of(self.fit_result), len(self.null_distribution)
        how = "each refitted" if fit.request.free else "of the given distribution"
        if not tail_rank(_VERDICT_LEVEL, count):
            verdict = "Too few resamples for a verdict at the 5% level: raise n_mc_samples."
        elif self.pvalue <= _VERDICT_LEVEL:
            verdict = "Rejected at the 5% level: samples from this model seldom fit it so badly."
        else:
            verdict = "Not rejected at the 5% level: the data allow this model, though they cannot prove it."
        lines = [
            f"{TITLES[self.statistic_name]} test of {fit.family.name}, {fit.data.size:g} observations",
            f"statistic = {self.statistic:.4g}, p-value = {self.pvalue:.3g} ({count} resamples, {how})",
            verdict,
        ]
        return "\n".join(lines + ([f"Note on the fit: {fit.outcome.message}"] if fit.outcome.message else []))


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
) -> GoodnessOfFitResult:
    """Test whether data could have come from a family, by a bootstrap that refits every resample.

    Parameters
    ----------
    dist : family or frozen distribution
        A family is fitted to the data. A frozen distribution is tested as it is.
    data : array_like, Censored, Binned or scipy.stats.CensoredData
        Censored data must be censored at one limit, and binned data need "chi2".
    statistic : {"ad", "ks", "cvm", "filliben", "chi2"}, optional
        Anderson-Darling, Kolmogorov-Smirnov, Cramer-von Mises, the probability plot's correlation, or
        Pearson's chi-square.
    n_mc_samples : int, optional
        The number of resamples: by default 1999, or 99 where each needs a numerical search.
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
    name = choice(statistic, "statistic", TITLES)
    if bins is not None and name != "chi2":
        raise ValueError(f'`bins` applies to statistic="chi2" only, not to {statistic!r}. Leave it out.')
    count = None if n_mc_samples is None else whole(n_mc_samples, "n_mc_samples", 1)
    with guarded():
        return _test(fit_or_accept(dist, data, fixed), name, resolution, bins, count, rng, workers, progress)


def _test(
    fitted: Fit, name: str, resolution: Any, bins: Any, count: int | None, *resampling: Any
) -> GoodnessOfFitResult:
    family, sample, request = fitted.family, fitted.data, fitted.request
    design = _design(fitted, name, resolution)
    values, law = design.spell_out(sample), fitted.law
    if name == "chi2":
        rule = ChiSquare.of(bins, values, design)
        measure: Measure = rule
        classes = _classes(rule.classes(values, law, design).first_row(), fitted)
    else:
        measure, classes = MEASURES[name], {}
    observed = float(measure(values, law, design)[0])
    if np.isnan(observed):
        raise ValueError(
            f"The {name!r} statistic is undefined here: too few values are distinct, or possible."
        )

    vectorised = not request.free or fitted.fitter.vectorised
    job = _Null(Observable(family, _generating(fitted, design), sample.truncation), request, design, measure)
    null = simulate(job, count, design.size, vectorised, *resampling)
    classical = None
    if name == "chi2":
        classical = float(stats.chi2.sf(observed, classes["df"]))
    elif name == "ks" and not design.censored:
        classical = float(stats.kstwo.sf(observed, design.size))
    return GoodnessOfFitResult(name, observed, null, FitResult(fitted), classical, **classes)


@dataclass(frozen=True, eq=False)
class _Null:
    """Draw resamples, observe and refit them as the data were, and measure each."""

    law: Observable
    request: Request
    design: Design
    measure: Measure

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        values, batch = self.design.observe(self.law.rvs((rows, self.design.size), rng))
        if not self.request.free:
            return self.measure(values, self.law, self.design)
        family = self.law.family
        params = refit(family, batch, self.request).params
        fitted, found = np.isfinite(params[:, 0]), np.full(rows, np.nan)
        if fitted.any():
            law = Observable(family, tuple(params[fitted].T[:, :, None]), self.law.truncation)
            found[fitted] = self.measure(values[fitted], law, self.design)
        return found


def _design(fitted: Fit, statistic: str, resolution: Any) -> Design:
    sample, request = fitted.data, fitted.request
    design = Design.of(sample)
    if sample.truncated_by_row:
        raise ValueError(
            "The test can repeat one range of truncation only, and these rows have their own. Test the rows that "
            "share a range, or judge the fit by its plots."
        )
    if design is None:
        raise ValueError(
            "The test can repeat censoring at one limit only: all on the left or all on the right, with "
            "no exact value beyond it. These data are censored otherwise. Censor them all at the "
            'strictest limit, or pass Binned counts with statistic="chi2".'
        )
    if design.edges is not None and statistic != "chi2":
        raise ValueError(f'Binned data are interval-censored: use statistic="chi2", not {statistic!r}.')
    if resolution is not None:
        # A fit refuses values at or below a fixed threshold, so the data have none, and no resample may.
        bounded = request.free and has_threshold(fitted.family)
        return design.rounded(resolution, sample, request.fixed.get("loc", -np.inf) if bounded else -np.inf)
    if _heavily_tied(sample):
        warn(_TIES, FitWarning)
    return design


def _heavily_tied(sample: Observations) -> bool:
    """Whether most values are repeats, or the ties are long enough to move a statistic."""
    merged = sample.merged()
    runs = merged.frequencies[merged.exact]
    repeats = (runs - 1).sum()
    long_runs = (runs**3 - runs).sum() > _TIES_MATTER * sample.size**2
    return bool(repeats >= _FEWEST_REPEATS and (repeats > runs.sum() / 2 or long_runs))


def _classes(found: dict[str, Any], fitted: Fit) -> dict[str, Any]:
    """Add Schwarz's degrees of freedom (27): the classes, less the parameters fitted or else 1."""
    classes, lost = len(found["observed"]), max(fitted.dimension, 1)
    if classes <= lost:
        raise ValueError(
            f"The sample is too small for a chi-square test: its {fitted.data.size:g} values fill {classes} "
            f'class(es), and at least {lost + 1} are needed, each expecting five. Use statistic="ad", or '
            "give more `bins`."
        )
    return {**found, "df": classes - lost}


def _generating(fitted: Fit, design: Design) -> tuple[float, ...]:
    """Return the parameters to simulate from. A fit to rounded values has the rounding's variance in it."""
    family, request = fitted.family, fitted.request
    if design.resolution and request.free:
        sample = design.unrounded(fitted.data).take(np.newaxis)
        found = estimate(
            family, fitter_of(family), sample, Request(request.names, request.fixed, bounds=request.bounds)
        )
        if not found.outcomes[0].refused:
            return tuple(found.params[0])
    return fitted.params
