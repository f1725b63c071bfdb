"""What the adapters for Bayesian samplers ask of a family."""

from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._scipy.family import Family


def value_and_gradient(family: Family[Any, Any], method: str, *arguments: Any) -> list[Array]:
    """Return a method at ``(x, *shapes, loc, scale)``, and then its derivative in each of those.

    Where the value is infinite they are 0. A censored model evaluates both of its branches for every row, and
    multiplies the unused one's derivatives by 0.
    """
    x, *params = (np.asarray(argument, dtype=float) for argument in arguments)
    value, found = family._call(*params).gradient(method, x)
    infinite = np.isinf(value)
    return [np.asarray(value), *(np.where(infinite, 0.0, one) for one in found.values())]


def no_second_derivatives(name: str) -> NotImplementedError:
    """Return the error for a sampler that asks for them."""
    return NotImplementedError(
        f"lnstats gives first derivatives of {name}'s density, tails and quantiles, and no others. Use a method "
        "that needs only gradients, such as NUTS or variational inference, and not a Hessian."
    )
