"""Quadratic forms as distributions, and the case of a sum of independent products (Aroian 1947, section 5)."""

from typing import Any

import numpy as np

from lnstats._base.checks import matched, number, within
from lnstats._base.types import Array, Random, Values
from lnstats._families.normal_product.products import NormalProductLaw
from lnstats._gaussian.covariance import (
    MAX_MATRIX,
    checked_array,
    checked_covariance,
    checked_vector,
    semidefinite,
)
from lnstats._gaussian.quadratic import MOST_SQUARES, Diagonal, QuadraticLaw
from lnstats._scipy.fixed import fixed_law
from lnstats._scipy.generating import FixedGeneratingFamily

_CONSTANT = 1e-30  # a sigma over its mean that stands for 0: it changes no log tail above -1e40


def checked_form(
    mu: Any, cov: Any, matrix: Any, linear: Any, constant: Any, sigma: Any, corr: Any
) -> tuple[Any, ...]:
    """Return the arguments of `quadratic_form` as arrays. A diagonal matrix becomes 1-D, and any other symmetric."""
    given = {
        "mu": mu,
        "cov": cov,
        "A": matrix,
        "b": 0.0 if linear is None else linear,
        "sigma": sigma,
        "corr": corr,
    }
    count = next(
        (len(one) for one in given.values() if hasattr(one, "__len__") and getattr(one, "ndim", True)), 1
    )
    dense = any(np.ndim(one[:1] if isinstance(one, list | tuple) else one) > 1 for one in (cov, matrix, corr))
    if count > (MAX_MATRIX if dense else MOST_SQUARES):
        raise ValueError(
            f"The form has {count:,} variables, but the size limit is {MAX_MATRIX:,}; or {MOST_SQUARES:,} if cov and A "
            "are both given as 1-D diagonals."
        )
    mu, cov, matrix, linear, sigma, corr = matched(**given)
    mu, linear = checked_vector(mu, "mu", count), checked_vector(linear, "b", count)
    cov, matrix = semidefinite(*checked_covariance(cov, sigma, corr, count)), checked_array(matrix, "A")
    if matrix.shape not in ((), (count,), (count, count)):
        raise ValueError(
            f"A must have shape ({count}, {count}), or ({count},) for a diagonal, but has {matrix.shape}."
        )
    matrix = within(matrix, "A") / 2 + matrix.T / 2
    diagonal = np.array(matrix.diagonal() if matrix.ndim == 2 else np.broadcast_to(matrix, count))
    matrix = (
        matrix if matrix.ndim == 2 and np.count_nonzero(matrix) > np.count_nonzero(diagonal) else diagonal
    )
    return mu, cov, matrix, linear, number(constant, "c")


@fixed_law("quadratic_form", FixedGeneratingFamily, "normal_product.quadratic_form")
def _form_law(mu: Array, cov: Array, matrix: Array, linear: Array, constant: float) -> QuadraticLaw:
    form = Diagonal.of(mu, cov, matrix, linear, constant)
    if not all(np.isfinite(part).all() for part in form[:3]):
        raise ValueError("The form's terms overflow. Rescale the variables, or A and b.")
    if not form.weight.size:
        raise ValueError(
            "The form is a constant, which has no continuous distribution: A and b meet nothing that varies."
        )
    return QuadraticLaw(form)


def random_terms(
    mu1: Array, mu2: Array, sigma1: Array, sigma2: Array, rho: Array
) -> tuple[list[Array], float]:
    """Return the shapes of the products that vary, each with two positive sigmas, and the sum of the others."""
    random = ((sigma1 > 0) & ((sigma2 > 0) | (mu2 != 0))) | ((sigma2 > 0) & (mu1 != 0))
    if not random.any():
        raise ValueError(
            "The sum is a constant, which has no continuous distribution. Give some factor a positive sigma."
        )
    sigmas = (
        np.where(sigma > 0, sigma, _CONSTANT * np.abs(mu)) for mu, sigma in ((mu1, sigma1), (mu2, sigma2))
    )
    shapes = mu1, mu2, *sigmas, np.where((sigma1 > 0) & (sigma2 > 0), rho, 0.0)
    return [shape[random] for shape in shapes], float((mu1 * mu2)[~random].sum())


@fixed_law("normal_product.sum_of", FixedGeneratingFamily)
class ProductSumLaw(QuadraticLaw):
    """Each product is a difference of two squares, which need no eigenvalues. Its own cumulants cancel less."""

    def __init__(self, *shapes: Array) -> None:
        self.terms = terms = NormalProductLaw(*shapes)
        mean_a, mean_b, std_a, std_b, _ = terms.squares
        unit = np.append(terms.unit, -terms.unit)
        mean = np.append(mean_a, mean_b)
        std = np.append(std_a, std_b)
        weight, slope, random = unit * std * std, 2 * unit * std * mean, std != 0
        super().__init__(
            Diagonal(weight[random], slope[random], terms.mu1 @ terms.mu2, unit[~random] @ mean[~random] ** 2)
        )

    def _cumulants_in(self, unit: Values, order: int) -> list[Values]:
        found = self.terms.cumulants_in(np.multiply.outer(unit, self.terms.unit / self.unit), order)
        return [cumulant.sum(axis=-1) for cumulant in found[1:]]

    def sample(self, size: int, rng: Random) -> Array:
        out = np.empty(size)
        for block in self._point_blocks(size):
            shape = (out[block].size, self.terms.rho.size)
            out[block] = np.multiply(*self.terms.pair(shape, rng)).sum(axis=1)
        return out
