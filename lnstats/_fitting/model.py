"""A likelihood as the search and the profile see it. They know nothing else of what is being fitted."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lnstats._base.types import Array
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Derivatives, Objective

#: Values of parameters, by name.
Named = dict[str, float]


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

    @property
    def box(self) -> tuple[Array, Array]:
        links = self.links.values()
        return np.array([link.low for link in links]), np.array([link.high for link in links])

    def encode(self, params: Named) -> Array:
        """Return the nearest point of the box."""
        working = self.to_working({name: np.float64(value) for name, value in (params | self.fixed).items()})
        return np.clip([link.forward(working[name]) for name, link in self.links.items()], *self.box)

    def decode(self, point: Array) -> Named:
        """Return all the parameters, in their order."""
        working = {name: link.inverse(t) for (name, link), t in zip(self.links.items(), point)}
        params = {**self.from_working({**self.fixed, **working}), **self.fixed}
        return {name: params[name] for name in self.names}

    def at_limits(self, point: Array) -> dict[str, float]:
        """Return the parameters that rest on a limit, each with the edge that it was heading for."""
        edges = {name: link.edge_at(t) for (name, link), t in zip(self.links.items(), point)}
        return {name: edge for name, edge in edges.items() if edge is not None}


class Model(ABC):
    """The log-likelihood of each row of some data, optionally its derivatives, a box, and starts."""

    space: Space
    #: How often each row occurred.
    weights: Array

    @abstractmethod
    def log_likelihoods(self, params: Named) -> Array:
        """Return one for each row."""

    @abstractmethod
    def starts(self) -> list[Array]:
        """Return points of the space, of which the likeliest few are climbed."""

    def derivatives(self, point: Array) -> Derivatives | None:
        """Return the scores and the information in the space's coordinates, if they have formulas."""
        return None

    def surrogates(self) -> list[Self]:
        """Return cheaper models with nearly this likelihood, the cheapest first."""
        return []

    def canonical(self, params: Named) -> Named:
        """Return the documented one among the parameters that give the same likelihood."""
        return params

    @property
    def size(self) -> float:
        """The number of observations."""
        return float(self.weights.sum())

    def objective(self, penalty: Callable[[Array], float] | None = None) -> Objective:
        """Return the log-likelihood as a function of the coordinates, less half the penalty's square."""
        return Objective(self._at, self.weights, self.space.box, self.derivatives, penalty)

    def _at(self, point: Array) -> Array:
        return self.log_likelihoods(self.space.decode(point))

    def with_links(self, links: dict[str, Link]) -> Self:
        """Return this model with other limits on some coordinates."""
        other = copy.copy(self)
        other.space = replace(self.space, links=self.space.links | links)
        return other
