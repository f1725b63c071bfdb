"""Mixtures of normals or of lognormals that follow any law's cdf to a stated error."""

from typing import NamedTuple

import numpy as np
from scipy import special

from lnstats._approximations.formulas import MOST_PARTS, require_single
from lnstats._approximations.mixtures import Lognormals
from lnstats._approximations.normal_mixture import Components, Goal, growing, levelled
from lnstats._base.checks import PROBABILITY, number, whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array
from lnstats._base.warnings import ApproximationWarning, held_warnings, warn
from lnstats._data.summary import NORMAL_IQR
from lnstats._families.lognormal_sum.pair import LognormalSumLaw
from lnstats._laws.evaluator import WIDE_TABLE_PAYS, Evaluator
from lnstats._laws.law import Law, kernel_logs, require_distribution
from lnstats._laws.lumped import Lumped
from lnstats._scipy.fixed import freeze_law

MOST_COMPONENTS = 100
MEAN_ERROR = 0.01  # relative, of a lognormal mixture
_USUAL_TOL = 1e-4
_FINEST = 1e-10  # the least squares resolve no smaller error
_MARGIN = 0.97  # of the error allowed, for what may lie between the points that are checked
_IN_REACH, _LEVELLINGS = 2.2, 4  # an error over that allowed, which so many rounds of levelling may make up
_POINTS, _MOST_HALVINGS = 120, 40  # of the first grid, and of a cell in which the density is not smooth
_ROUGH = 0.1  # of the error allowed, by which a cubic may miss in a cell
_PEAKS, _ZOOMS = 10, 3  # of the error that are looked at closely, each time four times closer
# An error between the points, over that at them, for which so few are doubled.
_SLIPPED, _MOST_POINTS = 1.3, 400
_PATIENCE = 6  # rounds without a gain
_AROUND = np.linspace(-3, 3, 13)  # in a component's deviations


def normal_mixture(law: Law, tol: float | None = None, components: int | None = None) -> AnyFrozen:
    """Return a mixture of normals whose cdf is within `tol`, or the best one with so many components."""
    target = _Standardised.of(law, logarithmic=False)
    parts = _fitted(target, tol, components)
    return freeze_law(
        "normal_mixture", parts.weights, parts.mu, parts.sigma, loc=target.centre, scale=target.unit
    )


def fitted_lognormals(law: Law, tol: float | None = None, components: int | None = None) -> AnyFrozen:
    """The same with lognormals, which begin where the law's support does, and have its mean."""
    target = _Standardised.of(law, logarithmic=True)
    parts = _fitted(target, tol, components)
    mu, sigma = target.centre + target.unit * parts.mu, target.unit * parts.sigma
    return freeze_law("lognormal_mixture", parts.weights, mu, sigma, loc=target.edge, scale=1.0)


