"""A likelihood as the search and the limits see it. They know nothing else of what is being fitted."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lnstats._base.checks import real
from lnstats._base.types import Array, lazy
from lnstats._fitting.forms import Forms
from lnstats._fitting.penalty import Penalty
from lnstats._fitting.request import Named, Request
from lnstats._fitting.separation import Separation
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Objective, Quadratic, Trial
from lnstats._numerics.differences import HESSIAN_STEP, Expansion, Stencil

#: Takes one point, or points whose coordinates run along the last axis.
OfPoints = Callable[[Array], Array]
_ROUND_TRIP = 1e-6  # relative; far above rounding, and far below a real change


@dataclass(frozen=True)
class Space:
    """Coordinates for a search, each of about unit scale, and unconstrained but for a box.

    Parameters map to working values, which a family may choose to be nearly independent, and links map the
    free ones of those to the coordinates. Both maps take arrays.
    """

    names: tuple[str, ...]
    fixed: Named
    links: dict[str, Link]
    to_working: Callable[[Named], Named] = dict
    from_working: Callable[[Named], Named] = dict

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

    def decode(self, points: Array) -> Named:
        """Return all the parameters in their order, at points whose coordinates run along the last axis."""
        stacked = points.ndim > 1
        coordinates = np.moveaxis(points, -1, 0) if stacked else points
        working = {name: link.inverse(t) for (name, link), t in zip(self.links.items(), coordinates)}
        params = self.from_working(self.fixed | working) | self.fixed
        values = [params[name] for name in self.names]
        return dict(zip(self.names, np.broadcast_arrays(*values) if stacked else values))

    def jacobian(self, points: Array) -> Array:
        """Return the parameters' derivatives at such points, with a row for each parameter."""
        moves = HESSIAN_STEP * np.eye(points.shape[-1])
        moved = self.decode(np.array([points[..., None, :] + moves, points[..., None, :] - moves]))
        ahead, behind = np.stack(list(moved.values()), -2)
        return (ahead - behind) / (2 * HESSIAN_STEP)

    def reaches(self, params: Named) -> bool:
        """Whether the working values can stand for these very parameters, as far as rounding lets them."""
        again = self.from_working(self.to_working(params))
        return all(
            np.isclose(again[name], value, rtol=_ROUND_TRIP, atol=0)
            for name, value in params.items()
            if value
        )

    def holding(self, params: Named) -> "Space":
        """Return this space, widened as far as a search must have done to end at these parameters."""
        working = self.to_working(params)
        return replace(self, links={name: link.holding(working[name]) for name, link in self.links.items()})

    def at_limits(self, point: Array) -> dict[str, float]:
        """Return the parameters that rest on a limit, each with the edge that it was heading for."""
        edges = {name: link.edge_at(t) for (name, link), t in zip(self.links.items(), point.tolist())}
        return {name: edge for name, edge in edges.items() if edge is not None}

    def clear_of_limits(self, point: Array) -> Array:
        """Return whether each coordinate is clear of its limits."""
        limits = self.at_limits(point)
        return np.array([name not in limits for name in self.links])

    def open_ends(self, point: Array) -> list[str]:
        """Name the coordinates that rest where a search gave up, with the law still running off."""
        return [name for name, edge in self.at_limits(point).items() if self.links[name].opens_at(edge)]

    def runaways(self, point: Array) -> Array:
        """Return whether each coordinate is one of those, and has no edge to arrive at."""
        limits, stopped = self.at_limits(point), self.open_ends(point)
        return np.array([name in stopped and np.isinf(limits[name]) for name in self.links])


