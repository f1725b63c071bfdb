"""Limits from the profile of the likelihood, and their correction for small samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._base.checks import Domain
from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, held_warnings, lazy, warn
from lnstats._data.observations import Observations
from lnstats._fitting.fit import Fit
from lnstats._fitting.peak import Peak
from lnstats._fitting.recipe import Edge
from lnstats._fitting.threshold.recipe import closeness_of, normal_limit, trough
from lnstats._laws.parameter import Link
from lnstats._limits.base import Limits, Target, quantity
from lnstats._limits.contour import Contour, Ends
from lnstats._limits.region import LEFT_OPEN, Region
from lnstats._numerics.points import blocks
from lnstats._numerics.special import UNDERFLOW_Z, student

# The law of the signed root r in a small sample.
#
# Its density is that of a standard normal times r / q, with the q of Fraser, Reid and Wu. The log of that factor is
# nearly a quadratic in r, so r is nearly normal, with a mean and a deviation that two values of q give. The usual r*
# keeps only the mean, and fails where the parameters are many for the sample.
#
# Roots are counted outwards here: a positive one lies on the side of the limit that is sought.

_PROBES = np.array([[0.6], [1.9]])  # normal scores at which q is taken, whatever the level
_LEAST_PROBE, _LEAST_GAP = 0.4, 0.5  # as roots; nearer to 0 or to each other, q's noise would show
_PRECISIONS = 0.5, 2.0  # the least, over that of Student's t, and the most; beyond them q has failed
# Times the censored fraction: the range that simulations show, the less as censoring gathers in a few groups. Each
# limit takes the end that is safe for it.
_TAKEN_BACK = 0.5, 0.85
_DUE_TO_SPREAD = 0.5  # of the fall at a limit of Student's t, with two degrees of freedom


class Size(NamedTuple):
    """How much a sample has to say about its parameters."""

    #: The observations, less those on the commoner side of any censoring.
    informative: float
    dimension: int
    #: The fraction of the residual degrees of freedom that is censored. It is 0 if q allows for that itself.
    censored: float = 0.0
    #: The counts that stand for the first two in Student's t, if the rows come in groups.
    groups: tuple[float, int] | None = None

    @classmethod
    def of(cls, data: Observations, dimension: int, groups: tuple[float, int] | None = None) -> "Size":
        size, (below, above) = float(data.size), data.open_counts
        hidden = (below + above) * (not data.mostly_binary)
        return cls(
            size - max(below, above), dimension, hidden / max(size - dimension + 1, hidden, 1.0), groups
        )

    @property
    def sparse(self) -> bool:
        """Whether the values seen leave no degree of freedom for a spread. Then r / q has no finite integral."""
        return self.informative < self.dimension

    def widened(self, z: Values) -> Values:
        """Return the root that serves where q is unknown: that of a coefficient in a linear model."""
        if not self.informative:  # no sample is more extreme, so its own chance is what must be small
            return np.sqrt(-2 * special.log_ndtr(-z))
        count, dimension = self.groups or (self.informative, self.dimension)
        df = max(count - dimension + 1, 1.0)
        return np.sign(z) * np.sqrt((df + dimension - 1) * np.log1p(student(z, df) ** 2 / df))


class RootLaw(NamedTuple):
    """For each limit, the root's mean and deviation, and whether q went into them."""

    mean: Array
    deviation: Array
    corrected: Array

    @classmethod
    def first_guess(cls, size: Size, count: int) -> "RootLaw":
        deviation = np.sqrt(size.widened(_PROBES[1]) / _PROBES[1])
        return cls(np.zeros(count), deviation.repeat(count), np.zeros(count, dtype=bool))

    @classmethod
    def fitted(cls, size: Size, probes: Array, log_ratios: Array, held: Array) -> "RootLaw":
        """Take two rows of roots, and `Contour.log_ratios` there. What was held gets the law of Student's t."""
        students = 1 - (_PROBES[1] / size.widened(_PROBES[1])) ** 2
        shifts = log_ratios / probes + np.minimum(held / _DUE_TO_SPREAD, 1.0) * students * probes / 2
        known = np.isfinite(shifts)
        alike = known.all(axis=0) & ((held[0] > 0) == (held[1] > 0))
        precision = 1 - np.where(alike, 2 * (shifts[1] - shifts[0]) / (probes[1] - probes[0]), students)
        precision = np.clip(precision, _PRECISIONS[0] * (1 - students), _PRECISIONS[1])
        inner, outer = shifts - (1 - precision) * probes / 2
        mean = np.nan_to_num(np.where(known[1], outer, inner)) / precision
        return cls(mean, precision**-0.5, known.any(axis=0))

    @property
    def probes(self) -> Array:
        """Two rows of roots at which to take q next."""
        inner, outer = self.mean + self.deviation * _PROBES
        inner = np.copysign(np.maximum(np.abs(inner), _LEAST_PROBE), inner)
        outer = np.maximum(outer, inner + _LEAST_GAP)
        return np.array([inner, np.where(np.abs(outer) < _LEAST_PROBE, _LEAST_PROBE, outer)])

    def roots(self, size: Size, z: Array) -> Array:
        """Return those at which limits have the confidence of these normal scores.

        q takes a limit of censoring to move with the law, as if it were an order statistic. A fixed limit says more
        about the spread, and takes back some of the mean. The number censored is then random, which
        calls for a margin: half an observation, or half the deviation's own correction.
        """
        margin = np.maximum(max(size.informative, 1.0) ** -0.5, (self.deviation - 1) * z) / 2
        taken_back = self.mean * np.where(self.mean > 0, *_TAKEN_BACK)
        found = self.mean + self.deviation * z + size.censored * (margin - taken_back)
        return np.where(self.corrected, found, size.widened(z))


