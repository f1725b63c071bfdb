"""What a limit is asked for, and how to compute that from a model's parameters."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from lnstats._base.checks import FINITE, Domain, real
from lnstats._base.types import Array, Values
from lnstats._fitting.model import Model
from lnstats._laws.parameter import Link
from lnstats._numerics.differences import dot


class Target(NamedTuple):
    """Quantities of one kind. `at` and `row` have an entry for each."""

    kind: Literal["parameter", "mean", "quantile", "normal_score", "function"]
    #: A parameter's place among the names, a quantile's normal score, or the value whose normal score is wanted.
    at: Values = np.nan
    #: The row of covariates whose law is meant.
    row: Values = 0
    #: Takes a frozen distribution.
    function: Callable[[Any], float] | None = None

    def take(self, index: Any) -> "Target":
        return self._replace(at=self.at[index], row=self.row[index])

    def applied(self, law: Callable[..., Any], params: Sequence[Values]) -> Array:
        """Return the caller's function of the frozen `law` at each set of parameters. It takes one at a time."""

        def one(*values: float) -> float:
            assert self.function
            found = real(self.function(law(*values)), "The value of `f`")
            if np.size(found) != 1:
                raise ValueError(f"`f` must return one number, but returned {np.size(found)}.")
            return float(np.reshape(found, ()))

        return np.vectorize(one, otypes=[float])(*params)

    @property
    def column(self) -> "Target":
        """The same, shaped to broadcast against several sets of parameters for each quantity."""
        return self.take(np.s_[:, None])


class Formula(NamedTuple):
    """A kind of target as a function of the parameters."""

    #: Takes what `Model.parameters` returns, and a `Target` that broadcasts against it.
    value: Callable[[Any, Target], Values]
    domain: Domain = FINITE
    #: A scale on which the value is unbounded; None if it is so already.
    link: Link | None = None
    #: Without a link, a scale on which it is nearer linear in the coordinates.
    stretch: Callable[[Values], Values] = np.positive
    #: Takes a value to the caller's own scale, on which `domain` is given.
    natural: Callable[[Values], Values] = np.positive
    #: Takes the same as `value`, and returns that and its derivatives in the parameters, along a last axis.
    gradient: Callable[[Any, Target], tuple[Array, Array]] | None = None
    #: The model's own name for it, if it is one of its parameters.
    name: str = ""

    def around(self, model: Model, target: Target, centres: Array, points: Array) -> Array:
        """Return the values at the points of a stencil around each centre, to second order.

        With a gradient, that takes one evaluation for each coordinate, and not one for each pair.
        """
        if self.gradient is None:
            return self.value(model.parameters(points), target)
        moves = points - centres[..., None, :]
        steps, count = np.abs(moves).max(axis=-2, keepdims=True), points.shape[-1]
        knots = centres[..., None, :] + steps * np.eye(count + 1, count, -1)
        values, by_params = self.gradient(model.parameters(knots), target)
        gradients = model.space.in_coordinates(by_params[..., None, :], knots)[..., 0, :]
        halfway = gradients[..., :1, :] + (moves / steps / 2) @ (
            gradients[..., 1:, :] - gradients[..., :1, :]
        )
        return values[..., :1] + dot(halfway, moves)
