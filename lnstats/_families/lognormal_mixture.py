"""A finite mixture of lognormals, for data with more than one hump."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from lnstats._base.checks import FRACTION, POSITIVE, real, whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Values
from lnstats._base.warnings import lazy
from lnstats._data.observations import midpoints
from lnstats._data.summary import Summary
from lnstats._fitting.model import Space, softened
from lnstats._fitting.recipe import Absorber, Recipe
from lnstats._fitting.request import Named, Params, Request
from lnstats._laws.closed_forms import LognormalMixtureLaw
from lnstats._laws.gradients import ScoredLaw
from lnstats._laws.law import Law
from lnstats._laws.parameter import Link, Parameter
from lnstats._numerics.special import EPS, LOG_SQRT_2PI, TINY
from lnstats._scipy.family import Family
from lnstats._scipy.frozen import Frozen

MOST_COMPONENTS = 6
# Limits of the search: in the spread of the data's logs, and of the log of a ratio of two weights.
_MU_REACH, _LEAST_SIGMA, _MOST_SIGMA, _ODDS_REACH = 40.0, 1e-5, 25.0, 25.0
# The penalty's deviations: of a mu in sigmas, of a log sigma and of a log weight. Each is measured from their mean.
_USUAL_GAP, _USUAL_SIGMA, _USUAL_WEIGHT, _OVERRULED = 3.0, 0.4, 0.9, 3.0


def _names(count: int) -> tuple[list[str], list[str], list[str]]:
    """Return those of the mus, the sigmas and the weights."""
    numbers = range(1, count + 1)
    return [f"mu{k}" for k in numbers], [f"sigma{k}" for k in numbers], [f"w{k}" for k in numbers[:-1]]


def _remainder(weights: Any) -> Values:
    """Return 1 less their sum. What each subtraction rounds off is added back, so a small one keeps its digits."""
    left, lost = 1.0, 0.0
    for weight in weights:
        before, left = left, left - weight
        lost = lost + ((before - left) - weight)
    return left + lost


def _components(shapes: Any) -> tuple[Array, Array, Array]:
    """Return all the weights, the mus and the sigmas, with a row for each component."""
    count = (len(shapes) + 1) // 3
    rows = np.broadcast_arrays(*shapes, np.maximum(_remainder(shapes[2 * count :]), 0.0))
    return np.array(rows[2 * count :]), np.array(rows[:count]), np.array(rows[count : 2 * count])


class MixtureLaw(LognormalMixtureLaw, ScoredLaw):
    """A subclass for each number of components lists the parameters."""

    def __init__(self, *shapes: Values) -> None:
        Law.__init__(self, *shapes)
        super().__init__(*_components(shapes))

    @classmethod
    def admits(cls, *shapes: Values) -> tuple[Values, str]:
        with np.errstate(invalid="ignore"):
            left = _remainder(shapes[2 * (len(shapes) + 1) // 3 :])
        return left > -len(shapes) * EPS, "the weights must add up to at most 1"

    def gradient(self, x: Array, of_quantile: bool) -> Array:
        z = (np.log(x) - self.mu) / self.sigma
        total = np.logaddexp.reduce(parts := self.log_densities(z))
        logpdf, membership = total - np.log(x), np.exp(parts - total)
        if of_quantile:
            side = np.copysign(1, z[:-1] + z[-1])  # two cdfs differ as the tails do that keep their digits
            own, last = (np.exp(special.log_ndtr(-side * one) - total) for one in (z[:-1], z[-1]))
            return np.vstack([logpdf, x * membership, x * membership * z, x * side * (own - last)])
        of_mu = membership * z / self.sigma
        relative = np.exp(-z * z / 2 - LOG_SQRT_2PI - total) / self.sigma
        of_x, of_sigma = -(1 + of_mu.sum(axis=0)) / x, membership * (z * z - 1) / self.sigma
        return np.vstack([logpdf, of_x, of_mu, of_sigma, relative[:-1] - relative[-1]])


class MixtureRecipe(Recipe):
    """scale only shifts every mu, and a free loc makes the likelihood unbounded, so both are held."""

    mus: ClassVar[list[str]]
    sigmas: ClassVar[list[str]]
    weight_names: ClassVar[list[str]]
    raced_starts = 6

    @classmethod
    def absorber(cls, request: Request, name: str) -> Absorber | None:
        def shifted(params: Named, change: float) -> Named:
            return params | {mu: params[mu] + change for mu in cls.mus}

        return shifted if name == "scale" and request.fixed.keys().isdisjoint(cls.mus) else None

    def rank(self, params: Named) -> tuple[float, ...]:
        return tuple(-params[mu] for mu in self.mus)

    def penalty_terms(self, params: Named) -> list[Values]:
        """The usual components are alike. One that shrinks on to a value gains less than this takes."""
        weights, mu, sigma = _components([params[name] for name in self.request.names[:-2]])
        of_weights, of_mu, of_sigma = (
            one - one.mean(axis=0) for one in (np.log(weights + TINY), mu, np.log(sigma))
        )
        gaps = of_mu / np.exp(np.log(sigma).mean(axis=0)) / _USUAL_GAP
        return [
            *softened(gaps, 1.0),
            *softened(of_sigma / _USUAL_SIGMA, _OVERRULED),
            *softened(of_weights / _USUAL_WEIGHT, _OVERRULED),
        ]

    def links(self) -> dict[str, Link]:
        logs = self._logs
        mu = Link.linear(logs.mean, logs.std, _MU_REACH)
        sigma = replace(Link.above(0.0, _LEAST_SIGMA, _MOST_SIGMA, logs.std), extensible=False)
        return super().links() | dict.fromkeys(self.mus, mu) | dict.fromkeys(self.sigmas, sigma)

    def coordinates(self) -> Space:
        """A free weight is the log of its ratio to the last one."""
        space, free = super().coordinates(), [name for name in self.weight_names if name in self.free]
        room = _remainder(self.fixed.get(name, 0.0) for name in self.weight_names)

        def to_working(params: Named) -> Named:
            last = np.maximum(_remainder(params[name] for name in self.weight_names), TINY)
            return params | {name: np.log(params[name] / last) for name in free}

        def from_working(working: Named) -> Named:
            total = 1 + sum(np.exp(working[name]) for name in free)
            return working | {name: room * np.exp(working[name]) / total for name in free}

        links = space.links | dict.fromkeys(
            free, replace(Link.linear(0.0, 1.0, _ODDS_REACH), edges=(0.0, 1.0), extensible=False)
        )
        return Space(space.names, space.fixed, links, to_working, from_working)

    def objection(self) -> str:
        left = _remainder(self.fixed.get(name, 0.0) for name in self.weight_names)
        if left < -EPS or (left <= 0 and set(self.weight_names) & set(self.free)):
            return (
                "The fixed weights add up to 1 or more, which leaves the others nothing. Lower one of them."
            )
        return super().objection()

    def rough_starts(self) -> list[Named]:
        weights, mu, sigma = rough_mixtures(self._logs.quantile, self._logs.weights.sum(), self.humps)
        rows = np.hstack([mu, sigma, weights[:, :-1]])
        starts = [dict(zip(self.request.names, row)) for row in rows]
        if self.fixed.keys() & {*self.mus, *self.sigmas, *self.weight_names}:  # which may belong to any hump
            starts += [change(start) for change in self.symmetries for start in starts]
        room = _remainder(self.fixed.get(name, 0.0) for name in self.weight_names)
        return [start | {name: start[name] * room for name in self.weight_names} for start in starts]

    @lazy
    def _logs(self) -> Summary:
        """A row with an open end counts as some values beyond its limit."""
        given, data = self.request.given, self.data
        loc = (
            given["loc"]
            if "loc" in self.fixed
            else min(given["loc"], data.ceiling - self.summary.spread / 100)
        )
        low, high = (np.log(np.maximum(end - loc, 0.0) / given["scale"]) for end in (data.low, data.high))
        logs = Summary(midpoints(low, high), data.frequencies).mapped(np.positive)
        beyond = logs.std * np.outer(1.0 * np.isinf(high) - np.isinf(low), [0.1, 0.3, 0.7])
        return Summary(
            (midpoints(low, high)[:, None] + beyond).ravel(), data.frequencies.repeat(3) / 3
        ).mapped(np.positive)


def _swapped(first: int, params: Named, names: tuple[list[str], ...]) -> Named:
    """Exchange a component with the next."""
    mus, sigmas, weight_names = names
    found = params | {own[first + k]: params[own[first + 1 - k]] for own in (mus, sigmas) for k in (0, 1)}
    weights = [*(params[name] for name in weight_names), _remainder(params[name] for name in weight_names)]
    weights[first : first + 2] = weights[first + 1], weights[first]
    return found | dict(zip(weight_names, weights))


@cache
def _law_and_recipe(count: int) -> tuple[type[MixtureLaw], type[MixtureRecipe]]:
    mus, sigmas, weight_names = names = _names(count)
    parameters = (
        *map(Parameter, mus),
        *(Parameter(name, POSITIVE) for name in sigmas),
        *(Parameter(name, FRACTION) for name in weight_names),
    )
    recipe = {
        "humps": count,
        "mus": mus,
        "sigmas": sigmas,
        "weight_names": weight_names,
        "absorbed": {"loc": (*mus, *sigmas, *weight_names), "scale": tuple(mus)},
        "symmetries": tuple(partial(_swapped, first, names=names) for first in range(count - 1)),
    }
    law = type("MixtureLaw", (MixtureLaw,), {"parameters": parameters})
    return law, type("MixtureRecipe", (MixtureRecipe,), recipe)


class MixtureParams(Params):
    mu1: float
    mu2: float
    sigma1: float
    sigma2: float
    w1: float


class FrozenLognormalMixture(Frozen):
    """A frozen mixture of lognormals, with `weights` and `components`."""

    @property
    def weights(self) -> Array:
        """All the weights, along the first axis. They add up to 1."""
        return _components([real(shape, "A shape") for shape in self._forward("_parse_args")[0]])[0]

    @property
    def components(self) -> tuple[AnyFrozen, ...]:
        """A frozen `scipy.stats.lognorm` for each weight."""
        call = self._call()
        return tuple(
            stats.lognorm(sigma, call.loc, call.scale * np.exp(mu))
            for _, mu, sigma in zip(*_components(call.shapes))
        )


class LognormalMixture(Family[FrozenLognormalMixture, MixtureParams]):
    r"""A variable that follows one of several lognormals, each with its own chance.

    `lognormal_mixture` is the instance with two: ``lognormal_mixture(mu1, mu2, sigma1, sigma2, w1, loc=0, scale=1)``.
    With k components the shapes are mu1 to muk, sigma1 to sigmak, and w1 to w(k - 1).

    Parameters
    ----------
    components : int, optional
        Their number, from 1 to 6.

    Notes
    -----
    The logarithm of component j is normal, with mean :math:`\mu_j` and standard deviation :math:`\sigma_j`. The
    weights add up to at most 1, and the last component has the rest:

    .. math:: F(x) = \sum_{j=1}^k w_j \, \Phi\left( \frac{\log x - \mu_j}{\sigma_j} \right)

    A fit orders the components by mu, as far as any fixed values allow.

    Examples
    --------
    >>> import lnstats
    >>> print(f"{lnstats.lognormal_mixture(0, 3, 0.5, 0.5, 0.6).cdf(4.5):.6f}")
    0.599766
    >>> lnstats.LognormalMixture(components=3).shapes
    'mu1, mu2, mu3, sigma1, sigma2, sigma3, w1, w2'
    """

    __module__ = "lnstats"
    _name = "lognormal_mixture"
    _frozen = FrozenLognormalMixture
    _defining = ("components",)

    def __init__(self, components: int = 2, *args: Any, **options: Any) -> None:
        self.components = 2 if args else whole(components, "components", 1, MOST_COMPONENTS)
        name = self._name + f"_{self.components}" * (self.components != 2)
        super().__init__(*args, **{"name": name} | options)

    @property
    def _law(self) -> type[MixtureLaw]:  # type: ignore[override]
        return _law_and_recipe(self.components)[0]

    @property
    def _recipe(self) -> type[MixtureRecipe]:  # type: ignore[override]
        return _law_and_recipe(self.components)[1]


lognormal_mixture = LognormalMixture()


# Rough fits of a mixture of normals to data, by the EM algorithm from many starts at once.

# Quantiles that stand for the data, random ways to cut them, and steps from each.
_POINTS, _CUTS, _STEPS = 300, 8, 40
_FEWEST = 2.0  # observations that can show a spread
_KEPT = 2  # of the fits with one component fewer
# Lengths of the runs of points that a new component may take, and the number of them that are tried.
_RUNS, _ADDED = (12, 24, 48, 96), 3


def rough_mixtures(quantile: Callable[[Array], Array], size: float, count: int) -> tuple[Array, Array, Array]:
    """Return rows of weights, means and deviations, with rising means, for a sample of this size.

    The starts are cuts of the sorted data, and the best fits with one component fewer. Those have each component split
    in turn, or get a new one where they explain the data worst.
    """
    # Finer in the tails, where a small hump may lie.
    edges = (1 - np.cos(np.linspace(0, np.pi, _POINTS + 1))) / 2
    p, masses = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    y, responsibilities, rng = quantile(p), masses[None, None], np.random.default_rng(0)
    responsibilities, weights, mu, sigma = _fitted(y, responsibilities, size)
    for parts in range(2, count + 1):
        cuts = np.vstack([np.arange(1, parts) / parts, rng.beta(0.8, 0.8, (_CUTS, parts - 1))])
        starts = list(((p > cuts[..., None]).sum(axis=1)[:, None] == np.arange(parts)[:, None]) * masses)
        for fewer, z, heights in zip(responsibilities[:_KEPT], (y - mu) / sigma, weights / sigma):
            density = (heights * np.exp(-z * z / 2)).sum(axis=0)
            starts += [
                np.vstack([fewer * ~run, masses * run]) for run in _neglected(y, masses, density, size)
            ]
            for k in range(parts - 1):
                halves = z[k] > 0, np.abs(z[k]) < 0.5  # side by side, and one within the other
                starts += [np.vstack([np.delete(fewer, k, 0), fewer[k] * [half, ~half]]) for half in halves]
        responsibilities, weights, mu, sigma = _fitted(y, np.array(starts), size)
    order = np.argsort(mu, axis=1)
    weights, mu, sigma = (np.take_along_axis(one, order, 1)[..., 0] for one in (weights, mu, sigma))
    return weights / weights.sum(axis=1, keepdims=True), mu, sigma


def _neglected(y: Array, masses: Array, density: Array, size: float) -> list[Array]:
    """Return masks of the separate runs of points whose own component would add most to the likelihood."""
    place = np.arange(len(y))
    runs = np.vstack(
        [abs(place - np.arange(0, len(y) + 1, length // 4)[:, None] + 0.5) < length / 2 for length in _RUNS]
    )
    weights = (runs @ masses)[:, None]
    mu = (runs @ (masses * y))[:, None] / weights
    # As if each run had one more value, a mean spacing away.
    least = np.ptp(y) ** 2 / size**3
    sigma = np.sqrt(((runs * (y - mu) ** 2) @ masses)[:, None] / weights + least / weights + TINY)
    own = np.exp(-(((y - mu) / sigma) ** 2) / 2) / sigma
    gains, chosen = np.log((1 - weights) * density + weights * own + TINY) @ masses, []
    gains[weights[:, 0] * size < _FEWEST] = -np.inf
    for _ in range(_ADDED):
        chosen.append(runs[gains.argmax()])
        gains[runs @ chosen[-1]] = -np.inf
    return chosen


def _fitted(y: Array, responsibilities: Array, size: float) -> list[Array]:
    """Take each point's mass, shaped (start, component, point). Return that and the parameters, the likeliest first."""
    masses = responsibilities[0].sum(axis=0)
    for _ in range(_STEPS if responsibilities.shape[1] > 1 else 1):
        # One made-up observation in each component keeps it from emptying or collapsing.
        totals = responsibilities.sum(axis=2, keepdims=True)
        weights, mu = totals + 1 / size, (responsibilities @ y)[..., None] / (totals + TINY)
        squares = (responsibilities * (y - mu) ** 2).sum(axis=2, keepdims=True)
        sigma = np.sqrt(
            (squares + squares.sum(axis=1, keepdims=True) / size) / weights + EPS * np.ptp(y) ** 2
        )
        logs = np.log(weights / sigma) - ((y - mu) / sigma) ** 2 / 2
        responsibilities = special.softmax(logs, axis=1) * masses
    order = np.argsort(-np.logaddexp.reduce(logs, axis=1) @ masses)
    return [one[order] for one in (responsibilities, weights, mu, sigma)]
