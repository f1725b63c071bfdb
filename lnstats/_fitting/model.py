"""A likelihood as the search and the profile see it. They know nothing else of what is being fitted."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lnstats._base.checks import real
from lnstats._base.types import Array, Values, lazy
from lnstats._fitting.penalty import Penalty
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Objective, Quadratic, Quantity, Trial
from lnstats._numerics.differences import HESSIAN_STEP, Expansion, Stencil

#: Values of parameters, by name.
Named = dict[str, float]
_ROUND_TRIP = 1e-6  # relative; far above rounding, and far below a real change


@dataclass(frozen=True)
class Space:
    """Coordinates for a search, each of about unit scale, and unconstrained but for a box.

    Parameters map to working values, which a model may choose to be nearly independent, and links map the
    free ones of those to the coordinates.
    """

    names: tuple[str, ...]
    fixed: Named
    links: dict[str, Link]
    to_working: Callable[[Named], Named] = dict
    from_working: Callable[[Named], Named] = dict
    #: Whether `from_working` takes arrays.
    broadcasts: bool = False

    @lazy
    def box(self) -> tuple[Array, Array]:
        links = self.links.values()
        return np.array([link.low for link in links]), np.array([link.high for link in links])

    def encode(self, params: Named) -> Array:
        """Return the nearest point of the box; for flat arrays of parameters, a point for each."""
        working = self.to_working({name: real(value, name) for name, value in (params | self.fixed).items()})
        return np.clip(
            np.transpose([link.forward(working[name]) for name, link in self.links.items()]), *self.box
        )

    def decode(self, point: Array) -> Named:
        """Return all the parameters, in their order."""
        working = {name: link.inverse(t) for (name, link), t in zip(self.links.items(), point)}
        params = {**self.from_working({**self.fixed, **working}), **self.fixed}
        return {name: params[name] for name in self.names}

    def decode_all(self, points: Array) -> list[Array]:
        """Return each parameter's values, at points whose coordinates run along the last axis."""
        if self.broadcasts or self.from_working is dict:
            return list(np.broadcast_arrays(*self.decode(np.moveaxis(points, -1, 0)).values()))
        found = np.apply_along_axis(lambda point: list(self.decode(point).values()), -1, points)
        return list(np.moveaxis(found, -1, 0))

    def jacobian(self, points: Array) -> Array:
        """Return the parameters' derivatives at such points, with a row for each parameter."""
        moves = HESSIAN_STEP * np.eye(points.shape[-1])
        ahead, behind = np.stack(
            self.decode_all(np.array([points[..., None, :] + moves, points[..., None, :] - moves])), -2
        )
        return (ahead - behind) / (2 * HESSIAN_STEP)

    def in_coordinates(self, by_params: Array, points: Array) -> Array:
        """Apply the chain rule to rows of derivatives at each point. That in a fixed loc may be infinite, on a pole."""
        free = [name not in self.fixed for name in self.names]
        return by_params[..., free] @ self.jacobian(points)[..., free, :]

    def reaches(self, params: Named) -> bool:
        """Whether the working values can stand for these very parameters, as far as rounding lets them."""
        again = self.from_working(self.to_working(params))
        return all(
            np.isclose(again[name], value, rtol=_ROUND_TRIP, atol=0)
            for name, value in params.items()
            if value
        )

    def at_limits(self, point: Array) -> dict[str, float]:
        """Return the parameters that rest on a limit, each with the edge that it was heading for."""
        edges = {name: link.edge_at(t) for (name, link), t in zip(self.links.items(), point)}
        return {name: edge for name, edge in edges.items() if edge is not None}

    def clear_of_limits(self, point: Array) -> Array:
        """Return whether each coordinate is clear of its limits."""
        return ~np.isin(list(self.links), list(self.at_limits(point)))


