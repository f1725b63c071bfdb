"""The generalized chi-square in its users' own terms, for one law or for many at once."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.checks import (
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    in_order,
    labels_of,
    leading_labels,
    listed,
    within,
)
from lnstats._base.types import Array, Random, Values
from lnstats._base.warnings import guarded
from lnstats._gaussian.quadratic import MOST_SQUARES, TERMS_AT_ONCE, Diagonal, QuadraticLaw
from lnstats._laws.law import GeneratedLaw, Law
from lnstats._numerics.points import blocks, some, taken
from lnstats._numerics.special import Logs
from lnstats._scipy.call import ListedLaws
from lnstats._scipy.fixed import fixed_law, freeze_law
from lnstats._scipy.generating import FixedGeneratingFamily, FrozenGenerating

_SPIKE = 0.01  # of the largest weight; further from 0, the usual guess is as good


def chi2_sum(weights: Any, df: Any = 1, nc: Any = 0, sigma: Any = 0, *, loc: Any = 0) -> FrozenGenerating:
    """Return the distribution of a weighted sum of independent chi-squares and a normal term.

    It is ``loc + sigma * Z + sum(weights[k] * ncx2(df[k], nc[k]))``, also known as the generalized chi-square.

    Parameters
    ----------
    weights : array_like, shape (..., terms)
        Of either sign. Leading axes hold many laws, which broadcast against the points as SciPy's parameters do.
        A weight of 0 pads a shorter law.
    df : array_like, optional
        The degrees of freedom of each term: positive, and not necessarily whole. They broadcast against `weights`.
    nc : array_like, optional
        The noncentrality of each term, as in `scipy.stats.ncx2`. They broadcast in the same way.
    sigma : array_like, optional
        The standard deviation of the normal term, for each law.
    loc : array_like, optional
        A constant, for each law.

    Returns
    -------
    frozen distribution
        With `mgf` and `cumulant` as well as SciPy's methods.

    Raises
    ------
    ValueError
        If shapes disagree, a value is out of its range, or a law is a constant; and beyond 100,000 terms.

    See Also
    --------
    NormalProduct.quadratic_form : The same law, from the mean, covariance and matrix of a form.

    Examples
    --------
    Two genes' score tests, with three eigenvalues and with two:

    >>> from lnstats import chi2_sum
    >>> print(*(f"{p:.6e}" for p in chi2_sum([[3, 2, 1], [5, 5, 0]]).sf([500, 30])))
    8.455571e-38 4.978707e-02
    """
    weights, df, nc, sigma, loc = _in_one_order(weights, df, nc, sigma, loc)
    weights, nc = np.array(within(weights, "weights"), ndmin=1), np.array(within(nc, "nc", NOT_NEGATIVE))
    df, sigma = np.array(within(df, "df", NOT_NEGATIVE)), np.array(within(sigma, "sigma", NOT_NEGATIVE))
    loc = np.array(within(loc, "loc", FINITE))
    try:
        *laws, terms = np.broadcast_shapes(weights.shape, df.shape, nc.shape, (*sigma.shape, 1))
        np.broadcast_shapes(tuple(laws), loc.shape)
    except ValueError:
        raise ValueError(
            "weights, df and nc must broadcast with the terms on their last axis, and sigma and loc against the "
            f"other axes, but their shapes are {weights.shape}, {df.shape}, {nc.shape}, {sigma.shape} and {loc.shape}."
        ) from None
    if terms > MOST_SQUARES:
        raise ValueError(f"There are {terms:,} terms, but the size limit is {MOST_SQUARES:,}.")
    if not df.all():  # padding may have any
        within(np.where(weights == 0, 1.0, df), "df", POSITIVE)
    if (constant := np.broadcast_to(~weights.any(axis=-1) & (sigma == 0), laws)).any():
        where = (
            f" for the laws at {listed(np.flatnonzero(constant).tolist(), constant.shape)}" if laws else ""
        )
        raise ValueError(
            f"The weights and sigma are all 0{where}. Such a sum is a constant, which has no continuous distribution."
        )
    with guarded():
        if not np.isfinite(
            np.einsum("...k,...k", *np.broadcast_arrays(np.abs(weights), 2 * (df + nc + 1)))
        ).all():
            raise ValueError("The terms' means overflow. Rescale the weights.")
        return freeze_law("chi2_sum", weights, df, nc, sigma, **({"loc": loc[()]} if loc.ndim or loc else {}))


def _in_one_order(weights: Any, df: Any, nc: Any, sigma: Any, loc: Any) -> list[Any]:
    """Match the labels of the terms, which are a table's columns, and those of the laws, which are its rows."""
    of_terms, of_laws = {"weights": weights, "df": df, "nc": nc}, {"sigma": sigma, "loc": loc}
    axes = max(map(labels_of, of_terms.values()), key=len)
    rows = axes[:-1] or leading_labels(sigma, loc)
    return [
        *(in_order(value, axes[-len(labels_of(value)) :], name) for name, value in of_terms.items()),
        *(in_order(value, rows, name) for name, value in of_laws.items()),
    ]


