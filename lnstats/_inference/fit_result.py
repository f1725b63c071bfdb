"""The result of a fit."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from lnstats._base.checks import PROBABILITY, number
from lnstats._base.types import Array, lazy
from lnstats._fitting.driver import estimate
from lnstats._fitting.likelihood import log_likelihood
from lnstats._fitting.plan import Outcome, Surface, Target
from lnstats._fitting.request import Request
from lnstats._fitting.sample import Sample
from lnstats._inference import plots
from lnstats._inference.families import plan_of
from lnstats._inference.intervals import Interval, bootstrap, intervals
from lnstats._inference.parameters import named
from lnstats._inference.printing import fit_summary
from lnstats._storage import restores, stored
from lnstats._warnings import held_warnings

_STORED_PARTS = (
    "values weights low high counts truncation edges",
    "names fixed method ddof guesses",
    "method success message runaways",
)


class FitResult:
    """What `fit` returns: an estimate, and the means to judge it. Print it for a summary.

    Attributes
    ----------
    params : named tuple
        ``(*shapes, loc, scale)``.
    dist : frozen distribution
        The family at `params`.
    stderr : named tuple
        Standard errors: 0 for a fixed parameter, and infinite for one that the data do not bound. The
        lognormal's moment and order-statistic estimators take theirs from a seeded bootstrap.
    cov : ndarray
        The covariance matrix, with a row and a column for each of `params`.
    loglik, aic, bic : float
        The log-likelihood, and Akaike's and the Bayesian information criterion.
    nobs : float
        The number of observations, with weights and censored values counted.
    method : str
        The estimator really used. It is "spacings" or "normal_limit" where the one asked for has no solution.
    success : bool
        Whether the estimator asked for was used, and converged.
    message : str
        The text of any `FitWarning`, or else a plain statement of success.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> x = 10 + np.random.default_rng(0).lognormal(1, 0.7, 200)
    >>> result = lnstats.fit(lnstats.three_param_lognormal, x)
    >>> result.success, result.params._fields
    (True, ('s', 'loc', 'scale'))
    """

    __module__ = "lnstats"

    def __init__(self, family: Any, sample: Sample, request: Request, params: Any, outcome: Outcome) -> None:
        self._family, self._sample, self._request, self._outcome = family, sample, request, outcome
        self.params = named(request.names, params)
        self.nobs = float(sample.size)
        self.method, self.success = outcome.method, bool(outcome.success)
        self.message = outcome.message or (
            "The estimate was found." if request.free else "Nothing was fitted."
        )

    @lazy
    def dist(self) -> Any:
        return self._family(*self.params[:-2], loc=self.params.loc, scale=self.params.scale)

    @lazy
    def loglik(self) -> float:
        return log_likelihood(self._family, self._sample, self.params)

    @property
    def aic(self) -> float:
        return 2 * self._dimension - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self._dimension * float(np.log(self.nobs)) - 2 * self.loglik

    @property
    def stderr(self) -> Any:
        return named(self._request.names, self._errors[0])

    @property
    def cov(self) -> Array:
        errors, correlations = self._errors
        with np.errstate(all="ignore"):
            cov = correlations * np.outer(errors, errors)
            cov[errors == 0] = cov[:, errors == 0] = 0.0
            np.fill_diagonal(cov, errors**2)
        return cov

    def confidence_interval(
        self, level: float = 0.95, method: str = "profile", **options: Any
    ) -> dict[str, Interval]:
        """Return an interval for each free parameter.

        Parameters
        ----------
        level : float, optional
            The confidence level.
        method : {"profile", "wald", "bootstrap"}, optional
            The profile likelihood, the estimate plus or minus a multiple of its standard error, or
            percentiles of refitted resamples.
        **options
            For "bootstrap": `n_mc_samples`, `rng`, `workers` and `progress`, as in `goodness_of_fit`.

        Returns
        -------
        dict
            ``name: (low, high)``. An end that does not exist is infinite, or the edge of the domain.

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45])
        >>> result.confidence_interval()["loc"]
        (-inf, 12.0)
        """
        free = self._request.free
        return dict(zip(free, intervals(self, [Target(name) for name in free], level, method, options)))

    def quantile_interval(
        self, p: Any, level: float = 0.95, method: str = "profile", **options: Any
    ) -> tuple[Any, Any]:
        """Return a confidence interval for the quantile ``dist.ppf(p)``.

        Parameters
        ----------
        p : float or array_like
            The probability below the quantile.
        level, method, **options
            As in `confidence_interval`.

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.1f} {:.1f}".format(*result.quantile_interval(0.9)))
        26.7 62.1
        """
        targets = [Target("quantile", number(one, "p", PROBABILITY)) for one in np.ravel(p)]
        found = intervals(self, targets, level, method, options)
        if np.ndim(p) == 0:
            return found[0]
        low, high = np.reshape(found, (-1, 2)).T
        return low.reshape(np.shape(p)), high.reshape(np.shape(p))

    def mean_interval(self, level: float = 0.95, method: str = "profile", **options: Any) -> Interval:
        """Return a confidence interval for the distribution's mean.

        Parameters
        ----------
        level, method, **options
            As in `confidence_interval`.

        Returns
        -------
        low, high : float

        Examples
        --------
        >>> import lnstats
        >>> result = lnstats.fit(lnstats.three_param_lognormal, [12, 15, 17, 19, 22, 26, 31, 45], floc=0)
        >>> print("{:.1f} {:.1f}".format(*result.mean_interval()))
        17.6 34.1
        """
        return intervals(self, [Target("mean")], level, method, options)[0]

    def plot(self, kind: str = "histogram", ax: Any = None) -> Any:
        """Draw the fit against the data. Needs Matplotlib, from the extra ``lnstats[plot]``.

        Parameters
        ----------
        kind : {"histogram", "cdf", "qq", "probability", "profile"}, optional
            A histogram with the density; the empirical and fitted cdf; quantiles with a 95% band; lognormal
            probability paper; or the profile likelihood of the three-parameter lognormal's threshold.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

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
        return plots.plot(self, kind, ax)

    def __repr__(self) -> str:
        return fit_summary(self)

    def __reduce__(self) -> tuple[Any, ...]:
        request = self._request
        parts = (
            (getattr(self._sample, field.name) for field in fields(Sample)),
            (request.names, request.fixed, request.method, request.ddof, request.guesses),
            self._outcome,
        )
        named_parts = (dict(zip(keys.split(), part, strict=True)) for keys, part in zip(_STORED_PARTS, parts))
        return stored("fit_result", self._family, tuple(self.params), *named_parts)

    @property
    def _dimension(self) -> int:
        return plan_of(self._family).dimension(self._request) if self._request.free else 0

    @lazy
    def _own_surface(self) -> Surface | None:
        """The surface of the estimator that was used, or None if its errors need a bootstrap."""
        plan, method = (
            plan_of(self._family),
            self._request.method if self.method == "normal_limit" else self.method,
        )
        if method not in plan.has_information:
            return None
        if method == "mle":
            return self._surface
        with np.errstate(all="ignore"), held_warnings():
            return plan.surface(
                self._family, self._sample, replace(self._request, method=method), np.array(self.params)
            )

    @lazy
    def _surface(self) -> Surface:
        """The likelihood around its maximum, whichever estimator gave `params`."""
        plan, params = plan_of(self._family), np.array(self.params)
        if self._request.method != "mle":
            request = replace(self._request, method="mle", ddof=None)
            refit = estimate(self._family, plan, self._sample.take(np.newaxis), request)
            if refit.outcomes[0].refused:
                raise ValueError(
                    f'The profile needs a likelihood; use method="bootstrap". {refit.outcomes[0].message}'
                )
            params = refit.params[0]
        with np.errstate(all="ignore"), held_warnings():
            return plan.surface(self._family, self._sample, replace(self._request, method="mle"), params)

    @lazy
    def _resamples(self) -> Array:
        return bootstrap(self, rng=0)

    @lazy
    def _errors(self) -> tuple[Array, Array]:
        """Standard errors and correlations, kept apart because squares of the errors may overflow."""
        free = np.isin(self._request.names, self._request.free)
        if self.method == "normal_limit" or not free.any():
            return np.where(free, np.inf, 0.0), np.full((len(free), len(free)), np.nan)
        with np.errstate(all="ignore"), held_warnings():
            if self._own_surface is not None:
                return self._own_surface.covariance()
            found, limits = self._resamples.transpose(1, 2, 0)
            units = np.abs(found).max(axis=1) + np.finfo(float).tiny
            errors = np.std(found / units[:, None], axis=1, ddof=1) * units
            errors[np.isinf(limits).any(axis=1)] = np.inf
            return np.where(free, errors, 0.0), np.corrcoef(found / units[:, None])


@restores("fit_result")
def _restore(family: Any, params: Any, *parts: dict[str, Any]) -> FitResult:
    sample, request, outcome = (
        [part[key] for key in keys.split()] for keys, part in zip(_STORED_PARTS, parts)
    )
    return FitResult(family, Sample(*sample), Request(*request), params, Outcome(*outcome))