class Model(ABC):
    """The log-likelihood of each row of some data, optionally its derivatives, a box, and starts."""

    space: Space
    #: How often each row occurred.
    weights: Array
    #: A function of the coordinates that a search must keep from rising much above 0.
    barriers: Callable[[Array], Array] | None = None
    #: How many of the likeliest starts are maximised from.
    raced_starts = 5
    #: What a search takes off the log-likelihood, once `penalized` has set it.
    penalty: Penalty | None = None

    @abstractmethod
    def log_likelihoods(self, params: Named) -> Array:
        """Return one for each row."""

    @abstractmethod
    def starts(self) -> list[Array]:
        """Return points of the space, from the likeliest few of which a search sets out."""

    def penalty_terms(self, params: dict[str, Values]) -> list[Values]:
        """Return numbers without units, about standard normal over usual laws. The penalty is half their squares."""
        return []

    def prior_terms(self, params: dict[str, Values]) -> list[Values]:
        """Return the same for the posterior that sets limits. Override where those must allow for unusual laws."""
        return self.penalty_terms(params)

    def extra_starts(self) -> list[Array]:
        """Return starts that are tried only in a long sample, or if they are already nearly as likely as the best."""
        return []

    def total_loglik(self, points: Array) -> Array:
        """Return the log-likelihood at points whose coordinates run along the last axis."""
        return self._terms(points) @ self.weights

    def expansion(self, stencil: Stencil) -> Expansion:
        """Return the log-likelihood to second order around each of a stencil's origins."""
        return stencil.expand(self.total_loglik(stencil.points))

    def sample_space_gradient(self, peaks: Array, steps: Array) -> Callable[[Array], Array]:
        """Return the log-likelihood's change as the data follow a step from each peak, keeping their probabilities.

        Rows that are `mostly_binary` cannot move. Each gives the change in its chance, times its log odds.
        The function takes points shaped (peak, offset, coordinate), and has a value for each coordinate's step.
        """
        return lambda points: np.full(points.shape, np.nan)

    @property
    def irregular(self) -> Array:
        """Whether each coordinate moves an end of the support, so that the usual asymptotics are poor."""
        return np.zeros(len(self.space.links), dtype=bool)

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives | None:
        """Return the scores and the information in the space's coordinates, if they have formulas."""
        return None

    def for_errors(self, top: Trial, quadratic: Quadratic) -> Quadratic:
        """Return the expansion around a maximum from which errors follow, given the exact one."""
        return quadratic

    def surrogates(self) -> list[Self]:
        """Return cheaper models with nearly this likelihood, the cheapest first."""
        return []

    def mirrors(self, params: Named) -> list[Named]:
        """Return the other parameters that give the same likelihood."""
        return []

    def canonical(self, params: Named) -> Named:
        """Return the documented one among those and these."""
        return params

    def allows(self, points: Array) -> Array:
        """Return whether each point lies within the caller's bounds."""
        return np.ones(points.shape[:-1], dtype=bool)

    def excesses(self, params: Named, ordered: bool) -> Array:
        """Return how far each bound is passed; if `ordered`, each condition on the canonical form too."""
        return np.empty(0)

    @property
    def size(self) -> float:
        """The number of observations."""
        return float(self.weights.sum())

    @property
    def observations(self) -> float:
        """The same, even for a model that keeps its `size` down to keep a search's tolerances tight."""
        return self.size

    def objective(self, constraint: Quantity | None = None) -> Objective:
        """Return the log-likelihood as a function of the coordinates, less any penalty and constraint."""
        box = self.space.box
        plain = Objective(self._terms, self.weights, box, self.derivatives, constraint, self.barriers)
        return self.penalty.added_to(plain) if self.penalty else plain

    def penalized(self) -> Self:
        """Return this model with its penalty."""
        other = self.with_links({name: link.unguarded() for name, link in self.space.links.items()})
        other.penalty = self._penalty_of(self.penalty_terms)
        return other

    def with_prior(self) -> Self:
        """Return a penalised model with its prior in the penalty's place."""
        other = copy.copy(self)
        other.penalty = self._penalty_of(self.prior_terms)
        return other

    def _penalty_of(self, named_terms: Callable[[dict[str, Values]], list[Values]]) -> Penalty:
        def terms(points: Array) -> Array:
            values = self.parameters(points)
            return np.moveaxis(np.array(named_terms(dict(zip(self.space.names, values)))), 0, -1)

        return Penalty(terms, len(terms(np.zeros(len(self.space.links)))))

    def _terms(self, points: Array) -> Array:
        return self._at(points) if points.ndim == 1 else self._at_each(points)

    def _at_each(self, points: Array) -> Array:
        return np.apply_along_axis(self._at, -1, points)

    def parameters(self, points: Array) -> Any:
        """Return them for one point, or for points whose coordinates run along the last axis."""
        return self.space.decode_all(points) if points.ndim > 1 else tuple(self.space.decode(points).values())

    def _at(self, point: Array) -> Array:
        return self.log_likelihoods(self.space.decode(point))

    def with_barriers(self, jacobian_of: Callable[[Callable[[Array], Array]], Array], ordered: bool) -> Self:
        """Return this model confined by its `excesses`, each in units of its change along some small moves."""

        def excesses(point: Array) -> Array:
            return self.excesses(self.space.decode(point), ordered)

        units, other = np.linalg.norm(jacobian_of(excesses), axis=1), copy.copy(self)
        if units.size:
            other.barriers = lambda point: excesses(point) / np.where(units > 0, units, 1.0)
        return other

    def with_links(self, links: dict[str, Link]) -> Self:
        """Return this model with other limits on some coordinates."""
        other = copy.copy(self)
        other.space = replace(self.space, links=self.space.links | links)
        return other
