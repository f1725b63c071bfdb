"""The fitter of any family, one sample at a time: by a search on its model, or by matching its moments."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations
from lnstats._fitting.adequacy import excess_width, misfit
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.fitter import Fitter
from lnstats._fitting.model import Named
from lnstats._fitting.observable import total_log_likelihood
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.peak import DIFFERENCE_STEP, ModelPeak
from lnstats._fitting.request import Request
from lnstats._fitting.search import likely_point, maximise
from lnstats._laws.parameter import STANDARD
from lnstats._numerics.cumulants import shifted_moment

_MATCHED = 1e-6  # the largest mismatch of a solution, far inside any sampling error
_FAR_OFF = 1e3  # replaces a mismatch that is not finite, and exceeds any that is
_BARRIER_WIDTH = 0.01  # in the coordinates; a search that presses on a bound passes it by less
_FLAT = 1e-5  # a singular value of the equations below this is the differences' noise
#: Runs on to a root, but leaves a plateau soon.
_SOLVER: dict[str, Any] = {"method": "dogbox", "ftol": 1e-4, "xtol": 1e-14, "gtol": None, "max_nfev": 40}
_TRIED = 2  # of the starts nearest in moments, after the likeliest point
_HELD = "{0} is held at {1:g}: fix another value with `f{0}`, or give a guess, `{0}=`, to have it estimated."
_UNMATCHED = (
    "No parameters were found that match the first {} moments of the data, as often happens with high "
    'moments. This fit {}. Use method="mle", or fix some parameters.'
)
_UNDETERMINED = (
    "The moments are nearly flat along some direction, so quite different parameters match them as well. "
    "Fix some parameters."
)


class SearchFitter(Fitter):
    """Fits by maximum likelihood, with the model's penalty if it has one, or by moments."""

    def __init__(self, model: type[FamilyModel] = FamilyModel) -> None:
        self.model = model
        if model.penalty_terms is not FamilyModel.penalty_terms:
            self.methods = ("mle", "penalized", "mm")

    @property
    def plain_model(self) -> type[FamilyModel]:
        return self.model

    def complete(self, request: Request) -> Request:
        if request.method == "auto" and not self.penalizes(request):
            request = replace(request, method="mle")
        absorbed = [name for name, shapes in self.model.absorbed.items() if set(shapes) - set(request.fixed)]
        held = {name: STANDARD[name] for name in absorbed if name not in request.guesses}
        return request.holding(
            {
                name: value
                for name, value in held.items()
                if name not in request.fixed and request.allows({name: value})
            }
        )

    def objection(self, dist: Any, data: Observations, request: Request) -> str:
        return self.model(dist, data, request).objection()

    def dimension(self, request: Request) -> int:
        return self.model.dimension(request)

    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        return self._each(dist, data, request, by_moments if request.method == "mm" else _by_likelihood)

    def inside_bounds(self, dist: Any, data: Observations, request: Request) -> Estimates:
        if request.method == "mm":
            return super().inside_bounds(dist, data, request)
        return self._each(dist, data, request, _within_barriers)

    def _each(
        self,
        dist: Any,
        data: Observations,
        request: Request,
        fit: Callable[[FamilyModel], tuple[Named, Outcome]],
    ) -> Estimates:
        estimates = Estimates.blank(len(data.low), len(request.names))
        for index in range(len(data.low)):
            model = self.model(dist, data.sample(index), request)
            model = model.penalized() if request.method == "penalized" else model
            params, outcome = (
                ({}, Outcome.refusal(objection)) if (objection := model.objection()) else fit(model)
            )
            if outcome.method == "mle" and self.penalizes(request):
                outcome = _unless_wild(model, params, outcome)
            estimates.params[index] = [params.get(name, np.nan) for name in request.names]
            estimates.outcomes[index] = outcome
        return estimates

    def log_likelihood(self, dist: Any, data: Observations, request: Request, params: Any) -> float:
        return total_log_likelihood(dist, self.model.evaluable(data, request)[1], params)

    def objectives(self, dist: Any, data: Observations, request: Request, candidates: list[Array]) -> Array:
        found = super().objectives(dist, data, request, candidates)
        if request.method != "penalized":
            return found
        params = dict(zip(request.names, np.transpose(candidates)))
        return found - np.square(self.model(dist, data, request).penalty_terms(params)).sum(axis=0) / 2

    def review(self, dist: Any, data: Observations, request: Request, estimates: Estimates) -> None:
        if "penalized" not in self.methods or not request.by_likelihood:
            return
        for row, (params, outcome) in enumerate(zip(estimates.params, estimates.outcomes)):
            if outcome.refused or not (note := misfit(dist, data.sample(row), params)):
                continue
            outcome = outcome.noting(note.template, *note.figures)
            for name, shapes in self.model.absorbed.items():
                # It takes all the shapes to stand in for a parameter that they cannot replace exactly.
                if len(shapes) == dist.numargs and request.fixed.get(name) == STANDARD[name]:
                    outcome = outcome.noting(_HELD.format(name, STANDARD[name]))
            estimates.outcomes[row] = outcome

    def peak(self, dist: Any, data: Observations, request: Request, params: Array, method: str) -> ModelPeak:
        model, named = self.model(dist, data, request), dict(zip(request.names, params))
        if request.bounds and not model.space.reaches(named):  # a bound has parted parameters that it ties
            model.space = FamilyModel.coordinates(model)
        working, model = model.space.to_working(named), model.penalized() if method == "penalized" else model
        model = model.with_links({key: link.holding(working[key]) for key, link in model.space.links.items()})
        point = model.space.encode(named)
        if method == "mm":
            return ModelPeak(model, point, _MomentEquations(model).information(point))
        return ModelPeak.cheapest(model, point)

    def smooth_peak(self, dist: Any, data: Observations, request: Request, params: Array) -> ModelPeak | None:
        peak = self.peak(dist, data, request, params, "mle")
        return peak if peak.has_one_ridge or not self.model.symmetries else None


