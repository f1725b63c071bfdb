"""The result of a regression."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from lnstats._base.checks import choice
from lnstats._base.storage import named_fields, restores, stored
from lnstats._base.types import Array
from lnstats._base.warnings import guarded, lazy
from lnstats._data.columns import Column, Columns
from lnstats._data.observations import Observations
from lnstats._fitting.fit import Fit
from lnstats._fitting.outcome import Outcome
from lnstats._goodness.bootstrap import GoodnessOfFitResult, Test
from lnstats._goodness.statistics import MEASURES
from lnstats._limits.base import Interval
from lnstats._limits.intervals import Intervals
from lnstats._regression.family.problem import FamilyRegression
from lnstats._regression.inputs import Inputs, Response
from lnstats._regression.lognormal.problem import LognormalRegression
from lnstats._regression.new_rows import NewRows
from lnstats._regression.problem import Regression
from lnstats._regression.terms import TermTest, coefficients_of, term_test, testable
from lnstats._results.regression_display import plot, residuals, summary
from lnstats._results.result import Result
from lnstats._scipy.frozen import frozen_at


class RegressionResult(Result):
    """What `regress` returns. Print it for a table.

    Attributes
    ----------
    params : dict
        "Intercept" and a coefficient for each column; "sigma", or else "log_sigma:NAME" for each of its columns; and
        where they were fitted, "sigma_between" and "threshold". A category's indicator is "NAME[level]".
        With `dist`, the family's own parameters take the place of "sigma".
    stderr : dict
        Their standard errors: infinite for one that the data do not limit, and NaN for a "sigma_between" of 0.
        One that is fixed or held has 0.
    pvalues : dict
        For each estimated coefficient, that of `test`. It is below 0.05 where the default 95% interval leaves out 0.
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

    def __init__(self, fit: Fit[Regression]) -> None:
        super().__init__(fit)
        self.params: dict[str, float] = dict(fit.params)

    @property
    def stderr(self) -> dict[str, float]:
        return dict(zip(self._fit.params, self._fit.errors[0].tolist()))

    @property
    def group_effects(self) -> dict[Any, float]:
        if not (groups := self._fit.problem.inputs.groups):
            return {}
        with guarded():
            return dict(zip(groups.levels, self._fit.problem.group_effects(self._fit.estimate).tolist()))

    @property
    def pvalues(self) -> dict[str, float]:
        return dict(self._pvalues)

    @lazy
    def _pvalues(self) -> dict[str, float]:
        with guarded():
            return {name: term_test(self._fit, [name]).pvalue for name in testable(self._fit.problem)}

    def predict(self, X: Any = None, *, sigma: Any = None, **known: Any) -> Any:
        """Return the distribution of y in new rows. With groups, it is that in a new group.

        Parameters
        ----------
        X : DataFrame, dict or array_like, optional
            The new rows. Columns are matched by name, or a plain array's by position. One value serves all rows.
        sigma : DataFrame, dict or array_like, optional
            The new rows' covariates for sigma, if `X` does not hold them.
        **known
            The new rows' `offset`, and their values of any parameter that was fixed row by row, such as `fn`.

        Returns
        -------
        frozen distribution
            The family, which by default is `three_param_lognormal`, with one set of parameters for each row.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.predict({"load": [0.5, 2]}).mean().round()
        array([1270.,  388.])
        """
        problem, rows = self._fit.problem, self._rows(X, sigma, known)
        with guarded():
            return frozen_at(problem.dist, problem.in_rows(self._fit.estimate, rows))

    def test(self, term: Any) -> TermTest:
        """Test whether a term matters, with the others in the model.

        For a complete lognormal sample this is the F test. Otherwise it is a likelihood ratio, corrected as the
        intervals are.

        Parameters
        ----------
        term : str or list of str
            A column, which for a category means all its indicators; one coefficient; or several of those together.
            A column of `sigma` is "log_sigma:NAME".

        Returns
        -------
        TermTest
            With `statistic`, `df`, `pvalue` and `method`.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load, "batch": list("abcabcab")})
        >>> test = result.test("batch")
        >>> print(test.df, round(test.pvalue, 3))
        2 0.002
        """
        with guarded():
            return term_test(self._fit, coefficients_of(self._fit.problem, term))

    def residuals(self) -> Array:
        """Return each row's normal score under its fitted law. If the model is right, they are standard normal.

        A censored row gets the mean of the scores that it could have had. A truncated row is scored within its own
        range. With groups, the scores include the group's effect.

        Returns
        -------
        ndarray
            A value for each row of `y`, and NaN for any that was left out.

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.residuals()[:3].round(2)
        array([-0.05,  1.16, -1.07])
        """
        with guarded():
            return residuals(self._fit)

    def goodness_of_fit(
        self,
        statistic: str = "ad",
        n_mc_samples: int | None = None,
        rng: Any = None,
        *,
        workers: Any = 1,
        progress: bool | None = None,
    ) -> "GoodnessOfFitResult[RegressionResult]":
        """Test whether the residuals suit the family, by resamples that are censored and refitted as the data were.

        Parameters
        ----------
        statistic : {"ad", "ks", "cvm", "filliben", "sw"}, optional
            As in `lnstats.goodness_of_fit`. It is applied to the rows' normal scores.
        n_mc_samples, rng, workers, progress : optional
            As in `lnstats.goodness_of_fit`.

        Returns
        -------
        GoodnessOfFitResult

        Examples
        --------
        >>> import lnstats
        >>> hours, load = [820, 1100, 640, 390, 520, 260, 140, 210], [1, 1, 1, 2, 2, 2, 3, 3]
        >>> result = lnstats.regress(hours, {"load": load})
        >>> result.goodness_of_fit(n_mc_samples=99, rng=0).pvalue > 0.05
        True
        """
        test = Test(
            choice(statistic, "statistic", MEASURES), None, None, n_mc_samples, rng, workers, progress
        )
        with guarded():
            return test.of(self)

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
        return Intervals(self._fit, level, side, method).parameters()

    def mean_interval(
        self,
        X: Any = None,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        *,
        sigma: Any = None,
        **known: Any,
    ) -> Interval:
        """Return a confidence interval for the mean of y in each new row.

        Parameters
        ----------
        X, sigma, **known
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
        return Intervals(self._fit, level, side, method, self._rows(X, sigma, known)).mean()

    def quantile_interval(
        self,
        X: Any,
        p: Any,
        level: float = 0.95,
        method: str = "auto",
        side: str = "both",
        *,
        sigma: Any = None,
        **known: Any,
    ) -> Interval:
        """Return a confidence interval for ``predict(X).ppf(p)``.

        Parameters
        ----------
        X, sigma, **known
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
        return Intervals(self._fit, level, side, method, self._rows(X, sigma, known)).quantile(p)

    def sf_interval(
        self,
        X: Any,
        x: Any,
        level: float = 0.95,
        *,
        method: str = "auto",
        side: str = "both",
        sigma: Any = None,
        **known: Any,
    ) -> Interval:
        """Return a confidence interval for ``predict(X).sf(x)``: the reliability at a time, or an exceedance fraction.

        Parameters
        ----------
        X, sigma, **known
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
        return Intervals(self._fit, level, side, method, self._rows(X, sigma, known)).sf(x)

    def function_interval(
        self,
        X: Any,
        f: Callable[[Any], Any],
        level: float = 0.95,
        *,
        method: str = "auto",
        side: str = "both",
        sigma: Any = None,
        **known: Any,
    ) -> Interval:
        """Return a confidence interval for any smooth function of the distribution of y in each new row.

        Parameters
        ----------
        X, sigma, **known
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
        return Intervals(self._fit, level, side, method, self._rows(X, sigma, known)).function(f)

    def tolerance_interval(
        self,
        X: Any = None,
        coverage: Any = 0.95,
        level: float = 0.95,
        *,
        side: str = "both",
        sigma: Any = None,
        **known: Any,
    ) -> Interval:
        """Return an interval that holds a given fraction of y in each new row, with a given confidence.

        Parameters
        ----------
        X, sigma, **known
            As in `predict`.
        coverage : float or array_like, optional
            The fraction to be held. It broadcasts against the rows.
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
        return Intervals(self._fit, level, side, "auto", self._rows(X, sigma, known)).tolerance(coverage)

    def prediction_interval(
        self,
        X: Any = None,
        level: float = 0.95,
        side: str = "both",
        *,
        k: int = 1,
        sigma: Any = None,
        **known: Any,
    ) -> Interval:
        """Return an interval that holds all of the next `k` values of y in a new row, with the probability `level`.

        Parameters
        ----------
        X, sigma, **known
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
        return Intervals(self._fit, level, side, "auto", self._rows(X, sigma, known)).prediction(k)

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
        return plot(self._fit, kind, ax)

    def _rows(self, table: Any, sigma: Any, known: dict[str, Any]) -> NewRows:
        with guarded():
            return NewRows.read(self._fit.problem.inputs, self._fit.problem.bases, table, sigma, known)

    def __repr__(self) -> str:
        with guarded():
            return summary(self._fit)

    def __reduce__(self) -> tuple[Any, ...]:
        fit = self._fit
        inputs, data = fit.problem.inputs, fit.problem.given
        tables = _plain(inputs.mean), None if inputs.sigma is None else _plain(inputs.sigma)
        rows = data.low, data.high, data.weights, data.truncation
        asked = inputs.groups and tuple(inputs.groups), inputs.threshold, inputs.method
        return stored(
            "regression_result",
            *rows,
            *tables,
            *asked,
            fit.params,
            fit.outcome.method,
            fit.outcome.success,
            fit.outcome.warning,
            *fit.errors,
            *inputs.response,
            inputs.offset,
            inputs.kept,
            fit.outcome.undetermined,
            extra=self._added,
        )


def _plain(table: Columns) -> dict[str, tuple[Any, ...]]:
    return {name: tuple(column) for name, column in table.items()}


@restores("regression_result")
def _restore(*fields: Any) -> RegressionResult:
    field = SimpleNamespace(**named_fields("regression_result", *fields))
    mean, sigma = (
        table and {name: Column(*column) for name, column in table.items()}
        for table in (field.columns, field.sigma_columns)
    )
    data = Observations(field.low, field.high, field.weights, field.truncation)
    asked = field.groups and Column(*field.groups), field.threshold, field.method_asked
    inputs = Inputs(
        data, mean, sigma, *asked, Response(field.dist, field.on, field.fixed), field.offset, field.kept
    )
    outcome = Outcome.restored(field.method, field.success, field.message, (), False, field.undetermined)
    with guarded():
        return RegressionResult(
            Fit(problem_of(inputs), field.params, outcome, (field.stderr, field.correlations))
        )


def problem_of(inputs: Inputs) -> Regression:
    """The lognormal has a model of its own, with analytic derivatives."""
    return (LognormalRegression if inputs.response.lognormal else FamilyRegression).of(inputs)