class _Standardised(NamedTuple):
    """A law on the scale where the components are normal, in units of its own spread. `edge` is None unless of logs."""

    evaluator: Evaluator
    edge: float | None
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, law: Law, logarithmic: bool) -> "_Standardised":
        require_single(law)
        require_distribution(law, "followed by a mixture")
        if isinstance(law, Lumped) and law.mass > _FINEST:
            raise ValueError(
                f"No mixture can follow the mass of {law.mass:.3g} at {law.point:g}. Approximate the rest, which for a "
                "total of positive claims is truncate(lb=0)."
            )
        if logarithmic and law.support()[0] == -np.inf:
            raise ValueError('A lognormal mixture needs a law with a lower end. Use "normal_mixture".')
        plain = cls(Evaluator(law).serving(WIDE_TABLE_PAYS), float(law.support()[0]) if logarithmic else None)
        lower, middle, upper = plain.quantiles(special.ndtri([0.25, 0.5, 0.75]))
        if not 0 < upper - lower < np.inf:
            raise ValueError("This law is too narrow or too wide for floats, so no mixture can follow it.")
        return plain._replace(centre=middle, unit=(upper - lower) / NORMAL_IQR)

    def quantiles(self, normal_scores: Array) -> Array:
        with held_warnings():  # they only place the points
            x = self.evaluator.evaluate("ppf", special.ndtr(normal_scores))
        return ((x if self.edge is None else np.log(x - self.edge)) - self.centre) / self.unit

    def values(self, y: Array) -> Array:
        y = self.centre + self.unit * y
        return y if self.edge is None else self.edge + np.exp(y)

    def cdf_and_pdf(self, y: Array) -> Array:
        with held_warnings():  # doubt about far tails does not touch an absolute error
            logs = self.evaluator.logs(self.values(y))
        return np.array(
            [
                np.exp(logs.cdf),
                self.unit * np.exp(logs.pdf + (0 if self.edge is None else self.centre + self.unit * y)),
            ]
        )

    def own_error(self, y: Array) -> float:
        with held_warnings():
            return float(np.nanmax(self.evaluator.errors(self.values(y))[0]))

    def goal(self, tol: float) -> Goal:
        """Take points out to tails that hardly matter, and more of them wherever the density is rough."""
        reach = -special.ndtri(tol / 30)
        # Even in this blend of the probability and the normal score.
        normal_scores = np.linspace(-reach, reach, 8 * _POINTS)
        blend = special.ndtr(normal_scores) + normal_scores / reach
        y = np.unique(
            self.quantiles(np.interp(np.linspace(blend[0], blend[-1], _POINTS), blend, normal_scores))
        )
        y = y[np.isfinite(y)]
        y = np.concatenate(
            [
                y[0] - np.ptp(y[:8]) * np.array([8, 4, 2, 1, 0.5]),
                y,
                y[-1] + np.ptp(y[-8:]) * np.array([0.5, 1, 2, 4, 8]),
            ]
        )
        cdf, pdf = self.cdf_and_pdf(y)
        cells = np.arange(len(y) - 1)
        for _ in range(_MOST_HALVINGS):
            middles, widths, masses = (y[cells] + y[cells + 1]) / 2, np.diff(y)[cells], np.diff(cdf)[cells]
            found, left, right = self.cdf_and_pdf(middles), widths * pdf[cells], widths * pdf[cells + 1]
            # How far the cubic through the two ends misses the cdf and its slope there.
            of_cdf = found[0] - cdf[cells] - masses / 2 - (left - right) / 8
            of_pdf = widths * found[1] - 1.5 * masses + (left + right) / 4
            rough = ~(np.abs(of_cdf) + np.abs(of_pdf) < _ROUGH * tol) & (masses > tol)
            if not rough.any():
                break
            y, cdf, pdf = (
                np.insert(one, cells[rough] + 1, new[rough])
                for one, new in zip((y, cdf, pdf), (middles, *found))
            )
            cells = np.unique(np.add.outer(cells[rough] + np.arange(rough.sum()), [0, 1]))
        if self.edge is None or not np.isfinite(mean := self.evaluator.law.mean_and_std()[0] - self.edge):
            return Goal(y, cdf)
        return Goal(y, cdf, self.unit, np.log(mean) - self.centre, 2 * tol / MEAN_ERROR)


def _grown(target: _Standardised, aim: float, most: int) -> tuple[Goal, Components]:
    """Add components until the error is within the aim, and points whenever the components slip between them."""
    goal, best, stalled = target.goal(aim), (np.inf, _START), 0
    rounds = growing(goal, _START, aim, most)
    while (parts := next(rounds, None)) and stalled < _PATIENCE:
        seen = np.abs(goal.misses(parts)).max()
        if aim * _MARGIN < seen < aim * _IN_REACH or len(parts.mu) == most:
            parts = levelled(goal, parts, _LEVELLINGS)
            seen = np.abs(goal.misses(parts)).max()
        error = max(seen, _error(target, goal, parts))
        stalled = 0 if error < _MARGIN * best[0] else stalled + 1
        best = min(best, (error, parts), key=lambda pair: pair[0])
        if error <= aim * _MARGIN:
            break
        if error > _SLIPPED * seen and len(goal.y) < _MOST_POINTS:
            y = np.union1d(goal.y, (goal.y[1:] + goal.y[:-1]) / 2)
            goal = goal._replace(y=y, cdf=target.cdf_and_pdf(y)[0])
            rounds = growing(goal, parts, aim, most)
    return goal, best[1]