def _by_likelihood(model: FamilyModel) -> tuple[Named, Outcome]:
    return maximise(model, model.request.optimizer, dict(model.request.near or {}))


def _unless_wild(model: FamilyModel, params: Named, outcome: Outcome) -> Outcome:
    with held_warnings():  # a rough standard deviation will do
        note = excess_width(model.dist, model.data, tuple(params.values()), model.mean_and_std(params)[1])
    return outcome.failing(note.template, *note.figures) if note else outcome


def _within_barriers(model: FamilyModel) -> tuple[Named, Outcome]:
    with held_warnings():
        start = model.starts()[0]
    moved = start + _BARRIER_WIDTH * np.eye(len(start))
    return maximise(
        model.with_barriers(lambda f: np.array([f(point) - f(start) for point in moved]).T, ordered=False)
    )


def by_moments(model: FamilyModel) -> tuple[Named, Outcome]:
    with held_warnings():  # doubt about a trial point does not touch the estimate
        point, outcome = _match_moments(model)
    _MomentEquations(model).mismatch(point, len(point))  # for its warnings
    return model.canonical(model.space.decode(point)), outcome


class _MomentEquations:
    """The differences between a family's moments and a sample's, as functions of a model's coordinates."""

    def __init__(self, model: FamilyModel) -> None:
        self.model, self.space, self.summary = model, model.space, model.summary
        size, orders = self.summary.weights.sum(), range(3, len(self.space.links) + 2)
        self.mean = self.summary.mean
        self.std = self.summary.std * np.sqrt(size / (size - (model.request.ddof or 0)))
        self.higher = np.arcsinh([self.summary.standard_moment(order) for order in orders])

    def moments(self, params: Named, count: int) -> Array:
        """Return the mean, the standard deviation and then the standardised moments, `count` in all."""
        dist, moments = self.model.dist, list(self.model.mean_and_std(params))
        if count > 2:
            shapes = self.model.unit_shapes(params)
            mean, variance, skewness, kurtosis = dist.stats(*shapes, moments="mvsk")
            moments += [skewness, kurtosis + 3]
            raw = [1.0, *(dist.moment(order, *shapes) for order in range(1, count + 1))] if count > 4 else []
            moments += [shifted_moment(raw[: k + 1], -mean) / variance ** (k / 2) for k in range(5, len(raw))]
        return np.array(moments[:count])

    def mismatch(self, point: Array, count: int) -> Array:
        mean, std, *rest = self.moments(self.space.decode(point), max(count, 2))
        gaps = [np.arcsinh((mean - self.mean) / self.std), np.log(std / self.std)]
        gaps += list(np.arcsinh(rest) - self.higher[: len(rest)])
        return np.nan_to_num(gaps[:count], nan=_FAR_OFF, posinf=_FAR_OFF, neginf=-_FAR_OFF)

    def holds(self, point: Array, count: int) -> bool:
        return bool(np.abs(self.mismatch(point, count)).max() < _MATCHED)

    def information(self, point: Array) -> Array:
        """Return the inverse covariance of the solution, by the delta method."""
        count, data = len(point), self.summary
        z = (data.points - data.mean) / data.std
        influences = [z, (z * z - 1) / 2]
        for order in range(3, count + 1):
            moment, lower = data.standard_moment(order), data.standard_moment(order - 1)
            direct = z**order - moment - order * (lower * z + moment * influences[1])
            influences.append(direct / np.hypot(1, moment))
        rows = np.array(influences[:count])
        covariance = (rows * data.weights) @ rows.T / data.weights.sum() ** 2
        moves = DIFFERENCE_STEP * np.eye(count)
        changes = [self.mismatch(point + m, count) - self.mismatch(point - m, count) for m in moves]
        jacobian = np.array(changes) / (2 * DIFFERENCE_STEP)
        return jacobian @ np.linalg.pinv(covariance) @ jacobian.T

    def solve(self, start: Array, count: int) -> Any:
        """Match the first `count` moments as well as possible. If they are too few, stay near the start."""
        # Solving for the displacement makes the first trust region of size 1, wherever the start lies.
        low, high = self.space.box

        def mismatch(move: Array) -> Array:
            return self.mismatch(start + move, count)

        found = optimize.least_squares(mismatch, 0 * start, bounds=(low - start, high - start), **_SOLVER)
        return start + found.x, found.jac


