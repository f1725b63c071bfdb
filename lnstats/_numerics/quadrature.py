"""Many integrals at once, on panels that are halved until each is fine enough.

`integrate` takes any functions, and `log_integral` positive ones, entirely in logs. Tables subdivide in the same way.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._numerics.points import pick
from lnstats._numerics.special import NEGLIGIBLE_LOG, SQUARABLE, TINY

_HALVINGS = 52  # halvings, after which a panel is as narrow as floats allow
_MOST_PANELS = 2000  # for each integral, over all rounds: enough to chase twenty jumps that far

UNSETTLED = 1e3  # tolerances; a doubt is a bound for a kink, so only a far larger one shows failure

# Lobatto's rule samples both ends of a panel, so that a step cannot hide between two panels.
_COUNT = 25
_TOP = legendre.Legendre.basis(_COUNT - 1)
_inner = _TOP.deriv().roots().real
_inner -= _TOP.deriv()(_inner) / _TOP.deriv(2)(_inner)
_NODES = np.concatenate([[-1.0], _inner, [1.0]])
_WEIGHTS = 2 / (_COUNT * (_COUNT - 1) * _TOP(_NODES) ** 2)
_LAST_TERMS = np.linalg.inv(legendre.legvander(_NODES, _COUNT - 1))[-3:].T

#: integrand(rows, u) is the log integrand; `rows` is a column that names the integral of each row of `u`.
LogIntegrand = Callable[[Array, Array], Array]

# Densities have no steps, and for them Gauss's rule takes two thirds of the time of Lobatto's.
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(16)
# The sum and the last two Legendre coefficients. The rule's error is about the square of the latter.
_PROJECTIONS = (
    legendre.legvander(_GAUSS_NODES, 15)[:, [0, -2, -1]] * _GAUSS_WEIGHTS[:, None] * [1, 14.5, 15.5]
)
_ROUGHNESS = 1e-7  # of those coefficients, for an error of 1e-14
_STEEP = 12.0  # a fall in the log between neighbouring samples, behind which a peak could hide
_HOPELESS = -900.0  # a log integral that underflows whatever its error
_MOST_AT_ONCE = 256  # panels of one integral; more are chasing rounding noise
_UNSETTLED_LOG = 7.0  # roughness over that allowed, in the log, at which the error passes 1e-8
_MATTERS = -80.0  # a smaller log integral lies beyond the tails whose accuracy is documented


class Subdivision:
    """The panels still to be judged, each with an `owner`. It is true while there are any."""

    def __init__(
        self, left: Array, right: Array, owner: Array | None = None, halvings: int = _HALVINGS
    ) -> None:
        self.left, self.right, self.halvings = left, right, halvings
        self.owner = np.zeros(left.size, dtype=int) if owner is None else owner

    def __len__(self) -> int:
        return self.left.size

    @property
    def middle(self) -> Array:
        return (self.left + self.right) / 2

    @property
    def half(self) -> Array:
        """Half of each panel's width."""
        return (self.right - self.left) / 2

    def nodes(self, standard: Array) -> Array:
        """Map nodes on [-1, 1] to a row for each panel."""
        middle = self.middle
        return middle[:, None] + (self.right - middle)[:, None] * standard

    def halve(self, rough: Array) -> Array:
        """Go on to the halves of the rough panels, while halvings remain. Return the mask of the others."""
        rough = rough & (self.halvings > 0)
        left, middle, right = self.left[rough], self.middle[rough], self.right[rough]
        self.left, self.right = np.concatenate([left, middle]), np.concatenate([middle, right])
        self.owner, self.halvings = np.concatenate([self.owner[rough]] * 2), self.halvings - 1
        return ~rough


def integrate(
    function: Callable[[Array, Array], Array],
    panels: Subdivision,
    tolerance: Values,
    group: Array | None = None,
    most: int = _MOST_PANELS,
) -> tuple[Array, Array]:
    """Return the integrals and their doubts, both of shape (integrands, owners).

    Each panel belongs to the integral of its owner; ``function(t, owner)`` maps nodes of shape (panels, nodes) to
    (integrands, panels, nodes). A panel is halved until its last Legendre terms fall below `tolerance` times
    the integral of the absolute value. Its error is then near that for a kink, and far less if it is smooth.
    The doubt is the relative size of those terms in panels that never settled. Owners with the same
    `group` are parts of one integral, which may take about `most` panels.
    """
    group = np.arange(panels.owner.max() + 1) if group is None else group
    count = int(group.max()) + 1
    total, mass, doubt, spent = np.zeros((4, count))

    def gather(parts: Array, chosen: Array) -> Array:
        return np.array([np.bincount(target[chosen], part[chosen], count) for part in parts])

    while panels:
        target, half = group[panels.owner], panels.half
        values = function(panels.nodes(_NODES), panels.owner)
        areas, sizes = half * (values @ _WEIGHTS), half * (np.abs(values) @ _WEIGHTS)
        errors = half * np.abs(values @ _LAST_TERMS).max(axis=2)
        allowed = tolerance * (mass + gather(sizes, np.arange(len(panels))))
        rough = (errors > allowed[:, target]).any(axis=0)
        spent += np.bincount(target, minlength=count)
        done = panels.halve(rough & (spent[target] < most))
        total, mass = total + gather(areas, done), mass + gather(sizes, done)
        doubt = doubt + gather(errors, rough & done)
    return total, np.where(doubt > 0, doubt / mass, 0.0)


