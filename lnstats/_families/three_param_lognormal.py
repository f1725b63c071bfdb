"""The three-parameter lognormal."""

from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import POSITIVE, PROBABILITY, Domain, in_order, labels_of, real, require, within
from lnstats._base.types import Array, Values
from lnstats._fitting.request import Params
from lnstats._fitting.threshold.recipe import ThresholdRecipe
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._numerics.roots import newton
from lnstats._numerics.special import log_expm1, lognormal_sigma
from lnstats._scipy.family import Family
from lnstats._scipy.frozen import Frozen

_FLOAT_EXPONENTS = Domain(-708, 709.7)  # within it, exp(mu) is a normal float
_SKEWED = 1e-12  # spacings whose ratio exceeds a normal's by less differ from it only by rounding
_MATCHED = 1e-14  # in the log of that ratio


class LognormalParams(Params):
    s: float


class FrozenLognormal(Frozen):
    """A frozen three-parameter lognormal, with the attributes `mu`, `sigma` and `threshold`."""

    def _parameters(self) -> tuple[Values, Values, Values]:
        (s,), loc, scale = self._forward("_parse_args")
        return real(s, "s"), real(loc, "loc"), real(scale, "scale")

    @property
    def mu(self) -> Values:
        """The mean of ``log(X - threshold)``."""
        with np.errstate(all="ignore"):
            return np.log(self._parameters()[2])

    @property
    def sigma(self) -> Values:
        """The standard deviation of ``log(X - threshold)``."""
        return self._parameters()[0]

    @property
    def threshold(self) -> Values:
        """The lower end of the support."""
        return self._parameters()[1]


