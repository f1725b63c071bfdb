"""What the results of a fit and of a regression have in common."""

from typing import Any

import numpy as np

from lnstats._base.storage import added_attributes
from lnstats._base.types import Array
from lnstats._fitting.fit import Fit


class Result:
    """The public face of a `Fit`."""

    def __init__(self, fit: Fit[Any]) -> None:
        self._fit, outcome = fit, fit.outcome
        self.nobs: float = float(fit.problem.given.size)
        self.method: str = outcome.method
        self.success: bool = bool(outcome.success)
        self.message: str = fit.message or (
            "The estimate was found." if fit.problem.dimension else "Nothing was fitted."
        )

    @property
    def loglik(self) -> float:
        return self._fit.loglik

    @property
    def aic(self) -> float:
        return self._fit.aic

    @property
    def bic(self) -> float:
        return self._fit.bic

    @property
    def cov(self) -> Array:
        errors, correlations = self._fit.errors
        with np.errstate(all="ignore"):
            cov = correlations * np.outer(errors, errors)
            cov[errors == 0] = cov[:, errors == 0] = 0.0
            np.fill_diagonal(cov, errors**2)
        return cov

    @property
    def _added(self) -> dict[str, Any]:
        """The attributes that a caller has set, which are stored too."""
        return added_attributes(self, "_fit", "params", "nobs", "method", "success", "message")
