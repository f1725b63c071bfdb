"""`lnstats.fit`, and its result."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
from scipy.stats import rv_continuous

from lnstats._base.scipy_private import AnyFrozen, rv_continuous_frozen
from lnstats._base.storage import restores, stored
from lnstats._base.warnings import guarded, lazy
from lnstats._data.intake import DATA_OPTIONS, Layout, read_data, warn_of_proportions
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.driver import estimate, family_to_fit, read_call, recipe_of
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.problem import Sample
from lnstats._fitting.request import Options, Request, named, parameters_of
from lnstats._fitting.review import report, review
from lnstats._goodness.bootstrap import GoodnessOfFitResult, Test
from lnstats._laws.parameter import STANDARD
from lnstats._limits.base import Interval
from lnstats._limits.intervals import Intervals
from lnstats._results.plots import plot
from lnstats._results.result import Result, fit_summary
from lnstats._scipy.family import Family, FrozenT, ParamsT
from lnstats._scipy.frozen import frozen_at

DistT = TypeVar("DistT", covariant=True)


class FitResult(Result, Generic[DistT, ParamsT]):
    """What `fit` returns: an estimate, and the means to judge it. Print it for a summary.

    Attributes
    ----------
    params : named tuple
        ``(*shapes, loc, scale)``.
    dist : frozen distribution
        The family at `params`.
    stderr : named tuple
        Standard errors: 0 for a fixed parameter, infinite for one that the data do not limit, and NaN for one
        that rests on its `bounds`. The lognormal's moment and order-statistic estimators take theirs from a seeded
        bootstrap.
    cov : ndarray
        The covariance matrix, with a row and a column for each of `params`.
    loglik, aic, bic : float
        The log-likelihood, without any penalty, and Akaike's and the Bayesian information criterion.
    nobs : float
        The number of observations, with weights and censored values counted.
    method : str
        The estimator really used: for "auto", either "mle" or "penalized". It is "spacings" or "normal_limit" where
        the one asked for has no solution.
    success : bool
        Whether the estimator asked for was used, and converged short of any limit of the search.
    message : str
        The text of any `FitWarning`, and which parameters a penalty has settled; or a plain statement of success.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> x = 10 + np.random.default_rng(0).lognormal(1, 0.7, 200)
    >>> result = lnstats.fit(lnstats.three_param_lognormal, x)
    >>> result.success, result.params._fields
    (True, ('s', 'loc', 'scale'))
    """

    __module__ = "lnstats"

    def __init__(self, fit: Fit[Sample]) -> None:
        super().__init__(fit)
        self.params: ParamsT = named(tuple(fit.params), fit.params.values())

    @lazy
    def dist(self) -> DistT:
        return frozen_at(self._fit.problem.dist, self.params)

    @property
    def stderr(self) -> ParamsT:
        return named(tuple(self._fit.params), self._fit.errors[0])

    def goodness_of_fit(
        self,
        statistic: str = "ad",
        n_mc_samples: int | None = None,
        rng: Any = None,
        *,
        resolution: float | None = None,
        bins: Any = None,
        workers: Any = 1,
        progress: bool | None = None,
    ) -> GoodnessOfFitResult[Self]:
        """Test whether the data could have come from the family, by resamples that are fitted as they were.

        Parameters
        ----------
        statistic, n_mc_samples, rng, resolution, bins, workers, progress : optional
            As in `lnstats.goodness_of_fit`, which gives the same result for the same data, options and seed.

        Returns
        -------
        GoodnessOfFitResult

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> result.goodness_of_fit(rng=0).pvalue > 0.05
        True
        """
        with guarded():
            return Test(statistic, resolution, bins, n_mc_samples, rng, workers, progress).of(self)

    def confidence_interval(
        self, level: float = 0.95, method: str = "auto", side: str = "both", **options: Any
    ) -> dict[str, Interval]:
        """Return an interval for each free parameter.

        Parameters
        ----------
        level : float, optional
            The confidence level.
        method : {"auto", "profile", "wald", "bootstrap"}, optional
            The best method known for the case, which the interval names: exact, a profile corrected for small
            samples, the posterior under a family's penalty, or one that suits a moment estimator. Or else the plain
            profile likelihood, the estimate plus or minus a multiple of its error, or percentiles of refits.
        side : {"both", "upper", "lower"}, optional
            Which limits to give. A single one has the whole `level`, and the other end is the edge of the domain.
        **options
            For a method that resamples: `n_mc_samples`, `rng`, `workers` and `progress`, as in `goodness_of_fit`.

        Returns
        -------
        dict
            An `Interval` for each name.

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.2f} {:.2f}".format(*result.confidence_interval()["s"]))
        0.28 0.86
        """
        return Intervals(self._fit, level, side, method, **options).parameters()

    def quantile_interval(
        self, p: Any, level: float = 0.95, method: str = "auto", side: str = "both", **options: Any
    ) -> Interval:
        """Return a confidence interval for the quantile ``dist.ppf(p)``.

        Parameters
        ----------
        p : float or array_like
            The probability below the quantile.
        level, method, side, **options
            As in `confidence_interval`.

        Returns
        -------
        Interval
            Its ends have the shape of `p`.

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.1f} {:.1f}".format(*result.quantile_interval(0.9)))
        27.2 75.5
        """
        return Intervals(self._fit, level, side, method, **options).quantile(p)

    def mean_interval(
        self, level: float = 0.95, method: str = "auto", side: str = "both", **options: Any
    ) -> Interval:
        """Return a confidence interval for the mean. For a complete sample with a known threshold it is Land's.

        Parameters
        ----------
        level, method, side, **options
            As in `confidence_interval`.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.1f} {:.1f}".format(*result.mean_interval()))
        17.3 37.6
        """
        return Intervals(self._fit, level, side, method, **options).mean()

    def sf_interval(
        self, x: Any, level: float = 0.95, method: str = "auto", side: str = "both", **options: Any
    ) -> Interval:
        """Return a confidence interval for ``dist.sf(x)``: an exceedance fraction, or the reliability at a time.

        Parameters
        ----------
        x : float or array_like
            The value to be exceeded.
        level, method, side, **options
            As in `confidence_interval`.

        Returns
        -------
        Interval
            Its ends have the shape of `x`.

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print(f"{result.sf_interval(50, side='upper').high:.3f}")
        0.181
        """
        return Intervals(self._fit, level, side, method, **options).sf(x)

    def function_interval(
        self,
        f: Callable[[DistT], Any],
        level: float = 0.95,
        *,
        method: str = "auto",
        side: str = "both",
        **options: Any,
    ) -> Interval:
        """Return a confidence interval for ``f(dist)``, any smooth function of the distribution.

        Parameters
        ----------
        f : callable
            Takes a frozen distribution and returns one number. It is called up to a few thousand times.
        level, method, side, **options
            As in `confidence_interval`.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.2f} {:.2f}".format(*result.function_interval(lambda law: law.std() / law.mean())))
        0.29 1.05
        """
        return Intervals(self._fit, level, side, method, **options).function(f)

    def tolerance_interval(self, coverage: Any = 0.95, level: float = 0.95, side: str = "both") -> Interval:
        """Return an interval that holds a given fraction of the distribution, with a given confidence.

        Parameters
        ----------
        coverage : float or array_like, optional
            The fraction to be held.
        level, side : optional
            As in `confidence_interval`. A single limit is a confidence limit for a quantile.

        Returns
        -------
        Interval
            Its ends have the shape of `coverage`.

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.1f} {:.1f}".format(*result.tolerance_interval(0.9)))
        5.7 82.0
        """
        return Intervals(self._fit, level, side).tolerance(coverage)

    def prediction_interval(self, level: float = 0.95, k: int = 1, side: str = "both") -> Interval:
        """Return an interval that holds all of the next `k` values, with the probability `level`.

        Parameters
        ----------
        level, side : optional
            As in `confidence_interval`.
        k : int, optional
            The number of new values, up to a million. They come from the whole distribution, untruncated.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print(f"{result.prediction_interval(k=4, side='upper').high:.1f}")
        74.4
        """
        return Intervals(self._fit, level, side).prediction(k)

    def plot(self, kind: str = "histogram", ax: Any = None, band: bool | float = False) -> Any:
        """Draw the fit against the data. Needs Matplotlib, from the extra ``lnstats[plot]``.

        Parameters
        ----------
        kind : {"histogram", "cdf", "qq", "probability", "return_level", "profile"}, optional
            A histogram with the density; the empirical and fitted cdf; quantiles with a 95% band; lognormal
            probability paper; the value against its return period, ``1 / sf``, out to 1,000 or the data's longest;
            or the profile likelihood of the three-parameter lognormal's threshold.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        band : bool or float, optional
            For "cdf", "probability" and "return_level": whether to shade the quantiles' confidence limits, or their
            level if not 95%.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import lnstats
        >>> from matplotlib.figure import Figure
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45])
        >>> result.plot("qq", ax=Figure().subplots()).get_xlabel()
        'Fitted quantile'
        """
        return plot(self._fit, kind, ax, band)

    def __repr__(self) -> str:
        with guarded():
            return fit_summary(self._fit)

    def __reduce__(self) -> tuple[Any, ...]:
        sample, params, how = self._fit.problem, tuple(self._fit.params.values()), self._fit.outcome
        data, request = sample.given, sample.asked
        rows = data.low, data.high, data.weights, data.truncation, data.edges, data.resolution
        asked = request.names, request.fixed, request.method, request.ddof, request.guesses, request.bounds
        outcome = how.method, how.success, how.warning, how.diverging, how.stalled, how.undetermined
        return stored("fit_result", sample.dist, params, *rows, *asked, *outcome, extra=self._added)


@restores("fit_result")
def _restore(family: Any, params: tuple[float, ...], *fields: Any) -> FitResult[Any, Any]:
    sample = Sample.of(family, Observations(*fields[:6]), Request(*fields[6:12]))
    return FitResult(Fit(sample, dict(zip(sample.asked.names, params)), Outcome.restored(*fields[12:])))


@overload
def fit(dist: rv_continuous, data: Any, *guesses: Any, axis: int, **options: Any) -> Any: ...
@overload
def fit(
    dist: Family[FrozenT, ParamsT], data: Any, *guesses: Any, **options: Any
) -> FitResult[FrozenT, ParamsT]: ...
@overload
def fit(dist: rv_continuous, data: Any, *guesses: Any, **options: Any) -> FitResult[AnyFrozen, Any]: ...
def fit(dist: Any, data: Any, *guesses: Any, **options: Any) -> Any:
    """Fit a family to data, and return the estimate with its errors, intervals and plots.

    Parameters
    ----------
    dist : family
        One of lnstats, such as `three_param_lognormal`, or any continuous family of SciPy's.
    data : array_like, Censored, Binned or scipy.stats.CensoredData
        The observations, as numbers or as text.
    *guesses, **options
        Those of the family's own `fit`: `method`, `weights`, `truncation`, `resolution`, `bounds`, `nan_policy`,
        `axis`, `ddof`, and keywords that fix parameters, such as ``floc=0``.

    Returns
    -------
    FitResult
        Or an array of them, if `axis` leaves several samples. One that cannot be fitted then has NaN throughout.

    Warns
    -----
    FitWarning
        If the estimate asked for does not exist, or the model plainly does not suit the data.

    Examples
    --------
    >>> import lnstats
    >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45])
    >>> print(f"{result.params.loc:.3f} {result.dist.median():.3f} {result.method}")
    8.936 20.245 mle
    """
    fits, shape = fit_each(dist, data, guesses, options)
    return np.array([FitResult(one) for one in fits], dtype=object).reshape(shape)[()]


# From a caller's family and data to the `Fit` of each sample.


def fit_each(
    dist: Any, data: Any, guesses: tuple[Any, ...], options: Options
) -> tuple[list[Fit[Sample]], Layout]:
    """Return the fit of each sample, and the samples' layout."""
    family = family_to_fit(dist, three_param_lognormal)
    batch, shape, request = read_call(family, data, guesses, options)
    if options.get("weights") is not None:
        warn_of_proportions(batch)
    fits = _estimated(family, batch, request)
    report([fit.outcome for fit in fits], shape)
    return fits, shape


