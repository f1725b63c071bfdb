"""A regression with any family, whose likelihood is differentiated by differences."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from lnstats._base.checks import UnfittableError
from lnstats._base.types import lazy
from lnstats._base.warnings import held_warnings
from lnstats._fitting.adequacy import misfit, unless_too_wide
from lnstats._fitting.fit import Fit
from lnstats._fitting.observable import log_likelihoods
from lnstats._fitting.observable_gradients import scored_law
from lnstats._fitting.outcome import Found, Outcome
from lnstats._fitting.peak import ONE_RIDGE, Peak
from lnstats._fitting.problem import Reported
from lnstats._fitting.request import Named, parameters_of
from lnstats._regression.family import estimate
from lnstats._regression.family.model import FamilyModel
from lnstats._regression.family.rows import FamilyRows
from lnstats._regression.problem import KNOWN_MEAN, KNOWN_SPREAD

_OVERHEAD = 150  # rows that take as long as a call of the family does
_ROW_COST = 20  # of a fit, in values
_KERNEL = 10  # the cost of an integral beside a closed form
# Rows that take as long as the rest of a coefficient's interval and test; and those of all, in about a second.
_PROFILE_OVERHEAD, _QUICK = 1000, 7000
_ROUND_TRIP = 1e-6  # relative; the reported parameters must give the estimate back
_MISFIT = (
    "The model does not suit the data: in some range it expects {2:.4g} residuals, and there are about {3:.4g}. Look "
    "at a plot of the fit, and add a covariate, free a fixed parameter or try another family."
)


@dataclass(frozen=True, eq=False)
class FamilyRegression(FamilyRows):
    """The baseline's coordinates and penalty are those of the family's recipe."""

    @lazy
    def reported(self) -> dict[str, Reported]:  # type: ignore[override]
        """They leave out a loc or scale that only has its default, and whatever is fixed row by row."""
        response = self.inputs.response
        shown = {*self.request.free, *response.fixed} - {self.on, *response.by_row}
        own = {name: Reported.of(one) for name, one in parameters_of(self.dist).items() if name in shown}
        return dict.fromkeys(self.coefficients, Reported()) | own

    def find(self) -> Found:
        if self.on == "scale" and "loc" not in self.rows.fixed:  # so the covariates change no sign
            extremes = self.given.take(np.unique([self.given.high.argmin(), self.given.low.argmax()]))
            if objection := self.recipe(self.dist, extremes, self.request).objection():
                raise UnfittableError(objection)
        return estimate.find(self)

    def solve(self, method: str, near: Named) -> Found:
        return estimate.maximum_near(self, near, method)

    def restarts(self, method: str, near: Named) -> list[Found]:
        return estimate.restarts(replace(self, request=self.request.by(method)), near)

    def peak(self, params: Named, method: str) -> Peak:
        model = FamilyModel(self, params)
        return Peak(model.penalized() if method == "penalized" else model, model.space.encode(params))

    def log_likelihood(self, reported: Named) -> float:
        terms = log_likelihoods(self.dist, self.data, self.placed(self.own(reported), self.rows))
        return float(terms @ self.data.frequencies)

    def reviewed(self, params: Named, outcome: Outcome) -> Outcome:
        again = self.own(dict(zip(self.reported, self.named(params) + self.origins)))
        if not np.allclose([*again.values()], [*params.values()], _ROUND_TRIP, self.unit(params)):
            raise UnfittableError(
                "The family's parameters are beyond the range of floats where every covariate is 0. Measure the "
                "covariates from values near their own."
            )
        names = (self.bases[0].intercept if name == self.on else name for name in outcome.undetermined)
        outcome = replace(outcome, undetermined=tuple(name for name in names if name in self.reported))
        if not self.recipe.penalizes(self.request):
            return outcome
        if outcome.method == "mle":
            baseline = [params[name] for name in self.request.names]
            with held_warnings():  # a rough standard deviation will do
                outcome = unless_too_wide(
                    outcome, self.dist, self.residuals(params), baseline, self.dist.std(*baseline)
                )
        note = misfit(stats.norm, self.normal_scores(params), (0.0, 1.0))
        return outcome.noting(_MISFIT, *note.figures) if note else outcome

    def ample(self, peak: Peak) -> bool:
        if peak.model.penalty or peak.model.irregular.any() or peak.least_curvature < ONE_RIDGE:
            return False
        own, slopes = np.split(peak.axes, [len(peak.axes) - len(self.slopes)])
        of_rows, of_own = ((slopes.T @ self.columns) ** 2).sum(axis=0), (own**2).sum(axis=1)
        return bool(of_rows.max() < KNOWN_MEAN and of_own.max(initial=0) < KNOWN_SPREAD)

    @property
    def _by_kernel(self) -> bool:
        params = dict.fromkeys(self.request.names, 0.5) | self.request.fixed
        return bool(scored_law(self.dist, list(params.values())))

    @property
    def cost(self) -> float:
        rows = _OVERHEAD + len(self.data.low)
        return _ROW_COST * rows * (len(self.request.free) + 1) ** 2 * _KERNEL**self._by_kernel

    def quick(self, fit: Fit) -> bool:
        """A second shape, a corner or a moving end sends the profiles on walks that may take a minute."""
        if len(self.request.free) > 2 or self._by_kernel or not fit.outcome.success:
            return False
        if np.isfinite(self.dist.support(*(fit.estimate[name] for name in self.request.names))).all():
            return False
        work = (_PROFILE_OVERHEAD + len(self.data.low)) * (len(self.slopes) + 1)
        return work <= _QUICK and fit.peak.quadratic.exact and not fit.peak.model.irregular.any()