def _match_moments(model: FamilyModel) -> tuple[Array, Outcome]:
    """Solve the equations; failing that, match as many low moments as can be, near the likeliest point."""
    equations, starts, count = _MomentEquations(model), model.starts(), len(model.space.links)
    likeliest = likely_point(model, starts)
    ranked = sorted(starts, key=lambda start: np.abs(equations.mismatch(start, count)).sum())
    tried = ([] if likeliest is None else [likeliest]) + ranked[:_TRIED]
    for start in tried:
        point, jacobian = equations.solve(start, count)
        if equations.holds(point, count):
            if np.linalg.svd(jacobian, compute_uv=False)[-1] > _FLAT:
                return point, Outcome("mm")
            # A moment that the free parameters cannot move, such as a symmetric law's mean, says nothing.
            further = equations.solve(point, count + 1)[0]
            if equations.holds(further, count + 1):
                return further, Outcome("mm")
            return point, Outcome("mm").noting(_UNDETERMINED)
    for fewer in range(count - 1, 0, -1):
        point = equations.solve(tried[0], fewer)[0]
        if equations.holds(point, fewer):
            return point, Outcome("mm").failing(_UNMATCHED.format(count, f"matches the first {fewer}"))
    return equations.solve(tried[0], count)[0], Outcome("mm").failing(
        _UNMATCHED.format(count, "is the closest")
    )
