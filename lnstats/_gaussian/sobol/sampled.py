"""The law that Sobol points give, and the choice of a sampler for each of its bands."""

from itertools import pairwise, product

import numpy as np
from scipy.special import ndtri

from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, lazy, warn
from lnstats._gaussian.bands import DEFAULT_TOLERANCE, FAR_ERROR, Band, BandedLaw, end_index, relative_aim
from lnstats._gaussian.sobol.paths import (
    LONGEST_STEP,
    ControlledRamps,
    Spirals,
    Surface,
    Traces,
    bases,
    lines_along,
    spiral_angle,
    unit_rows,
)
from lnstats._gaussian.sobol.refinement import Sampling, mean_matched
from lnstats._gaussian.sobol.sampler import (
    Proposal,
    Sampler,
    draw,
    find_levels,
    sobol,
    thinned,
)
from lnstats._laws.law import Law
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic
from lnstats._numerics.special import TINY

# The choice of paths, levels and proposal: for the sampler of the body, and for each band of each tail.


# Normal scores of the levels: the body has the 1% quantiles, the near band reaches 4e-7, and the far one 1e-17.
_BODY = np.linspace(-2.45, 2.45, 11)
_NEAR, _FAR = np.array([2.8, 3.25, 3.75, 4.35, 4.95]), np.array([5.7, 6.5, 7.5, 8.5])
_LEAST_GAP = 0.25  # in score, between bands; across less, their errors would show in the density
_PILOT = 4096  # points; enough to place the levels and fit a proposal
_LEAST_REFITS, _MOST_REFITS = 3, 10  # of a proposal, which first has to find its tail
_MAX_ESCAPES = 256  # each becomes components, whose cost falls on every point
_LEAST_ANGLE = 0.25  # spirals nearer to the axis are lines, but dearer
_RACE_WORK = 0.25  # each kind of path gets this to show its rate, if the stakes are ten times it
_BEYOND_REACH = 0.01  # of the tolerance: the mass beyond the ends of the body's paths
_LEVEL = 1.1  # a density that changes less over a threefold distance is nearly level
_NEGLIGIBLE = 6  # tolerances; the spline errs by far less than a mass that it cannot resolve
_CLEAR_OF_POLE = 0.03  # in the coordinate; a level nearer to the one at the pole adds only noise
_MANY_COMPONENTS = 50  # beyond this, a refit needs twice the points
_STILL_NARROWING = 0.7  # a scale that shrinks more in one refit has not settled
# Steps toward an extreme on a sphere; a squared distance at which two are one.
_ASCENT_STEPS, _SAME_POINT = 20, 0.25


