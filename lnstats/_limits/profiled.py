"""Limits from the profile of the likelihood, plain or corrected for small samples."""

import numpy as np

from lnstats._base.checks import Domain
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, held_warnings, warn
from lnstats._limits.base import Limits
from lnstats._limits.contour import Contour, Ends
from lnstats._limits.correction import RootLaw, Size
from lnstats._limits.likelihood import Likelihood
from lnstats._limits.profile import Profile
from lnstats._limits.profile_search import LEFT_OPEN
from lnstats._limits.target import Target
from lnstats._numerics.batches import blocks
from lnstats._numerics.special import UNDERFLOW_Z

_MOST_ROUNDS, _SETTLED = 12, 1e-3  # each gains a digit or more in a normal score
_SLIGHT = 0.2  # a move of a probe that changes a corrected root by under a hundredth
_LEAST_ROOT = 1e-4  # Newton's method needs a contour to stand on
_AT_ONCE = 2**20  # terms of the likelihood, which bounds the memory
_SPARSE = (
    "Only {:g} value(s) are seen for {} parameters, so these limits are rough and rest wholly on the family's shape. "
    "Fix a parameter from other knowledge, or collect more values."
)


class ProfileLimits(Limits):
    """Newton's method finds many limits at once, and the `Region` finds any that it loses."""

    def __init__(self, likelihood: Likelihood, corrected: bool) -> None:
        super().__init__(likelihood)
        self.profile, self.corrected = likelihood.profile(corrected), corrected
        self.method, self.detached = "corrected " * corrected + self.profile.name, self.profile.detached
        self._methods: dict[float, str] = {}
        if corrected and (size := self.profile.size).sparse and size.informative:
            warn(_SPARSE.format(size.informative, size.dimension), FitWarning)

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        formula, found = self.profile.formula(target), sides * np.inf
        for chosen, profile in self.profile.parts(target, sides):
            jobs = np.flatnonzero(chosen)
            found[jobs] = self._limits(profile, target.take(jobs), sides[jobs], z[jobs])
        return formula.natural(found)

    def method_for(self, place: int) -> str:
        return self._methods.get(place, "corrected " * self.corrected + self.profile.name)

    def root_law(self, place: int, side: float) -> tuple[RootLaw, Size] | None:
        """Return what sets the roots of a parameter's limits on one side, or None if that side is open."""
        target, sides = Target("parameter", np.array([place]), np.zeros(1, dtype=int)), np.array([side])
        for chosen, profile in self.profile.parts(target, sides):
            if chosen[0] and profile.contour:
                search = _Search(profile, profile.contour, target, sides, np.zeros(1))
                search.correct(np.arange(not profile.size.sparse))
                return search.law, profile.size
        return None

    def _limits(self, profile: Profile, target: Target, sides: Array, z: Array) -> Array:
        if not len(z):
            return z
        formula, size, found = profile.formula(target), profile.size, np.full(len(z), np.nan)
        roots = size.widened(z) if self.corrected else z.copy()
        corrected, contour = np.zeros(len(z), dtype=bool), profile.contour
        # Of equivalent parameters one form is reported, and only the region keeps to it.
        if contour and not (
            formula.name and contour.model.mirrors(contour.model.space.decode(contour.point))
        ):
            terms = len(contour.model.weights) * (2 * len(contour.point) + 1) ** 2
            for block in blocks(len(z), max(1, _AT_ONCE // terms)):
                search = _Search(profile, contour, target.take(block), sides[block], roots[block])
                found[block] = search.run(z[block] if self.corrected and not size.sparse else None)
                roots[block], corrected[block] = search.roots, search.law.corrected
        for job in np.flatnonzero(np.isnan(found)).tolist():
            own, root = target.take(job), sides[job] * roots[job]
            if abs(root) < _LEAST_ROOT and not profile.detached:
                found[job] = formula.value(profile.estimate, own)
            else:  # the estimate need not be the top, as when the likelihood has none
                root = root if abs(root) > _LEAST_ROOT else sides[job] * _LEAST_ROOT
                found[job] = profile.region.limit(formula, own, root)
        if (lost := np.isnan(found)).any():
            warn(LEFT_OPEN, FitWarning)
            found[lost] = sides[lost] * np.inf
        if target.kind == "parameter" and (limiting := profile.limiting_law):
            edges = np.where(roots > limiting[1], formula.value(limiting[0], target), found)
            found = sides * np.maximum(sides * found, sides * edges)
        low, high, _ = self.likelihood.formula(target).domain
        if profile.name != self.profile.name:
            self._methods |= dict.fromkeys(target.at, "widened " * self.corrected + profile.name)
        if self.corrected and (widened := Domain(low, high).holds(formula.natural(found)) & ~corrected).any():
            self.method = "widened " + profile.name
            self._methods |= dict.fromkeys(target.at[widened], self.method)
        return found


class _Search:
    """Moves the ends of some profiles to their roots, which are counted outwards.

    A normal score's limit is that of the quantile which has this score there, and is found by iterating.
    """

    def __init__(
        self, profile: Profile, contour: Contour, target: Target, sides: Array, roots: Array
    ) -> None:
        self.profile, self.contour, self.target, self.roots = profile, contour, target, roots.copy()
        self.formula, self.dual, count = profile.formula(target), target.kind == "normal_score", len(sides)
        self.guide, self.sides = target, sides
        if self.dual:
            normal_scores = np.clip(self.formula.value(profile.estimate, target), -UNDERFLOW_Z, UNDERFLOW_Z)
            self.guide, self.sides = Target("quantile", normal_scores, target.row), -sides
        self.law = RootLaw.first_guess(profile.size, count)
        #: For the inner probes, the outer ones and then the limits: where they stand, and at which roots.
        self.ends, self.reached = contour.start(3 * count), np.zeros(3 * count)

    def run(self, z: Array | None) -> Array:
        """Return NaN for the limits that are lost. Without z, the roots stay as they are."""
        count = len(self.roots)
        jobs, values, moved = np.arange(count), np.full(count, np.nan), np.full(count, np.inf)
        for attempt in range(_MOST_ROUNDS):
            if z is not None:
                self.correct(jobs[moved > _SLIGHT / 10])
                self.roots[jobs] = self.law.roots(self.profile.size, z)[jobs]
            if not attempt:
                self._start_at_probes()
            roots = np.copysign(np.maximum(np.abs(self.roots[jobs]), _LEAST_ROOT), self.roots[jobs])
            ends = self._solve(2 * count + jobs, roots)
            found = self.profile.at_ends(self.formula, self.target.take(jobs), ends.points)
            values[jobs] = found = np.where(ends.found, found, np.nan)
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
            law = RootLaw.fitted(self.profile.size, probes, ratios.reshape(2, -1), held.reshape(2, -1))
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
        guide, formula = self.guide.take(jobs), self.profile.formula(self.guide)
        afresh = slots[~self.ends.found[slots] | (self.reached[slots] * roots <= 0)]
        self.ends.put(afresh, contour.start(len(afresh)))

        def quantity(points: Array, chosen: Array) -> Array:
            values = formula.around(contour.model, guide.take(chosen).column, points[:, 0], points)
            return formula.link.forward(values) if formula.link else formula.stretch(values)

        found = contour.ends(quantity, self.sides[jobs] * roots, self.ends.take(slots))
        self.ends.put(slots, found)
        self.reached[slots] = roots
        return found