class Model(ABC):
    """The log-likelihood of each row of some data, optionally its derivatives, a box, and starts."""

    space: Space
    #: How often each row occurred.
    weights: Array
    forms = Forms(None, Request((), {}))
    #: What a search takes off the log-likelihood.
    penalty: Penalty | None = None
    #: A function of the coordinates that a search must keep from rising much above 0.
    barriers: OfPoints | None = None
    #: How many of the likeliest starts are maximised from.
    raced_starts = 5
    #: Shapes for which the starts are mere guesses. A search tries both their signs, and follows any flat profile.
    roaming: tuple[str, ...] = ()
    #: Whether no other ridge need be sought, however flat the likelihood is.
    one_ridge = False
    #: The law's width, over the size of its values. A narrow one leaves their differences fewer digits.
    width = 1.0

    @abstractmethod
    def terms(self, points: Array) -> Array:
        """Return each row's log-likelihood along the last axis, where the points have their coordinates."""

    @abstractmethod
    def starts(self) -> list[Array]:
        """Return points of the space, from the likeliest few of which a search sets out."""

    def extra_starts(self) -> list[Array]:
        """Return starts that are tried only in a long sample, or if they are already nearly as likely as the best."""
        return []

    def parameters(self, points: Array) -> Named:
        """Return those of the problem that is modelled."""
        return self.space.decode(points)

    def derivatives(self, point: Array, exact: bool = True) -> Derivatives | None:
        """Return the scores and the information in the space's coordinates, if they have formulas."""
        return None

    def expansion(self, stencil: Stencil) -> Expansion:
        """Return the log-likelihood to second order around each of a stencil's origins."""
        return stencil.expand(self.terms(stencil.points) @ self.weights)

    def sample_space_gradient(self, peaks: Array, steps: Array) -> OfPoints:
        """Return the log-likelihood's change as the data follow a step from each peak, keeping their probabilities.

        Rows that are `mostly_binary` cannot move. Each gives the change in its chance, times its log odds.
        The function takes points shaped (peak, offset, coordinate), and has a value for each coordinate's step.
        """
        return lambda points: np.full(points.shape, np.nan)

    @property
    def irregular(self) -> Array:
        """Whether each coordinate moves an end of the support, so that the usual asymptotics are poor."""
        return np.zeros(len(self.space.links), dtype=bool)

    def for_errors(self, top: Trial, quadratic: Quadratic) -> Quadratic:
        """Return the expansion around a maximum from which errors follow, given the exact one."""
        return quadratic

    def has_spike(self, trial: Trial, other: Trial) -> bool:
        """Whether a few rows have a far higher density than any has in the other trial, at the expense of many."""
        return False

    def keeps_tails(self, point: Array) -> bool:
        """Whether the law's tails can still be evaluated at the data."""
        return True

    def separation(self, point: Array) -> Separation:
        """Return the directions in which the likelihood has no maximum."""
        return Separation.none(len(point))

    def surrogates(self) -> list[Self]:
        """Return cheaper models with nearly this likelihood, the cheapest first."""
        return []

    @property
    def size(self) -> float:
        """The number of observations, with which tolerances grow."""
        return float(self.weights.sum())

    def objective(self, constraint: OfPoints | None = None) -> Objective:
        """Return the log-likelihood as a function of the coordinates, less any penalty and constraint."""
        plain = Objective(
            self.terms, self.weights, self.space.box, self.derivatives, constraint, self.barriers
        )
        return self.penalty.added_to(plain) if self.penalty else plain

    def total(self, points: Array) -> Array:
        """Return the log-likelihood less any penalty."""
        objective = self.objective()
        return objective.terms(points) @ objective.weights

    def allows(self, points: Array) -> Array:
        """Return whether each point lies within the caller's bounds."""
        return np.full(points.shape[:-1], self.forms.request.allows(self.space.decode(points)))

    def changed(self, **attributes: object) -> Self:
        """Return a copy with other values of these."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def with_links(self, links: dict[str, Link]) -> Self:
        """Return this model with other limits on some coordinates."""
        return self.changed(space=replace(self.space, links=self.space.links | links))

    def with_barriers(self, point: Array, moves: Array, ordered: bool) -> Self:
        """Return this model confined to its `forms`. Each barrier is in units of its change along these small moves."""

        def excesses(point: Array) -> Array:
            return self.forms.excesses(self.space.decode(point), ordered)

        units = np.linalg.norm([excesses(point + move) - excesses(point) for move in moves], axis=0)
        return (
            self.changed(barriers=lambda x: excesses(x) / np.where(units > 0, units, 1.0))
            if units.size
            else self
        )