class ThreeParamLognormal(Family[FrozenLognormal, LognormalParams]):
    r"""A lognormal variable above a threshold: ``loc + scale * exp(s * Z)``, with Z standard normal.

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
    The density of ``y = (x - loc) / scale`` is:

    .. math:: f(y) = \frac{1}{s y \sqrt{2 \pi}} \exp\left( -\frac{(\log y)^2}{2 s^2} \right)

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
    _recipe = ThresholdRecipe

    def from_log(self, mu: Any, sigma: Any, threshold: Any = 0) -> FrozenLognormal:
        """Return the lognormal for which ``log(X - threshold)`` has this mean and *standard deviation*.

        Take the root of any variance: only the sums' `from_log` takes ``sigma**2``.

        Parameters
        ----------
        mu, sigma : array_like
            Mean and standard deviation of the logarithm.
        threshold : array_like, optional
            The lower end of the support.

        Returns
        -------
        frozen distribution
            With the attributes `mu`, `sigma` and `threshold`.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> print(three_param_lognormal.from_log(0, 0.5, threshold=3).median())
        4.0
        """
        mu = within(mu, "mu", _FLOAT_EXPONENTS)
        return self._lognormal(within(sigma, "sigma", POSITIVE), within(threshold, "threshold"), np.exp(mu))

    def from_moments(
        self, mean: Any, *, var: Any = None, std: Any = None, cv: Any = None, threshold: Any = 0
    ) -> FrozenLognormal:
        """Return the lognormal whose values have this mean and spread.

        Parameters
        ----------
        mean : array_like
            Mean of X itself; above the threshold.
        var, std, cv : array_like
            Exactly one of the variance, the standard deviation, and ``std / mean``.
        threshold : array_like, optional
            The lower end of the support.

        Returns
        -------
        frozen distribution
            With the attributes `mu`, `sigma` and `threshold`.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> dist = three_param_lognormal.from_moments(10, std=5)
        >>> print(f"{dist.mu:.4f} {dist.sigma:.4f} {dist.std():.4f}")
        2.1910 0.4724 5.0000
        """
        given = {name: value for name, value in (("var", var), ("std", std), ("cv", cv)) if value is not None}
        if len(given) != 1:
            raise ValueError(f"Give exactly one of var, std and cv; got {' and '.join(given) or 'none'}.")
        ((name, spread),) = given.items()
        spread = within(spread, name, POSITIVE)
        mean = within(mean, "mean")
        threshold = within(threshold, "threshold")
        require(mean > threshold, "The mean must exceed the threshold", mean=mean, threshold=threshold)
        if name == "cv":
            require(mean > 0, "cv is std / mean, so it needs a positive mean", mean=mean)
        with np.errstate(all="ignore"):
            deviation = {"var": np.sqrt(spread), "std": spread, "cv": spread * mean}[name]
            ratio = deviation / (mean - threshold)
            return self._lognormal(lognormal_sigma(ratio), threshold, (mean - threshold) / np.hypot(1, ratio))

    def from_quantiles(self, x: Any, p: Any, threshold: Any = None) -> FrozenLognormal:
        """Return the lognormal that passes through two or three quantiles.

        Parameters
        ----------
        x, p : array_like
            The quantiles and their probabilities, along the last axis; other axes broadcast.
        threshold : array_like, optional
            With two quantiles it defaults to 0. Three determine it, so it must not be given.

        Returns
        -------
        frozen distribution
            With the attributes `mu`, `sigma` and `threshold`.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> dist = three_param_lognormal.from_quantiles([11, 12, 14], [0.1, 0.5, 0.9])
        >>> print(f"{dist.threshold:.4f} {dist.ppf(0.9):.4f}")
        10.0000 14.0000
        """
        p = in_order(p, labels_of(x)[-len(labels_of(p)) :], "p")
        x, p = within(x, "x"), within(p, "p", PROBABILITY)
        if x.shape[-1:] != p.shape[-1:] or x.shape[-1:] not in ((2,), (3,)):
            raise ValueError(
                f"x and p must both hold two or three values along their last axis, but have shapes {x.shape} "
                f"and {p.shape}."
            )
        x, p = np.broadcast_arrays(x, p)
        order = np.argsort(p, axis=-1)
        x, p = (np.moveaxis(np.take_along_axis(values, order, -1), -1, 0) for values in (x, p))
        rises = (np.diff(x, axis=0) > 0) & (np.diff(p, axis=0) > 0)
        require(rises, "x must rise strictly with p", x=x[:-1], next_x=x[1:], p=p[:-1], next_p=p[1:])
        normal_score = special.ndtri(p)
        with np.errstate(all="ignore"):
            if len(x) == 2:
                threshold = within(0 if threshold is None else threshold, "threshold")
                require(x[0] > threshold, "Quantiles must exceed the threshold", x=x[0], threshold=threshold)
                gap = x[0] - threshold
                sigma = np.log1p((x[1] - x[0]) / gap) / (normal_score[1] - normal_score[0])
            elif threshold is not None:
                raise ValueError("Three quantiles determine the threshold: give two, or omit threshold.")
            else:
                sigma = _sigma_through(x, normal_score)
                gap = (x[1] - x[0]) / np.expm1(sigma * (normal_score[1] - normal_score[0]))
                threshold = x[0] - gap
            return self._lognormal(sigma, threshold, gap * np.exp(-sigma * normal_score[0]))

    def _lognormal(self, sigma: Values, threshold: Values, scale: Values) -> FrozenLognormal:
        np.broadcast_shapes(np.shape(sigma), np.shape(threshold), np.shape(scale))
        representable = (sigma > 0) & (sigma < np.inf) & (scale > 0) & (scale < np.inf)
        require(representable, "The parameters fall outside the range of floats", sigma=sigma, scale=scale)
        return self.freeze(sigma.copy(), loc=threshold.copy(), scale=scale)


def _sigma_through(x: Array, normal_score: Array) -> Values:
    """Match the ratio of the upper spacing to the lower, which rises with sigma from its normal value."""
    lower, upper = np.diff(normal_score, axis=0)
    ratio = (x[2] - x[1]) / (x[1] - x[0])
    require(
        ratio > upper / lower * (1 + _SKEWED),
        "No lognormal passes through quantiles that are not skewed to the right; use a normal distribution, or "
        "reflect them. The upper spacing over the lower must exceed a normal's",
        ratio=ratio,
        normal_ratio=upper / lower,
    )
    lower, upper, target = (np.ravel(value) for value in (lower, upper, np.log(ratio)))

    def miss(log_sigma: Array, rows: Array) -> tuple[Array, Array]:
        up, down = np.exp(log_sigma) * upper[rows], -np.exp(log_sigma) * lower[rows]
        slope = 1 / special.exprel(-up) - 1 / special.exprel(-down)
        return log_expm1(up) - log_expm1(down) - target[rows], slope

    start = np.log(2 * (target - np.log(upper / lower)) / (upper + lower))
    return np.exp(newton(miss, start, 1.0, _MATCHED)).reshape(np.shape(ratio))[()]


three_param_lognormal = ThreeParamLognormal()
