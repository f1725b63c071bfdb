"""What the adapters for Bayesian samplers ask of a family."""

from collections import Counter
from typing import Any

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings, pass_on
from lnstats._scipy.family import Family

# A sampler tries absurd parameters while it tunes its steps, and rejects them. So doubt about accuracy matters
# only if it lasts for this many calls in a row, as it would in a chain that stays there.
_LASTING = 30
_DOUBTED: Counter[tuple[str, str]] = Counter()


def value_and_gradient(family: Family[Any, Any], method: str, *arguments: Any) -> list[Array]:
    """Return a method at ``(x, *shapes, loc, scale)``, and then its derivative in each of those.

    Where the value is infinite they are 0. A censored model evaluates both of its branches for every row, and
    multiplies the unused one's derivatives by 0.
    """
    x, *params = (np.asarray(argument, dtype=float) for argument in arguments)
    with held_warnings() as held:
        value, found = family._call(*params).gradient(method, x)
    _DOUBTED[family.name, method] = run = _DOUBTED[family.name, method] + 1 if held else 0
    if run >= _LASTING:
        pass_on(held)
    infinite = np.isinf(value)
    return [np.asarray(value), *(np.where(infinite, 0.0, one) for one in found.values())]


def no_second_derivatives(name: str) -> NotImplementedError:
    """Return the error for a sampler that asks for them."""
    return NotImplementedError(
        f"lnstats gives first derivatives of {name}'s density, tails and quantiles, and no others. Use a method "
        "that needs only gradients, such as NUTS or variational inference, and not a Hessian."
    )