def _fitted(target: _Standardised, tol: float | None, components: int | None) -> Components:
    most = MOST_COMPONENTS if components is None else whole(components, "components", 1, MOST_COMPONENTS)
    asked = _USUAL_TOL if tol is None else number(tol, "tol", PROBABILITY)
    own = target.own_error(np.linspace(-3, 3, 25))
    wanted = _FINEST if tol is None and components else min(asked, 0.1)
    aim = max(wanted - own, own / 2, _FINEST)
    goal, parts = _grown(target, aim, most)
    error, shift = _error(target, goal, parts), np.expm1(goal.misses(parts)[-1] / (goal.weight or 1.0))
    if (error + own > asked or abs(shift) > MEAN_ERROR) and (tol is not None or components is None):
        warn(
            f"This mixture misses tol={asked:.1e}: with {len(parts.mu)} components its cdf is within {error:.1e}"
            + f", and its mean is off by {shift:.1%}" * bool(abs(shift) > MEAN_ERROR)
            + f". The law's own cdf is known only to {own:.1e}" * bool(own > asked / 2)
            + ".",
            ApproximationWarning,
        )
    return Components(*(one[np.argsort(parts.mu)] for one in parts))


_START = Components(np.zeros(1), np.zeros(1), np.ones(1))


def _error(target: _Standardised, goal: Goal, parts: Components) -> float:
    """Return the largest, between the points of the fit and around each component."""
    between = np.linspace(goal.y[:-1], goal.y[1:], 4, endpoint=False).ravel()
    y, largest = np.union1d(between, parts.mu[:, None] + parts.sigma[:, None] * _AROUND), 0.0
    for _ in range(_ZOOMS):
        errors = np.abs(parts.cdf(y) - target.cdf_and_pdf(y)[0])
        peaks = 1 + np.flatnonzero((errors[1:-1] >= errors[:-2]) & (errors[1:-1] >= errors[2:]))
        peaks, largest = peaks[np.argsort(errors[peaks])[-_PEAKS:]], max(largest, errors.max())
        y = np.union1d(np.linspace(y[peaks - 1], y[peaks + 1], 9), y[[0, -1]])
    return float(largest)


# The mixture of lognormals that a rule of quadrature makes of a sum of two.

_EXACT = 1e-14  # rules whose errors are smaller are equally good, so the first is taken
_MOST_GAUSS_NODES = 150  # with more, the outer weights underflow
_USUAL_NODES, _FAR_OFF = 32, 1e-3  # and an error of the cdf that earns a warning


def lognormal_mixture(
    law: LognormalSumLaw, components: int | None = None, tol: float | None = None
) -> AnyFrozen:
    """Discretise the difference of the exponents, by whichever rule gives the least error in the cdf.

    At |rho| = 1 that leaves components without width, so the mixture is fitted instead, as it is for any `tol`.
    """
    require_single(law)
    geometry = law.geometry
    if tol is not None or geometry.noise == 0:
        return fitted_lognormals(law, tol, components)
    count = _USUAL_NODES if components is None else whole(components, "components", 1, MOST_PARTS)
    # Gauss's rule suits a gentle integrand, and equal spacing a steep one.
    even = [np.arange(1 - count, count, 2) * reach / count for reach in (2, 3, 4, 5, 6, 7.5, 9)]
    rules = [special.roots_hermitenorm(count), *((u, np.exp(-u * u / 2)) for u in even)]
    options = [(w / w.sum(), geometry.mean(u), float(geometry.noise)) for u, w in rules]
    x = law.guess(np.linspace(-6, 6, 97))
    exact = np.exp(kernel_logs(law, x).cdf)
    errors = [np.abs(Lognormals(*one).closed_form("cdf", x) - exact).max() for one in options]
    errors[0] += np.inf if count > _MOST_GAUSS_NODES else 0
    best = np.argmin(np.maximum(errors, _EXACT))
    shift = Lognormals(*options[best]).moment(1) / law.mean_and_std()[0] - 1
    if errors[best] > _FAR_OFF or abs(shift) > MEAN_ERROR:
        warn(
            f"With {count} components, this rule's cdf is off by {errors[best]:.1e} and its mean by {shift:+.1%}. "
            "Pass `tol` for a mixture that is fitted to that error.",
            ApproximationWarning,
        )
    return freeze_law("lognormal_mixture", *options[best], loc=0.0, scale=1.0)