def log_integral(integrand: LogIntegrand, knots: Array, roughness: Values = _ROUGHNESS) -> Array:
    """Return the log of each row's integral, from its least knot to its greatest.

    Knots come in any order, and those that are not finite are ignored. A negligible interval costs one
    evaluation, so they must be dense enough to show every peak, if only as a local maximum far below it.
    The error is about the square of `roughness`, or a twentieth of it if the integrand has kinks.
    """
    panels, total = _first_panels(integrand, knots), np.full(len(knots), -np.inf)
    while panels:
        rows = panels.owner
        mass, doubt = _apply_rule(integrand(rows[:, None], panels.nodes(_GAUSS_NODES)), panels.half)
        doubt -= np.log(pick(roughness, rows))
        estimate = total.copy()
        np.logaddexp.at(estimate, rows, mass)
        rough = doubt > np.maximum(estimate[rows], _HOPELESS)
        done = panels.halve(rough & (np.bincount(rows)[rows] < _MOST_AT_ONCE))
        np.logaddexp.at(total, rows[done], mass[done])
        if (done & (doubt > np.maximum(estimate[rows], _MATTERS) + _UNSETTLED_LOG)).any():
            warn(
                "An integral did not converge, so some values have fewer digits than documented.",
                AccuracyWarning,
            )
    return total


def join_knots(count: int, *groups: Array) -> Array:
    """Put groups of knots, shared or by row, side by side in `count` rows."""
    return np.hstack([np.broadcast_to(group, (count, group.shape[-1])) for group in groups])


def _first_panels(integrand: LogIntegrand, knots: Array) -> Subdivision:
    knots = np.sort(np.where(np.isfinite(knots), knots, np.nan), axis=1)
    width = np.diff(knots, axis=1)
    values = integrand(np.arange(len(knots))[:, None], knots)
    higher = np.fmax(values[:, :-1], values[:, 1:])
    ceiling = np.where(width > 0, higher + np.log(width), -np.inf)
    keep = ceiling > ceiling.max(axis=1, keepdims=True) - NEGLIGIBLE_LOG
    rise = _possible_rise(values)
    suspect = (rise > 0) & (values + rise > np.fmax.reduce(values, axis=1, keepdims=True) - NEGLIGIBLE_LOG)
    keep |= (suspect[:, :-1] | suspect[:, 1:]) & (width > 0)
    rows, columns = np.nonzero(keep)
    return Subdivision(knots[rows, columns], knots[rows, columns + 1], rows)


def _apply_rule(values: Array, half: Array) -> tuple[Array, Array]:
    """Return each panel's log integral, and the log size of its last terms."""
    values = np.fmax(values, -1 / TINY)
    top = values.max(axis=1)
    values -= top[:, None]
    mass, *last = (np.exp(values) @ _PROJECTIONS).T
    size = top + np.log(half)
    doubt = np.log(np.abs(last[0]) + np.abs(last[1]))
    steep = np.flatnonzero(values.min(axis=1) < -_STEEP)
    rise = _possible_rise(values[steep])
    hidden = np.where(rise > 0, values[steep] + rise + NEGLIGIBLE_LOG + np.log(_ROUGHNESS), -np.inf).max(
        axis=1
    )
    doubt[steep] = np.maximum(doubt[steep], hidden)
    return size + np.log(mass), size + doubt


def _possible_rise(values: Array) -> Array:
    """Bound how far a peak may rise above each steep local maximum: by the fall to its neighbours."""
    falls = np.zeros((2, *values.shape))
    falls[0, :, :-1] = values[:, :-1] - values[:, 1:]
    falls[1, :, 1:] = -falls[0, :, :-1]
    # An end has one neighbour, which may be level with it across the peak. The next fall shows that.
    falls[1, :, 0], falls[0, :, -1] = np.fmax(falls[0, :, 1], 0), np.fmax(falls[1, :, -2], 0)
    rise = np.fmax(*falls)
    return np.where((np.fmin(*falls) >= 0) & (rise > _STEEP) & (rise < SQUARABLE), rise, 0.0)
