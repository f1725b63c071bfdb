"""Which parameters a fit may report: those within the caller's bounds, and just one of several that give one law."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from lnstats._base.checks import FINITE
from lnstats._base.types import Array, lazy
from lnstats._fitting.request import Named, Request, parameters_of

#: A change of the parameters that leaves the law as it is.
Symmetry = Callable[[Named], Named]


class Forms:
    """The `symmetries` need only generate their group. Of the forms of one law, the highest in `rank` is reported."""

    def __init__(
        self, dist: Any, request: Request, symmetries: Sequence[Symmetry] = (), rank: Any = None
    ) -> None:
        self.dist, self.request, self.symmetries, self.rank = dist, request, symmetries, rank

    @lazy
    def changes(self) -> list[Symmetry]:
        """The symmetries that leave the fixed parameters alone."""
        return self._keeping(self.request.fixed)

    def mirrors(self, params: Named) -> list[Named]:
        """Return the other parameters that give the same likelihood."""
        return [change(params) | self.request.fixed for change in self.changes]

    def canonical(self, params: Named) -> Named:
        """Return the documented one among those and these. Each turn takes the best of one step."""
        for _ in range(len(self.symmetries) ** 2):
            best = max(
                [params, *self.mirrors(params)], key=lambda form: (self.request.allows(form), self.rank(form))
            )
            if best is params:
                break
            params = best
        return params

    def excesses(self, params: Named, ordered: bool) -> Array:
        """Return how far each bound is passed; if `ordered`, each condition on the canonical form too."""
        found = [side * (scale(params[name]) - end) for name, scale, end, side in self._bounds]
        for change, index in self._orders if ordered else ():
            found.append(self.rank(change(params))[index] - self.rank(params)[index])
        return np.array(found)

    @lazy
    def _bounds(self) -> list[tuple[str, Any, float, int]]:
        """For each end of a bound: its parameter, a scale without edges, the end on that scale, and its side."""
        found = []
        for name, bound in self.request.bounds.items():
            parameter = parameters_of(self.dist)[name]
            scale: Any = float if parameter.domain == FINITE else parameter.link.forward
            found += [
                (name, scale, scale(end), side) for end, side in zip(bound, (-1, 1)) if np.isfinite(end)
            ]
        return found

    @lazy
    def _orders(self) -> list[tuple[Symmetry, int]]:
        """The symmetries that no bound breaks, each with the part of `rank` that tells its two forms apart."""
        typical, changes = self._typical, self._keeping([*self.request.fixed, *self.request.bounds])
        moved = (~np.isclose(self.rank(change(typical)), self.rank(typical)) for change in changes)
        return [(change, int(parts.argmax())) for change, parts in zip(changes, moved) if parts.any()]

    def _keeping(self, names: Iterable[str]) -> list[Symmetry]:
        return [
            change
            for change in self.symmetries
            if all(change(self._typical)[name] == self._typical[name] for name in names)
        ]

    @lazy
    def _typical(self) -> Named:
        """Valid parameters with no coincidence among the free ones."""
        return {
            name: 1 / np.sqrt(np.pi + k) for k, name in enumerate(self.request.names)
        } | self.request.fixed
