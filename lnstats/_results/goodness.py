"""`lnstats.goodness_of_fit`."""

from typing import Any

from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.warnings import guarded
from lnstats._fitting.driver import report
from lnstats._goodness.bootstrap import Test
from lnstats._goodness.result import GoodnessOfFitResult
from lnstats._results.fit_result import FitResult
from lnstats._results.samples import fit_or_accept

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
        return test.of(FitResult(fitted))