class Samplers:
    """Makes the samplers for a surface that lies above `edge`, to an absolute `tolerance`."""

    def __init__(self, surface: Surface, edge: float, tolerance: float) -> None:
        self.surface, self.edge, self.tolerance = surface, edge, tolerance
        rank = surface.loadings.shape[1]
        self._pilot = draw(sobol(rank, 0), thinned(_PILOT, rank))[0]
        self.principal, self._native = bases(surface, self._pilot)

    def body(self) -> tuple[Logarithmic | Hyperbolic, Sampler]:
        """Return a coordinate in which the normal score is smooth, and the body's sampler."""
        surface, z, tolerance = self.surface, self._pilot, self.tolerance
        reach = 0.5 - ndtri(_BEYOND_REACH * tolerance)
        choices = [
            lines_along(surface, basis, 1, reach, z[:, 1:]) for basis in (self.principal, self._native)
        ]
        angle = spiral_angle(surface, self.principal, z)
        if abs(np.sin(angle)) > _LEAST_ANGLE and len(self.principal) > 2:
            choices.append(Spirals(surface, self.principal, reach, angle))

        traces = choices[0].trace(z[:, 1:], LONGEST_STEP / 2)
        levels = find_levels(traces, np.ones(len(z)), _BODY)
        coordinate: Logarithmic | Hyperbolic
        if self.edge > -np.inf:
            coordinate = Logarithmic(self.edge, np.median(levels) - self.edge)
        else:
            coordinate = Hyperbolic(
                0.0, _smooth_width(traces, np.median(np.abs(levels)), tolerance, surface.pole)
            )
            levels = self._filled(coordinate, levels)
        aim = tolerance, relative_aim(tolerance)
        return coordinate, _fastest([Sampler(paths, levels, None, 1, aim) for paths in choices])

    def tail(self, inner: Band, sign: int, order: int, earlier: Proposal | None) -> Sampler | None:
        """Return the sampler for a band of the upper (1) or lower (-1) tail, with a proposal fitted to it.

        The band goes on from the `inner` one, and the proposal from any `earlier` one.
        """
        coordinate = inner.coordinate
        reached = sign * coordinate.inverse(inner.t[end_index(sign)])
        normal_score = sign * inner.normal_scores[end_index(sign)]
        basis, normal_scores = self.principal, (_NEAR, _FAR)[order]
        if not (normal_scores := normal_scores[normal_scores > normal_score + _LEAST_GAP]).size:
            return None
        seed = 2 + 2 * order + (sign > 0)
        lines = lines_along(self.surface, basis, sign, normal_scores[-1] + 2.5)
        proposal = earlier or Proposal.even(np.zeros((1, len(basis) - 1)), np.ones(len(basis) - 1))
        seeds = _likely_points(self.surface, sign, normal_scores[-1]) @ basis[:, 1:]
        proposal = Proposal.even(np.vstack([seeds, proposal.centre, 1.5 * proposal.centre]), proposal.scale)
        engine = sobol(lines.dimension + 1, seed, 99)
        for refit in range(1, _MOST_REFITS + 1):
            count = thinned(_PILOT, len(basis)) * (2 if len(proposal.proportions) > _MANY_COMPONENTS else 1)
            points, weights = draw(engine, count, proposal)
            traces = lines.trace(points, LONGEST_STEP)
            levels = find_levels(traces, weights, normal_scores)
            # Levels may be added later, as far in as the last band's.
            masses = weights[:, None] * traces.each(np.union1d(levels, reached))
            proportions = masses / np.maximum(masses.sum(axis=0), TINY)
            before, proposal = proposal, proposal.refit(points, proportions.sum(axis=1) + proportions[:, -1])
            if refit >= _LEAST_REFITS and (proposal.scale > _STILL_NARROWING * before.scale).all():
                break
        aim = self.tolerance, FAR_ERROR if order else relative_aim(self.tolerance)
        if not levels[-1] > reached:
            return None
        levels = np.append(reached, levels[levels > reached])
        if isinstance(coordinate, Hyperbolic) and not order:
            levels = self._filled(coordinate, levels)
        return Sampler(lines, levels[1:], proposal, seed, aim)

    def _filled(self, coordinate: Hyperbolic, levels: Array) -> Array:
        """Add levels to any gap wider than 1 in the coordinate; and at a pole, which could hide between two."""
        t = coordinate.forward(levels)
        if self.surface.pole and t[0] < 0 < t[-1]:
            t = np.union1d(t[(np.abs(t) > _CLEAR_OF_POLE) | (t == t[0]) | (t == t[-1])], 0.0)
        parts = [np.linspace(low, high, int(high - low) + 2)[1:] for low, high in pairwise(t)]
        return coordinate.inverse(np.concatenate([t[:1], *parts]))


def _fastest(samplers: list[Sampler]) -> Sampler:
    """Return the one that should need least work, if errors fall like the power -2/3 of it."""

    def cost(sampler: Sampler) -> float:
        return sampler.work * float(np.linalg.norm(sampler.errors / sampler.absolute)) ** 1.5

    if min(map(cost, samplers)) > 10 * _RACE_WORK:
        for sampler in samplers:
            sampler.run(_RACE_WORK, fraction=0)
    return min(samplers, key=cost)


def _smooth_width(traces: Traces, start: float, tolerance: float, pole: bool) -> float:
    """Return a distance from 0 within which the density is nearly level, or the mass is negligible."""
    widths = start * 3.0 ** np.arange(-24, 1)
    tails = traces.total(np.append(-widths[::-1], widths), np.full(traces.paths, 1 / traces.paths))
    masses = tails[len(widths) - 1 :: -1] - tails[len(widths) :]
    smooth = masses[1:] < _NEGLIGIBLE * tolerance
    if not pole:
        smooth |= 3 * masses[:-1] < _LEVEL * masses[1:]
    return widths[1 + np.flatnonzero(smooth).max(initial=0)]


def _likely_points(surface: Surface, sign: int, radius: float) -> Array:
    """Return points on the ways into the tail, and the local extremes on spheres that they lead to."""
    escapes = unit_rows(surface.escapes(sign)[: thinned(_MAX_ESCAPES, surface.loadings.shape[1])])
    points = []
    for distance in radius * np.array([0.5, 0.75, 1.0]):
        directions = escapes
        for _ in range(_ASCENT_STEPS):
            directions = unit_rows(directions + 0.5 * sign * surface.ascent(distance * directions))
        points += [distance * escapes, distance * directions]
    candidates = np.vstack(points)
    lengths = (candidates**2).sum(axis=1)
    squared_distances = lengths[:, None] + lengths - 2 * candidates @ candidates.T
    return candidates[~np.tril(squared_distances < _SAME_POINT, -1).any(axis=1)]