# The limits, plain or corrected.

_MOST_ROUNDS, _SETTLED = 12, 1e-3  # each gains a digit or more in a normal score
_SLIGHT = 0.2  # a move of a probe that changes a corrected root by under a hundredth
_LEAST_ROOT = 1e-4  # Newton's method needs a contour to stand on
_INSIDE = 1e-6  # of a coordinate, so that rounding cannot take an end on a bound past it
_AT_ONCE = 2**20  # terms of the likelihood, which bounds the memory
_RUN_OFF, _BEYOND_ESTIMATE = 4.6, 2.0  # in a shape's coordinate: factors of 100 and 7
_SPARSE = (
    "Only {:g} value(s) are seen for {} parameters, so these limits are rough and rest wholly on the family's shape. "
    "Fix a parameter from other knowledge, or collect more values."
)


class ProfileLimits(Limits):
    """Newton's method finds many limits at once, and a walk finds any that it loses.

    The likelihood draws a fitted end of the support towards the data, and the spacings do not. So they take its place
    in corrected limits; and in plain ones too, where it has no profile. Otherwise it may be `penalized`.
    """

    def __init__(self, fit: Fit, corrected: bool, penalized: bool = False) -> None:
        super().__init__(fit)
        problem, self.corrected, self.penalized = fit.problem, corrected, penalized
        spaced = not penalized and fit.edge not in (Edge.NONE, Edge.NONE if corrected else Edge.FITTED)
        #: The fit whose objective is profiled.
        self.source = fit if penalized else fit.spaced if spaced else fit.likeliest
        self.peak = self.source.peak
        self.name = "spacings" if spaced else "penalized " * penalized + "profile"
        self.detached = spaced or not (penalized or fit.outcome.method == "mle")
        self.size = Size.of(
            problem.data, problem.dimension - self.peak.separation.count, problem.group_counts
        )
        self.widened: set[float] = set()
        if corrected and self.size.sparse and self.size.informative:
            warn(_SPARSE.format(self.size.informative, self.size.dimension), FitWarning)

    def method_for(self, place: int | None = None) -> str:
        widened = self.widened if place is None else place in self.widened
        return ("widened " if widened else "corrected " * self.corrected) + self.name

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        found = sides * np.inf
        for jobs, contour, size in self._parts(target, sides):
            found[jobs] = self._limits(contour, size, target.take(jobs), sides[jobs], z[jobs])
        return found

    def normal_score_covariance(self, target: Target) -> Array:
        return self.covariance_at(self.peak, target)

    def root_law(self, place: int, side: float) -> tuple[RootLaw, Size] | None:
        """Return what sets the roots of a parameter's limits on one side, or None if that side is open."""
        target, sides = Target("parameter", np.array([place]), np.zeros(1, dtype=int)), np.array([side])
        for _, contour, size in self._parts(target, sides):
            search = _Search(self.fit, contour, size, target, sides, np.zeros(1))
            search.correct(np.arange(not size.sparse))
            return search.law, size
        return None

    @lazy
    def _contours(self) -> tuple[Contour, Contour]:
        """Of the objective as it is, and with what runs off held."""
        contour = Contour(self.peak)
        return contour, Contour(self.peak.anchored) if self.peak.separation.count else contour

    def _parts(self, target: Target, sides: Array) -> list[tuple[Array, Contour, Size]]:
        """Return which limits each contour serves. The rest are open.

        Coefficients that run off are held for the quantities that they leave alone, and open one end of the others.
        """
        (contour, anchored), separation = self._contours, self.peak.separation
        if not separation.count:
            return [(np.arange(len(sides)), contour, self.size)]
        jacobian = self.peak.jacobian(lambda params: quantity(self.fit, target).table(params, target))
        loose = separation.moves(jacobian)
        parts = (
            (~loose, anchored, self.size),
            (loose & separation.has_end(jacobian, sides), contour, self.size._replace(informative=0.0)),
        )
        return [(np.flatnonzero(chosen), contour, size) for chosen, contour, size in parts if chosen.any()]

    def _limits(self, contour: Contour, size: Size, target: Target, sides: Array, z: Array) -> Array:
        sought, region = quantity(self.fit, target), Region(contour.peak)
        roots = size.widened(z) if self.corrected else z.copy()
        found, corrected = np.full(len(z), np.nan), np.zeros(len(z), dtype=bool)
        smooth = np.full(len(z), self._suits_newton(sought.name))

        if self.source.problem.data.exact.any() and self.name == "profile":
            region, smooth = _short_of_the_pole(region, smooth, np.abs(roots))
        terms, jobs = len(contour.model.weights) * (2 * len(contour.point) + 1) ** 2, np.flatnonzero(smooth)
        for block in (jobs[block] for block in blocks(len(jobs), max(1, _AT_ONCE // terms))):
            search = _Search(self.fit, contour, size, target.take(block), sides[block], roots[block])
            found[block] = search.run(z[block] if self.corrected and not size.sparse else None)
            roots[block], corrected[block] = search.roots, search.law.corrected

        # If a normal law is not ruled out, then neither are its parameters, which run off only very near it.
        outmost, domain = -sides * np.inf, Domain(*np.subtract(sought.domain[:2], sought.origin))
        if target.kind == "parameter" and (normal := normal_limit(contour.peak)):
            outmost = np.where(roots > normal[1], sought.value(normal[0], target), outmost)
            found = np.where(outmost == np.where(sides > 0, domain.high, domain.low), outmost, found)
        for job in np.flatnonzero(np.isnan(found)).tolist():
            found[job] = region.limit(sought, target.take(job), sides[job] * roots[job])
        if (lost := np.isnan(found)).any():
            warn(LEFT_OPEN, FitWarning)
            found[lost] = sides[lost] * np.inf
        found = sides * np.maximum(sides * found, sides * outmost)
        if sought.name in contour.model.roaming:
            found = _unless_run_off(contour.peak, sought.name, found, sides)

        if self.corrected:
            self.widened |= set(target.at[domain.holds(found) & ~corrected].tolist())
        return found

    def _suits_newton(self, name: str) -> bool:
        """It is local, and blind to which of a law's forms is reported. But only it can give a correction."""
        if self.peak.model.forms.changes:
            return self.peak.has_one_ridge and not name
        return self.peak.has_one_ridge or self.corrected


def _unless_run_off(peak: Peak, name: str, ends: Array, sides: Array) -> Array:
    """Open the ends of a shape that lie so far out that the family's rounding has set them, and not the data."""
    link, estimate = peak.space.links[name], peak.point[list(peak.space.links).index(name)]
    far = sides * link.forward(ends) > np.maximum(_RUN_OFF, sides * estimate + _BEYOND_ESTIMATE)
    return np.where(far, np.where(sides > 0, link.edges[1], link.edges[0]), ends)


def _short_of_the_pole(region: Region, smooth: Array, roots: Array) -> tuple[Region, Array]:
    """End a threshold's region at its profile's trough, and leave to the walk the roots that reach so far."""
    peak, closeness = region.peak, closeness_of(region.peak)
    if not (closeness and (lowest := trough(peak, roots.max()))):
        return region, smooth
    cut = peak.model.with_links({"loc": replace(closeness[0], high=float(lowest.point @ closeness[1]))})
    return Region(Peak(cut, peak.point), [lowest.point]), smooth & (roots < peak.root_at(lowest))


class _Search:
    """Moves the ends of some profiles to their roots, which are counted outwards.

    A normal score's limit is that of the quantile which has this score there, and is found by iterating.
    """

    def __init__(
        self, fit: Fit, contour: Contour, size: Size, target: Target, sides: Array, roots: Array
    ) -> None:
        self.contour, self.size, self.target, self.roots = contour, size, target, roots.copy()
        self.quantity, self.dual, count = quantity(fit, target), target.kind == "normal_score", len(sides)
        self.guide, self.sides = target, sides
        if self.dual:
            normal_scores = self.quantity.value(contour.model.parameters(contour.point), target)
            self.guide = target._replace(
                kind="quantile", at=np.clip(normal_scores, -UNDERFLOW_Z, UNDERFLOW_Z)
            )
            self.sides = -sides
        #: The guide's quantity, and a scale on which that is nearly linear in the coordinates.
        self.guiding = quantity(fit, self.guide)
        self.scale = self.guiding.link
        if self.guide.is_value and not self.scale:
            self.scale = fit.problem.wald_scale(fit.estimate) or Link.stretched(
                0.0, fit.problem.summary.spread
            )
        self.law = RootLaw.first_guess(size, count)
        #: For the inner probes, the outer ones and then the limits: where they stand, and at which roots.
        self.ends, self.reached = contour.start(3 * count), np.zeros(3 * count)

    def run(self, z: Array | None) -> Array:
        """Return NaN for the limits that are lost. Without z, the roots stay as they are."""
        count, model = len(self.roots), self.contour.model
        jobs, values, moved = np.arange(count), np.full(count, np.nan), np.full(count, np.inf)
        for attempt in range(_MOST_ROUNDS):
            if z is not None:
                self.correct(jobs[moved > _SLIGHT / 10])
                self.roots[jobs] = self.law.roots(self.size, z)[jobs]
            if not attempt:
                self._start_at_probes()
            roots = np.copysign(np.maximum(np.abs(self.roots[jobs]), _LEAST_ROOT), self.roots[jobs])
            ends = self._solve(2 * count + jobs, roots)
            found = self.quantity.value(model.parameters(ends.points), self.target.take(jobs))
            allowed = model.allows(ends.points - _INSIDE * self.contour.on_limits(ends.points))
            values[jobs] = found = np.where(ends.found & allowed, found, np.nan)
            moved = np.full(len(jobs), 1.0 * (z is None and not attempt))  # solving again doubles the digits
            if self.dual:
                before = self.guide.at[jobs]
                self.guide.at[jobs] = np.clip(found, -UNDERFLOW_Z, UNDERFLOW_Z)
                moved = np.abs(self.guide.at[jobs] - before)
            going = (moved > _SETTLED) & ~np.isnan(found)
            if not (jobs := jobs[going]).size:
                break
            moved = moved[going]
        else:
            values[jobs] = np.nan
        return values

    def correct(self, jobs: Array) -> None:
        """Move the probes until they lie where the law that they give would put them."""
        count = len(self.roots)
        for _ in range(_MOST_ROUNDS):
            if not jobs.size:
                return
            probes = self.law.probes[:, jobs]
            ratios, held = np.full((2, probes.size), np.nan)
            with held_warnings():  # doubt about a probe barely touches the limit
                ends = self._solve(np.append(jobs, count + jobs), probes.ravel())
                if ends.found.any():
                    ratios[ends.found], held[ends.found] = self.contour.log_ratios(ends.take(ends.found))
            law = RootLaw.fitted(self.size, probes, ratios.reshape(2, -1), held.reshape(2, -1))
            for array, values in zip(self.law, law):
                array[jobs] = values
            jobs = jobs[(np.abs(law.probes - probes).max(axis=0) > _SLIGHT * law.deviation) & law.corrected]

    def _start_at_probes(self) -> None:
        count = len(self.roots)
        jobs = np.flatnonzero(self.ends.found[count : 2 * count] & (self.roots > self.reached[:count]))
        self.ends.put(2 * count + jobs, self.ends.take(count + jobs))
        self.reached[2 * count + jobs] = self.reached[count + jobs]

    def _solve(self, slots: Array, roots: Array) -> Ends:
        """Move these ends to these roots. One that was lost, or must cross the maximum, starts afresh."""
        contour, jobs = self.contour, slots % len(self.roots)
        afresh = slots[~self.ends.found[slots] | (self.reached[slots] * roots <= 0)]
        self.ends.put(afresh, contour.start(len(afresh)))

        def guiding(points: Array, chosen: Array) -> Array:
            values = self.guiding.value(
                contour.model.parameters(points), self.guide.take(jobs[chosen]).column
            )
            return self.scale.forward(values) if self.scale else values

        found = contour.ends(guiding, self.sides[jobs] * roots, self.ends.take(slots))
        self.ends.put(slots, found)
        self.reached[slots] = roots
        return found
