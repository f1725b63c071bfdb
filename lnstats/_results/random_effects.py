"""Lognormal data in groups, generated to have chosen variance components (Firey and Wood 1977)."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import special

from lnstats._base.checks import FINITE, NOT_NEGATIVE, POSITIVE, choice, number, real, require, whole
from lnstats._base.scipy_private import check_random_state
from lnstats._base.storage import restores, stored
from lnstats._base.types import Array, Values
from lnstats._data.containers import Censored
from lnstats._numerics.special import TINY, log_add, log_expm1, lognormal_sigma
from lnstats._results.regress import regress

_CONSTANTS, _CONVENTIONS = ("cv", "variance"), ("anova", "firey_wood")
# The trapezoid rule over the groups' scores: its step, alone and over sigma_between; and limits that bound its size.
_STEP, _STEP_IN_LOGS, _LEAST_STEP = 0.25, 0.1, 1e-3
_REACH, _MOST_SIGMA = 10.0, 30.0


@dataclass(frozen=True)
class RandomEffectsLognormal:
    """The one-way model ``log Y[i, j] = mu + sigma_between * Z[i] + sigma_within * Z[i, j]``.

    Parameters
    ----------
    mu : float
        Mean of the logarithms.
    sigma_between, sigma_within : float
        Standard deviations of the logarithms, between and within groups; not negative.
    constant : {"cv", "variance"}, optional
        What every group shares. With "variance", each group has its own sigma, chosen to give it the variance
        of the central group (``Z[i] = 0``), which `mu` and `sigma_within` then describe.
    convention : {"anova", "firey_wood"}, optional
        With ``constant="variance"``, whether `sigma_between` is that of the log of the groups' means or, as in
        Firey and Wood (1977), of their medians.

    Attributes
    ----------
    mean, between, within, total : float
        What samples really have: the mean, the variance of the group means, the average variance within a
        group, and the sum of those two.

    Examples
    --------
    >>> from lnstats import RandomEffectsLognormal
    >>> model = RandomEffectsLognormal.from_moments(10, between=20, within=30)
    >>> print(f"{model.mu:.4f} {model.between:.4f} {model.total:.4f}")
    2.0999 20.0000 50.0000
    """

    mu: float
    sigma_between: float
    sigma_within: float
    constant: str = field(default="cv", kw_only=True)
    convention: str = field(default="anova", kw_only=True)

    def __post_init__(self) -> None:
        for name, choices in (("constant", _CONSTANTS), ("convention", _CONVENTIONS)):
            object.__setattr__(self, name, choice(getattr(self, name), name, choices))
        for name, domain in (("mu", FINITE), ("sigma_between", NOT_NEGATIVE), ("sigma_within", NOT_NEGATIVE)):
            object.__setattr__(self, name, number(getattr(self, name), name, domain))

    def __reduce__(self) -> tuple[Any, ...]:
        logs = self.mu, self.sigma_between, self.sigma_within
        return stored("random_effects_lognormal", *logs, self.constant, self.convention)

    @classmethod
    def from_moments(
        cls,
        mean: float,
        between: float,
        *,
        within: float | None = None,
        total: float | None = None,
        constant: str = "cv",
        convention: str = "anova",
    ) -> Self:
        """Return the model with a given mean and variance components.

        Parameters
        ----------
        mean : float
            Mean of the values; positive.
        between : float
            Variance between groups.
        within, total : float
            Exactly one of the variance within groups and the total variance.
        constant : {"cv", "variance"}, optional
            Whether all groups share a coefficient of variation (the paper's cases 1 and 2b) or a variance (2a).
        convention : {"anova", "firey_wood"}, optional
            With "anova", samples have the components asked for. "firey_wood" takes `between` as the variance of
            the group medians and `within` as that of the central group, so samples have other components.

        Returns
        -------
        RandomEffectsLognormal

        Examples
        --------
        >>> from lnstats import RandomEffectsLognormal
        >>> model = RandomEffectsLognormal.from_moments(10, 20, within=30, convention="firey_wood")
        >>> print(f"{model.between:.3f} {model.within:.3f}")
        27.660 48.891
        """
        constant = choice(constant, "constant", _CONSTANTS)
        convention = choice(convention, "convention", _CONVENTIONS)
        mean, between = number(mean, "mean", POSITIVE), number(between, "between", NOT_NEGATIVE)
        if (within is None) == (total is None):
            raise ValueError("Give exactly one of within and total.")
        rest = number(within, "within", NOT_NEGATIVE) if total is None else number(total, "total") - between
        require(np.bool_(rest >= 0), "total must be at least between", total=total, between=between)
        a, e = between / mean / mean, rest / mean / mean
        if convention == "anova":
            log_between = np.log1p(a)
            log_within = np.log1p(e / (1 + a) if constant == "cv" else e * (1 + a))
        elif total is not None and constant == "variance":
            raise ValueError("Firey and Wood's constant-variance case takes within, not total.")
        elif total is not None:  # their (11) and (12), without the cancellation
            root = np.sqrt(1 + 4 * a * (1 + a + e))
            log_between = np.log1p(2 * a * (1 + a + e) / (1 + root))
            log_within = np.log1p(2 * e / (1 + 2 * a + root))
        elif a * e >= 1:
            raise ValueError(
                f"Firey and Wood's definitions need between * within < mean**4, but {between:g} * {rest:g} "
                f">= {mean:g}**4. The default convention has no such limit."
            )
        else:
            log_between, log_within = np.log1p(a * (1 + e) / (1 - a * e)), np.log1p(e * (1 + a) / (1 - a * e))
        mu = np.log(mean) - (log_between + log_within) / 2
        if constant == "variance" and convention == "firey_wood":
            log_within = 0.0 if rest == 0 else _log_variance_at_median(np.log(rest), mu)
        return cls(mu, np.sqrt(log_between), np.sqrt(log_within), constant=constant, convention=convention)

    @classmethod
    def fit(cls, values: Any, groups: Any = None, method: str = "mle", *, nan_policy: str = "raise") -> Self:
        """Return the model that fits grouped data, with a constant coefficient of variation.

        Parameters
        ----------
        values : array_like or Censored
            What `rvs` returns: a row, or an array, for each group. With `groups`, one column.
        groups : array_like, optional
            The group of each value.
        method : {"mle", "reml"}, optional
            As in `regress`, which also gives errors and intervals.
        nan_policy : {"raise", "omit"}, optional
            What to do with missing values, such as those that pad a table of unequal groups.

        Returns
        -------
        RandomEffectsLognormal

        Examples
        --------
        >>> from lnstats import RandomEffectsLognormal
        >>> found = RandomEffectsLognormal.fit(RandomEffectsLognormal(1, 0.6, 0.3).rvs(2000, 4, random_state=0))
        >>> print(f"{found.mu:.1f} {found.sigma_between:.1f} {found.sigma_within:.1f}")
        1.0 0.6 0.3
        """
        if groups is None:
            values, groups = _as_column(values)
        params = regress(values, groups=groups, method=method, nan_policy=nan_policy).params
        return cls(params["Intercept"], params["sigma_between"], params["sigma"])

    @property
    def mean(self) -> float:
        """The mean of the values."""
        return self._components()[0]

    @property
    def between(self) -> float:
        """The variance of the group means."""
        return self._components()[1]

    @property
    def within(self) -> float:
        """The variance within a group, averaged over groups."""
        return self._components()[2]

    @property
    def total(self) -> float:
        """The variance of one value."""
        return self.between + self.within

    def _components(self) -> tuple[float, float, float]:
        with np.errstate(all="ignore"):
            a, b = self.sigma_between**2, self.sigma_within**2
            log_mean = self.mu + (a + b) / 2
            mean, between = np.exp(log_mean), np.exp(2 * log_mean + log_expm1(a))
            within = np.exp(self._log_central_variance() + (2 * a if self.constant == "cv" else 0))
            if self.constant == "variance" and self.convention == "firey_wood":
                step = np.clip(_STEP_IN_LOGS / max(self.sigma_between, TINY), _LEAST_STEP, _STEP)
                z = np.arange(-_REACH, _REACH + 2 * min(self.sigma_between, _MOST_SIGMA), step)
                weights = special.softmax(-z * z / 2)
                mu, sigma = self._groups(z)
                means = np.exp(mu + sigma * sigma / 2)
                mean = weights @ means
                between = ((np.sqrt(weights) * (means - mean)) ** 2).sum() if a else 0.0
            return float(mean), float(between), float(within)

    def _log_central_variance(self) -> float:
        return 2 * self.mu + self.sigma_within**2 + log_expm1(self.sigma_within**2)

    def _groups(self, z: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation of the logarithms in groups with these scores."""
        mu = self.mu + self.sigma_between * z
        if self.constant == "cv" or self.sigma_within == 0:
            return mu, np.full(z.size, self.sigma_within)
        if self.convention == "firey_wood":
            return mu, np.sqrt(_log_variance_at_median(self._log_central_variance(), mu))
        log_mean = mu + self.sigma_within**2 / 2
        sigma = lognormal_sigma(np.exp(self._log_central_variance() / 2 - log_mean))
        return log_mean - sigma * sigma / 2, sigma

    def rvs(
        self, groups: int, per_group: Any, random_state: Any = None, *, return_means: bool = False
    ) -> Any:
        """Draw grouped data.

        Parameters
        ----------
        groups : int
            The number of groups.
        per_group : int or sequence of int
            The size of every group, or of each.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            The source of randomness, as in SciPy.
        return_means : bool, optional
            Also return each group's true mean.

        Returns
        -------
        values : ndarray or list of ndarray
            Of shape ``(groups, per_group)``; for a sequence of sizes, a list with an array for each group.
        means : ndarray
            Only if `return_means`.

        Examples
        --------
        >>> from lnstats import RandomEffectsLognormal
        >>> model = RandomEffectsLognormal(0, 0.5, 0.2)
        >>> model.rvs(3, 4, random_state=1).shape
        (3, 4)
        >>> [len(group) for group in model.rvs(3, [2, 5, 1], random_state=1)]
        [2, 5, 1]
        """
        groups, sizes = whole(groups, "groups", least=0), real(per_group, "per_group")
        if sizes.shape not in ((), (groups,)) or not np.all((sizes >= 0) & (sizes % 1 == 0)):
            raise ValueError(
                f"per_group must be a whole number, or one for each of {groups} groups, but is {sizes}."
            )
        rng, counts = check_random_state(random_state), np.broadcast_to(sizes, groups).astype(int)
        with np.errstate(all="ignore"):
            mu, sigma = self._groups(rng.standard_normal(groups))
            logs = np.repeat(mu, counts) + np.repeat(sigma, counts) * rng.standard_normal(counts.sum())
            flat, means = np.exp(logs), np.exp(mu + sigma * sigma / 2)
        values = np.split(flat, np.cumsum(counts))[:-1] if sizes.ndim else flat.reshape(groups, int(sizes))
        return (values, means) if return_means else values


RandomEffectsLognormal.__module__ = "lnstats"


@restores("random_effects_lognormal")
def _restore(*fields: Any) -> RandomEffectsLognormal:
    return RandomEffectsLognormal(*fields[:3], constant=fields[3], convention=fields[4])


def _as_column(values: Any) -> tuple[Any, Array]:
    """Return the values of all groups in turn, and the number of each one's group."""
    pair = isinstance(values, tuple) and len(values) == 2
    if pair and np.iterable(values[0]) and any(map(np.ndim, values[0])):  # with their means
        values = values[0]
    if isinstance(values, list | tuple) and values and all(np.ndim(group) == 1 for group in values):
        sizes = [len(group) for group in values]
        column = np.ma.concatenate([np.ma.asarray(group) for group in values])
        return column, np.arange(len(sizes)).repeat(sizes)
    table = values.low if isinstance(values, Censored) else np.ma.asarray(values)
    if table.ndim != 2:
        raise ValueError(
            f"`values` must have a row for each group, but has shape {table.shape}. Or pass `groups`."
        )
    column = (
        Censored(values.low.ravel(), values.high.ravel()) if isinstance(values, Censored) else table.ravel()
    )
    return column, np.arange(len(table)).repeat(table.shape[1])


def _log_variance_at_median(log_variance: float, mu: Values) -> Values:
    """Return the sigma^2 that gives a lognormal with this mu that variance (Firey and Wood's 17)."""
    ratio = log_variance - 2 * mu
    log_root = log_add(0, np.log(4) + ratio) / 2
    return log_add(0, np.log(2) + ratio - log_add(0, log_root))