# A smooth distribution through probabilities from Sobol points, with an estimate of its error.

#: The default tolerance is a promise up to this many variables, and an aim beyond.
PROMISED_SIZE = 20

# The most work for the body's sampler; see Sampler.work. By default the whole set-up stays within a minute.
_WORK_IF_ASKED, _WORK_IF_PROMISED, _WORK_OTHERWISE = 150.0, 36.0, 16.0
_VERY_MANY = 1000  # variables, with which choosing the samplers takes half of that minute
_LEAST_NEAR_FRACTION = 1 / 6  # of that work, for each near band; they also split what the body leaves
_FAR_WORK = 0.4  # enough for a far band's loose aim
_UNPROMISED_TOLERANCE = 1e-3  # beyond the promised size, only an error above this earns a warning
# Control variates beat all the work of plain paths with this fraction of it, and then stop within so many tolerances.
_CONTROLLED_FRACTION, _NEAR_AIM = 0.15, 4.0


class SampledLaw(BandedLaw):
    """The law of a surface at standard normal z, to an absolute error `tol`."""

    precision = 1e-9

    def __init__(self, surface: Surface, tol: float | None) -> None:
        self.surface, self.tol = surface, tol

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        return self.build_body()

    def build_body(self) -> Band:
        """Return the middle band."""
        coordinate, sampler = self.samplers.body()
        sampling = Sampling(sampler, coordinate, None, self._promised)
        if isinstance(sampler.paths, ControlledRamps) and not self._promised:
            band = sampling.within(self._work * _CONTROLLED_FRACTION)
            if band and band.worst_error < _NEAR_AIM * sampler.absolute:
                return band
        if not (band := self._checked(sampling.within(self._work, self._promised and not self.tol))):
            raise ValueError("This distribution cannot be sampled: it is too narrow or too wide for floats.")
        return band

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        earlier = inner.rule.sampler if isinstance(inner.rule, Sampling) else None
        if not (sampler := self.samplers.tail(inner, side, order, earlier.proposal if earlier else None)):
            return None
        left = self._work - (earlier.work if earlier else 0.0)
        work = _FAR_WORK if order else max(left / 2, _LEAST_NEAR_FRACTION * self._work)
        return self._checked(
            Sampling(sampler, inner.coordinate, inner, self._promised).within(work), inner.worst_error
        )

    def serving(self, points: float) -> Law:
        return self._mean_matched if points == np.inf and isinstance(self.body.rule, Sampling) else self

    @lazy
    def _mean_matched(self) -> Law:
        return _MeanMatched(self)

    @lazy
    def samplers(self) -> Samplers:
        return Samplers(self.surface, self.edge, self.tol or DEFAULT_TOLERANCE)

    @property
    def _promised(self) -> bool:
        return self.tol is not None or len(self.surface.loadings) <= PROMISED_SIZE

    @property
    def _work(self) -> float:
        if self.tol is not None:
            return _WORK_IF_ASKED
        halved = len(self.surface.loadings) > _VERY_MANY
        return _WORK_IF_PROMISED if self._promised else _WORK_OTHERWISE / (2 if halved else 1)

    def _checked(self, band: Band | None, reported: float = 0.0) -> Band | None:
        """Warn of a missed tolerance, unless the band within has `reported` as much."""
        tolerance = self.samplers.tolerance
        if band and not band.worst_error <= max(
            reported, tolerance if self._promised else _UNPROMISED_TOLERANCE
        ):
            remedy = "" if self.tol else " Giving tol= allows more work."
            warn(
                f"The absolute error of this distribution's cdf is up to {band.worst_error:.2e}, not "
                f"{tolerance:.1e}, after the most work allowed; error(x) estimates it at each point.{remedy}",
                AccuracyWarning,
            )
        return band


class _MeanMatched(BandedLaw):
    """The form of a sampled law that serves integrals."""

    orders, precision = 0, SampledLaw.precision

    def __init__(self, law: SampledLaw) -> None:
        self.law, self.edge = law, law.edge

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        law, bands = self.law, [self.law.body]
        for side, order in product((-1, 1), range(law.orders)):
            bands.append(law.outer(bands[-1] if order else law.body, side, order))
        return mean_matched(bands, law.surface.mean())