def fit_or_accept(dist: Any, data: Any, options: Options) -> Fit[Sample]:
    """Fit one sample, unless `dist` is frozen or the options fix every parameter. Its outcome is yet to be reported."""
    if options.get("axis") is not None:
        raise ValueError(
            f"A test takes one sample, so `axis={options['axis']!r}` cannot be used. Test each in turn."
        )
    if isinstance(dist, rv_continuous_frozen):
        if others := [key for key in options if key not in DATA_OPTIONS]:
            raise TypeError(
                f"A frozen distribution is tested as it is, so {', '.join(others)} cannot be used."
            )
        family, batch, request = dist.dist, read_data(data, **options)[0], _as_given(dist)
    else:
        family = family_to_fit(dist, three_param_lognormal)
        batch, _, request = read_call(family, data, (), options)
    if request.free:
        return _estimated(family, batch, request)[0]
    return Fit(
        Sample.of(family, batch.sample(0), request),
        {name: request.fixed[name] for name in request.names},
        Outcome("given"),
    )


def _estimated(family: Any, batch: Observations, request: Request) -> list[Fit[Sample]]:
    found = estimate(family, batch, request)
    review(recipe_of(family), family, batch, request, found)
    return [
        Fit(Sample.of(family, batch.sample(k), request), dict(zip(request.names, params)), found.outcomes[k])
        for k, params in enumerate(found.params.tolist())
    ]


def _as_given(frozen: Any) -> Request:
    names = tuple(parameters_of(frozen.dist))
    given = STANDARD | dict(zip(names, frozen.args)) | frozen.kwds
    if any(np.size(value) != 1 for value in given.values()) or np.isnan(frozen.support()).any():
        raise ValueError(f"A frozen `dist` needs one valid value for each parameter, but has {given}.")
    return Request(names, {name: float(np.asarray(given[name]).item()) for name in names})
