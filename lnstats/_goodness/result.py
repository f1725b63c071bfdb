"""The result of a test of fit."""

from dataclasses import dataclass, fields
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from lnstats._base.checks import PROBABILITY, within
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array
from lnstats._fitting.fit import Fit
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
