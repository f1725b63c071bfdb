"""`lnstats.regress`, and its result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.storage import added_attributes, restores, stored
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, guarded, warn
from lnstats._data.columns import Column, Table
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import FrozenLognormal, three_param_lognormal
from lnstats._fitting.outcome import Outcome
from lnstats._fitting.peak import covariance_of
from lnstats._inference.regression_display import plot, summary
from lnstats._limits.call import Intervals
from lnstats._limits.interval import Interval
from lnstats._regression.fitting import fitted
from lnstats._regression.inputs import Inputs, read_inputs
from lnstats._regression.likelihood import RegressionLikelihood
from lnstats._regression.record import Record


class RegressionResult:
    """What `regress` returns. Print it for a table.

    Attributes
    ----------
    params : dict
        "Intercept" and a coefficient for each column; "sigma", or else "log_sigma:NAME" for each of its columns; and
        where they were fitted, "sigma_between" and "threshold". A category's indicator is "NAME[level]".
    stderr : dict
        Their standard errors: infinite for one that the data do not limit, and NaN for a "sigma_between" of 0.
    cov : ndarray
        The covariance matrix, in the order of `params`.
    group_effects : dict
        For each group, the mean of its intercept given its rows, in the log. Empty without groups.
    loglik, aic, bic, nobs : float
        As in `FitResult`. The likelihood is that of `y` itself, and never the restricted one.
    method, success, message
        As in `FitResult`.

    Examples
    --------
    >>> import lnstats
    >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
    >>> result = lnstats.regress(hours, {"load": load})
    >>> list(result.params)
    ['Intercept', 'load', 'sigma']
    """

    __module__ = "lnstats"

    def __init__(self, record: Record) -> None:
        self._record, outcome = record, record.outcome
        self.params: dict[str, float] = dict(record.params)
        self.nobs: float = float(record.inputs.data.size)
        self.method: str = outcome.method
        self.success: bool = bool(outcome.success)
        self.message: str = outcome.message or "The estimate was found."

    @property
    def stderr(self) -> dict[str, float]:
        return dict(zip(self._record.params, self._record.errors[0].tolist()))

    @property
    def cov(self) -> Array:
        return covariance_of(*self._record.errors)

    @property
    def group_effects(self) -> dict[Any, float]:
        groups = self._record.inputs.groups
        return dict(zip(groups.levels or (), self._record.effects.tolist())) if groups else {}

    @property
    def loglik(self) -> float:
        return self._record.loglik

    @property
    def aic(self) -> float:
        return 2 * len(self._record.params) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return len(self._record.params) * float(np.log(self.nobs)) - 2 * self.loglik

    def predict(self, X: Any = None, *, sigma: Any = None) -> FrozenLognormal:
        """Return the distribution of y in new rows. With groups, it is that in a new group.

        Parameters
        ----------
        X : DataFrame, dict or array_like, optional
            The new rows. Columns are matched by name, or a plain array's by position. One value serves all rows.
        sigma : DataFrame, dict or array_like, optional
            The new rows' covariates for sigma, if `X` does not hold them.

        Returns
        -------
        frozen distribution
            A `three_param_lognormal`, with one set of parameters for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.predict({"load": [0.5, 2]}).mean().round()
        array([1270.,  388.])
        """
        record = self._record
        with guarded():
            law = record.law(*record.inputs.new_rows(record.problem, X, sigma))
        return three_param_lognormal.from_log(*law, record.threshold)

    def confidence_interval(
        self, level: float = 0.95, method: str = "auto", side: str = "both"
    ) -> dict[str, Interval]:
        """Return an interval for each parameter.

        Parameters
        ----------
        level : float, optional
            The confidence level.
        method : {"auto", "profile", "wald"}, optional
            The best method known for the case, which the interval names; the plain profile likelihood; or the estimate
            plus or minus a multiple of its standard error.
        side : {"both", "upper", "lower"}, optional
            Which limits to give. A single one has the whole `level`, and the other end is the edge of the domain.

        Returns
        -------
        dict
            An `Interval` for each name.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> print("{:.2f} {:.2f}".format(*result.confidence_interval()["load"]))
        -1.10 -0.48
        """
        return Intervals(RegressionLikelihood(self._record), level, side, method).parameters()

    def mean_interval(
        self,
        X: Any = None,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        *,
        sigma: Any = None,
    ) -> Interval:
        """Return a confidence interval for the mean of y in each new row.

        Parameters
        ----------
        X, sigma
            As in `predict`.
        level, method, side : optional
            As in `confidence_interval`.

        Returns
        -------
        Interval
            Its ends have a value for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.mean_interval({"load": [0.5, 2]}, side="lower").low.round()
        array([887., 328.])
        """
        return Intervals(self._in_rows(X, sigma), level, side, method).mean()

    def quantile_interval(
        self,
        X: Any,
        p: Any,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        *,
        sigma: Any = None,
    ) -> Interval:
        """Return a confidence interval for ``predict(X).ppf(p)``.

        Parameters
        ----------
        X, sigma
            As in `predict`.
        p : float or array_like
            The probability below the quantile. It broadcasts against the rows.
        level, method, side : optional
            As in `confidence_interval`.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.quantile_interval({"load": 0.5}, [0.1, 0.5], side="lower").low.round()
        array([491., 835.])
        """
        return Intervals(self._in_rows(X, sigma), level, side, method).quantile(p)

    def sf_interval(
        self,
        X: Any,
        x: Any,
        level: float = 0.95,
        *,
        method: str = "auto",
        side: str = "both",
        sigma: Any = None,
    ) -> Interval:
        """Return a confidence interval for ``predict(X).sf(x)``: the reliability at a time, or an exceedance fraction.

        Parameters
        ----------
        X, sigma
            As in `predict`.
        x : float or array_like
            The value to be exceeded. It broadcasts against the rows.
        level, method, side : optional
            As in `confidence_interval`.

        Returns
        -------
        Interval
            Its ends have a value for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.sf_interval({"load": [0.5, 1]}, 400, side="lower").low.round(3)
        array([0.958, 0.854])
        """
        return Intervals(self._in_rows(X, sigma), level, side, method).sf(x)

    def function_interval(
        self,
        X: Any,
        f: Callable[[FrozenLognormal], Any],
        level: float = 0.95,
        *,
        method: str = "auto",
        side: str = "both",
        sigma: Any = None,
    ) -> Interval:
        """Return a confidence interval for any smooth function of the distribution of y in each new row.

        Parameters
        ----------
        X, sigma
            As in `predict`.
        f : callable
            Takes one row's frozen distribution and returns one number. It is called some hundreds of times a row.
        level, method, side : optional
            As in `confidence_interval`.

        Returns
        -------
        Interval
            Its ends have a value for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.function_interval({"load": 2}, lambda law: law.expected_shortfall(0.9)).high.round()
        array([1240.])
        """
        return Intervals(self._in_rows(X, sigma), level, side, method).function(f)

    def tolerance_interval(
        self,
        X: Any = None,
        coverage: Any = 0.95,
        level: float = 0.95,
        *,
        side: str = "both",
        sigma: Any = None,
    ) -> Interval:
        """Return an interval that holds a given share of y in each new row, with a given confidence.

        Parameters
        ----------
        X, sigma
            As in `predict`.
        coverage : float or array_like, optional
            The share to be held. It broadcasts against the rows.
        level, side : optional
            As in `confidence_interval`.

        Returns
        -------
        Interval
            Its ends have a value for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.tolerance_interval({"load": [0.5, 2]}, 0.9).low.round()
        array([407., 147.])
        """
        return Intervals(self._in_rows(X, sigma), level, side).tolerance(coverage)

    def prediction_interval(
        self, X: Any = None, level: float = 0.95, side: str = "both", *, k: int = 1, sigma: Any = None
    ) -> Interval:
        """Return an interval that holds all of the next `k` values of y in a new row, with the probability `level`.

        Parameters
        ----------
        X, sigma
            As in `predict`.
        level, side : optional
            As in `confidence_interval`.
        k : int, optional
            The number of new values, up to a million. With groups, each comes from a new group of its own.

        Returns
        -------
        Interval
            Its ends have a value for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.prediction_interval({"load": [0.5, 2]}).high.round()
        array([2869.,  781.])
        """
        return Intervals(self._in_rows(X, sigma), level, side).prediction(k)

    def plot(self, kind: str | None = None, ax: Any = None) -> Any:
        """Draw the standardised residuals, with censored rows marked at their limits. Needs Matplotlib.

        Parameters
        ----------
        kind : {None, "probability", "residuals"}, optional
            On probability paper, or against the fitted median. By default both, or the first if `ax` is one Axes.
        ax : matplotlib.axes.Axes or a pair of them, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes or a pair of them

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> from matplotlib.figure import Figure
        >>> result.plot("residuals", ax=Figure().subplots()).get_xlabel()
        'Fitted median'
        """
        return plot(self._record, kind, ax)

    def _in_rows(self, table: Any, sigma: Any) -> RegressionLikelihood:
        record = self._record
        with guarded():
            return RegressionLikelihood(record, record.inputs.new_rows(record.problem, table, sigma))

    def __repr__(self) -> str:
        with np.errstate(all="ignore"):
            return summary(self._record, self.aic, self.bic)

    def __reduce__(self) -> tuple[Any, ...]:
        record = self._record
        inputs, data = record.inputs, record.inputs.data
        tables = _plain(inputs.mean), None if inputs.sigma is None else _plain(inputs.sigma)
        rows = data.low, data.high, data.weights, data.truncation
        asked = inputs.groups and tuple(inputs.groups), inputs.threshold, inputs.method
        extra = added_attributes(self, "_record", "params", "nobs", "method", "success", "message")
        return stored(
            "regression_result",
            *rows,
            *tables,
            *asked,
            record.params,
            record.outcome.method,
            record.outcome.success,
            record.outcome.warning,
            *record.errors,
            extra=extra,
        )


def _plain(table: Table) -> dict[str, tuple[Any, ...]]:
    return {name: tuple(column) for name, column in table.items()}


@restores("regression_result")
def _restore(*fields: Any) -> RegressionResult:
    mean, sigma = (
        table and {name: Column(*column) for name, column in table.items()} for table in fields[4:6]
    )
    inputs = Inputs(Observations(*fields[:4]), mean, sigma, fields[6] and Column(*fields[6]), *fields[7:9])
    with guarded():
        return RegressionResult(
            Record(inputs, inputs.problem(), fields[9], Outcome.restored(*fields[10:13]), fields[13:])
        )


def regress(
    y: Any,
    X: Any = None,
    *,
    sigma: Any = None,
    groups: Any = None,
    threshold: float | None = 0,
    method: str = "mle",
    weights: Any = None,
    truncation: Any = None,
    nan_policy: str = "raise",
) -> RegressionResult:
    """Fit a lognormal regression: ``log(y - threshold)`` is normal, with a mean that is linear in X.

    Parameters
    ----------
    y : array_like or Censored
        The response, as numbers or as text such as "<0.5".
    X : DataFrame, dict or array_like, optional
        The covariates. An intercept is added unless a column is constant. Text and categories become indicators, with
        the first level as the reference. The columns of a plain array are named "x0", "x1" and so on.
    sigma : DataFrame, dict or array_like, optional
        Covariates in which the log of sigma is linear. Those of a plain array are "z0", "z1" and so on.
    groups : array_like, optional
        Each row's group. Groups get a normal random intercept.
    threshold : float or None, optional
        The lower end of the support, or None to estimate it.
    method : {"mle", "reml"}, optional
        Maximum likelihood; or, for complete data with a given threshold, restricted maximum likelihood.
    weights, truncation : optional
        As in `fit`: how often each row occurred, and the range, or each row's, outside which nothing was recorded.
    nan_policy : {"raise", "omit"}, optional
        What to do with a row that has a missing value in any input.

    Returns
    -------
    RegressionResult

    Warns
    -----
    FitWarning
        If a parameter runs off, the variance between groups is 0, or the threshold has no estimate.

    Examples
    --------
    >>> import lnstats
    >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
    >>> result = lnstats.regress(hours, {"load": load})
    >>> print(f"{result.params['load']:.3f} {result.stderr['load']:.3f}")
    -0.791 0.110
    """
    with guarded():
        record = fitted(read_inputs(y, X, sigma, groups, threshold, method, weights, truncation, nan_policy))
        if record.outcome.message:
            warn(record.outcome.message, FitWarning)
    return RegressionResult(record)