@fixed_law("chi2_sum", FixedGeneratingFamily)
def _laws(weights: Array, df: Array, nc: Array, sigma: Array) -> Law | ListedLaws:
    weights, df, nc, _ = np.broadcast_arrays(weights, df, nc, sigma[..., None])
    if not (shape := weights.shape[:-1]):
        return ChiSquareSum.of(weights, df, nc, sigma)
    sums = ChiSquareSums([weights, df, nc], np.broadcast_to(sigma, shape), np.arange(math.prod(shape)))
    return ListedLaws(sums, shape)


class ChiSquareSum(QuadraticLaw):
    """One sum, or one for each point. Its vertex is 0."""

    @classmethod
    def of(cls, weights: Array, df: Array, nc: Array, sigma: Array) -> "ChiSquareSum":
        """The normal term becomes a square of weight 0. Terms that only pad are left out."""
        normal, none = sigma[..., None], np.zeros((*sigma.shape, 1))
        parts = (weights, none), (2 * np.sqrt(nc) * weights, normal), (df, none)
        weight, slope, df = (np.concatenate(part, axis=-1) for part in parts)
        used = np.atleast_2d((weight != 0) | (slope != 0)).any(axis=0)
        centre = (weights * nc).sum(axis=-1)
        return cls(Diagonal(weight[..., used], slope[..., used], centre, 0 * centre, df[..., used]))

    @property
    def _spiked(self) -> Values:
        """Whether the mass lies on both sides of 0, and is spread over more decades there than a search can halve."""
        return (self.total_df < 1) & (self.sign == 0) & (self._from_body.floor() > 0)

    @property
    def table_pays(self) -> float:  # type: ignore[override]
        return np.inf if some(self._spiked) else 0

    def guess(self, normal_score: Array) -> Array:
        """Within a spike, the probability between 0 and x goes as a power of x."""
        rough = super().guess(normal_score)
        if not some(self._spiked):
            return rough
        gap = special.ndtr(normal_score) - np.exp(self.kernel(np.zeros(np.size(self.unit))).cdf)
        near, power = np.copysign(self.unit * self._from_body.floor(), gap), self.total_df / 2
        mass = np.exp(self.kernel(near).pdf) * np.abs(near) / power
        inside = near * (np.abs(gap) / mass) ** (1 / power)
        return np.where(self._spiked & (np.abs(inside) < self.unit * _SPIKE), inside, rough)

    def sample(self, size: int, rng: Random) -> Array:
        out = np.empty(size)
        for block in self._point_blocks(size):
            law, count = self.take(block), out[block].size
            square = law.weight != 0
            df, nc = np.where(square, law.df, 1.0), np.where(square, law.slope / law.weight / 2, 0.0) ** 2
            squares = law.weight * rng.noncentral_chisquare(df, nc, (count, square.shape[-1]))
            normal = (law.slope * ~square).sum(axis=-1) * rng.standard_normal(count)
            out[block] = law.unit * (squares.sum(axis=-1) + normal)
        return out


class ChiSquareSums(GeneratedLaw):
    """A sum for each point, by its place among the caller's. They are built a few at a time, to bound the memory."""

    varies = True

    def __init__(self, terms: list[Array], sigma: Array, places: Array) -> None:
        self.terms, self.sigma, self.places = terms, sigma, places

    def take(self, rows: Any) -> Any:
        places = self.places[rows]
        return ChiSquareSums(self.terms, self.sigma, places) if places.ndim else self._built(places)

    def _built(self, places: Values) -> ChiSquareSum:
        index = np.unravel_index(places, self.sigma.shape)
        return ChiSquareSum.of(*(part[index] for part in (*self.terms, self.sigma)))

    def _blocks(self) -> Iterator[tuple[slice, ChiSquareSum]]:
        for block in blocks(self.places.size, max(1, TERMS_AT_ONCE // self.terms[0].shape[-1])):
            yield block, self._built(self.places[block])

    def _gathered(self, method: str, count: int, *arguments: Values) -> Array:
        """Return so many rows that a method gives. Its arguments are scalars, or have a value for each point."""
        out = np.empty((count, self.places.size))
        for block, law in self._blocks():
            out[:, block] = getattr(law, method)(*taken(arguments, block))
        return out

    def support(self) -> Any:
        return tuple(self._gathered("support", 2))

    def edge_logpdf(self, ends: Array) -> Values:
        return self._gathered("edge_logpdf", 1, ends)[0]

    def kernel(self, x: Array) -> Logs:
        return Logs(*self._gathered("kernel", 3, x))

    def guess(self, normal_score: Array) -> Array:
        return self._gathered("guess", 1, normal_score)[0]

    def mean_and_std(self) -> Any:
        return tuple(self._gathered("mean_and_std", 2))

    def stats(self) -> Any:
        return tuple(self._gathered("stats", 4))

    def cumulants(self, order: int, scale: Values = 1.0) -> list[Values]:
        return list(self._gathered("cumulants", order, order, scale))

    def log_mgf(self, t: Array) -> Array:
        return self._gathered("log_mgf", 1, t)[0]

    def sample(self, size: int, rng: Random) -> Array:
        return np.concatenate([np.empty(0), *(law.sample(len(law.unit), rng) for _, law in self._blocks())])
