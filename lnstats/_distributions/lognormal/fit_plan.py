"""How the three-parameter lognormal is fitted."""

from typing import Any

import numpy as np

from lnstats._fitting.threshold.plan import ThresholdPlan


class LognormalPlan(ThresholdPlan):
    """The threshold estimators, reported in Schwarz's terms too."""

    def describe(self, params: Any) -> dict[str, float]:
        s, loc, scale = params
        return {"mu": float(np.log(scale)), "sigma": s, "threshold": loc}
