"""Plans for laws without shape parameters."""

from typing import Any

import numpy as np

from lnstats._fitting.numerical.chart import Chart, Parameters
from lnstats._fitting.numerical.plan import NumericalPlan
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.plan import Estimates, Outcome
from lnstats._fitting.request import Request
from lnstats._fitting.sample import Sample
from lnstats._fitting.threshold.frame import Frame
from lnstats._fitting.threshold.search import best_normal
from lnstats._laws.parameter import SCALE, Link

_DISTANT = 45.0  # a u at which log1p(distance / exp(u)) is linear to the last digit


class LocationScalePlan(NumericalPlan):
    """Shift and stretch one law."""

    def chart(self, summary: Summary, request: Request) -> Chart:
        axes = {"loc": Link.stretched(summary.mean, summary.std), "scale": SCALE.link}
        return Chart(request.names, request.fixed, {name: axes[name] for name in request.free})

    def starts(self, summary: Summary, request: Request) -> list[Parameters]:
        # One start lies below all the data, in case the law's support begins at 0.
        return [{}, {"loc": summary.ceiling - summary.spread, "scale": summary.spread}]


class NormalPlan(LocationScalePlan):
    """The normal distribution, fitted in batches as a lognormal with a distant threshold."""

    vectorised = True

    def estimate(self, dist: Any, batch: Sample, request: Request) -> Estimates:
        if request.fixed or request.method != "mle":
            return super().estimate(dist, batch, request)
        frame = Frame.of(batch, {})
        mean, std, converged, at_limit = best_normal(frame, np.full(len(frame), _DISTANT))
        mean, std = (frame.unit * (np.exp(_DISTANT) * value) for value in (mean, std))
        estimates = Estimates(np.column_stack([frame.origin + mean, std]), [Outcome("mle")] * len(frame))
        trouble = (
            "The search did not converge: the likelihood keeps rising as the normal distribution widens."
        )
        estimates.mark((converged == 0) | (at_limit == 1), Outcome("mle", False, trouble))
        return estimates
