"""A likelihood as the search and the limits see it, with any penalty and any directions that have no maximum."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize

from lnstats._base.checks import real
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._fitting.request import Forms, Named, Request
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Objective, Quadratic, Trial
from lnstats._numerics.differences import HESSIAN_STEP, Expansion, Stencil

# A weak penalty, as pseudo-observations.
#
# The penalty is half the sum of the squares of some terms. For one term z, that is minus the log-likelihood of the
# values -1 and 1 under a normal law with mean z, each at half weight. So it joins any likelihood as two more rows, and
# the outer product of their scores gives a search the penalty's curvature, as it does the data's.


def softened(z: Values, beyond: float) -> Values:
    """Return a term that grows only as log|z| once it is `beyond` this size, so that data can overrule it."""
    return beyond * np.arcsinh(z / beyond)


class Penalty:
    """`terms` takes points whose coordinates run along the last axis, such as this one, and puts its values there."""

    def __init__(self, terms: Callable[[Array], Array], point: Array) -> None:
        self.terms, self.count = terms, len(terms(point))

    def added_to(self, objective: Objective) -> Objective:
        """Return the objective less the penalty."""

        def rows(points: Array) -> Array:
            z = self.terms(points)
            return np.concatenate([objective.terms(points), z - z * z / 2, -z - z * z / 2], axis=-1)

        def derivatives(point: Array, exact: bool) -> Derivatives | None:
            if (of_data := objective.derivatives(point, exact)) is None:
                return None
            z, jacobian, hessians = self._expansion(point, objective.box)
            scores = np.vstack([of_data[0], (1 - z)[:, None] * jacobian, -(1 + z)[:, None] * jacobian])
            return scores, None if of_data[1] is None else of_data[1] + jacobian.T @ jacobian + hessians.T @ z

        weights = np.append(objective.weights, np.full(2 * self.count, 0.5))
        return Objective(rows, weights, objective.box, derivatives, objective.constraint, objective.barriers)

    def information(self, scores: Array) -> Array:
        """Return what the penalty adds to the expected information, from the scores of its rows."""
        jacobian = np.subtract(*np.split(scores[: 2 * self.count], 2)) / 2
        return jacobian.T @ jacobian

    def _expansion(self, point: Array, box: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        stencil = Stencil(point[None], np.full((1, len(point)), HESSIAN_STEP), box)
        z, jacobian, hessians = stencil.expand(self.terms(stencil.points[0]).T)
        return z, jacobian / HESSIAN_STEP, hessians / HESSIAN_STEP**2


# Directions in which a likelihood has no maximum, as where a site has no detects and its coefficient runs off.

ALONG = 1e-3  # a cosine below which a quantity does not follow a direction


class Separation(NamedTuple):
    """The directions that no row holds back. A move among them only gains if it goes against none of the `pushes`.

    Both are columns. Without pushes the likelihood is flat there.
    """

    directions: Array
    pushes: Array

    @classmethod
    def none(cls, coordinates: int) -> "Separation":
        return cls(np.empty((coordinates, 0)), np.empty((coordinates, 0)))

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.directions.shape[1]

    def padded(self, before: int, after: int) -> "Separation":
        """Return the same among more coordinates."""
        if not self.count:
            return self.none(before + len(self.directions) + after)
        return Separation(*(np.pad(part, ((before, after), (0, 0))) for part in self))

    def joined(self, other: "Separation") -> "Separation":
        """Add the other's directions, which are in the same coordinates."""
        return Separation(*map(np.hstack, zip(self, other)))

    def removed_from(self, information: Array) -> Array:
        """Return it with no curvature in these directions."""
        if not self.count:
            return information
        rest = linalg.null_space(self.directions.T)
        return rest @ (rest.T @ information @ rest) @ rest.T

    def moves(self, jacobian: Array) -> Array:
        """Return whether each quantity, with its row of derivatives, runs off too."""
        return np.linalg.norm(jacobian @ self.directions, axis=1) > ALONG * np.linalg.norm(jacobian, axis=1)

    def has_end(self, jacobian: Array, sides: Array) -> Array:
        """Return whether each still has a limit on its side: if every move that way goes against some push."""
        if not self.pushes.size:
            return np.zeros(len(sides), dtype=bool)
        inwards = np.nan_to_num(-sides[:, None] * jacobian @ self.directions @ self.directions.T)
        distinct, which = np.unique(inwards, axis=0, return_inverse=True)
        unopposed = np.array([optimize.nnls(self.pushes, one)[1] for one in distinct])[which.ravel()]
        return unopposed < ALONG * np.linalg.norm(jacobian, axis=1)


# The model. The search and the limits know nothing else of what is being fitted.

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
