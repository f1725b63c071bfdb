"""The three-parameter lognormal."""

from typing import Any

from lnstats._distributions.base import Family
from lnstats._distributions.lognormal.law import LognormalLaw
from lnstats._distributions.lognormal.named import FrozenLognormal, NamedParameters
from lnstats._fitting.threshold.plan import ThresholdFitter


class ThreeParamLognormal(NamedParameters, Family):
    """A lognormal variable above a threshold: ``loc + scale * exp(s * Z)``, with Z standard normal.

    Use the instance, ``three_param_lognormal(s, loc=0, scale=1)``. Its parameters are those of
    `scipy.stats.lognorm`, so either replaces the other.

    Parameters
    ----------
    s : array_like
        Standard deviation of ``log(X - loc)``; positive.
    loc : array_like, optional
        The threshold.
    scale : array_like, optional
        ``exp(mu)``, where mu is the mean of ``log(X - loc)``.

    Notes
    -----
    With ``y = (x - loc) / scale`` the density is ``exp(-log(y)**2 / (2 s**2)) / (s y scale sqrt(2 pi))``.
    `from_log`, `from_moments` and `from_quantiles` take named parameters instead.

    Examples
    --------
    >>> from lnstats import three_param_lognormal
    >>> print(three_param_lognormal(0.5, loc=10, scale=2).median())
    12.0
    """

    __module__ = "lnstats"
    _name = "three_param_lognormal"
    _law = LognormalLaw
    _frozen = FrozenLognormal
    _fitter = ThresholdFitter()


three_param_lognormal: Any = ThreeParamLognormal()
