"""What a family supplies so that it can be fitted."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.family_model import FamilyModel
from lnstats._fitting.observable import total_log_likelihood
from lnstats._fitting.outcome import Estimates
from lnstats._fitting.peak import ModelPeak, Peak
from lnstats._fitting.request import Request
from lnstats._laws.parameter import STANDARD

#: In log-likelihood. A later candidate must gain more to displace an earlier one.
NEGLIGIBLE_GAIN = 1e-6


class Fitter(ABC):
    """A family's estimators. Methods run with NumPy's warnings off."""

    methods: tuple[str, ...] = ("mle", "mm")
    #: The methods whose standard errors `peak` can give; the others need a bootstrap.
    has_information: ClassVar[tuple[str, ...]] = ("mle", "penalized", "mm")
    #: The methods that can divide a variance by n - ddof.
    takes_ddof: ClassVar[tuple[str, ...]] = ("mm",)
    #: The methods that can fit censored or truncated data.
    takes_incomplete: ClassVar[tuple[str, ...]] = ("auto", "mle", "penalized")

    #: Whether the estimators that match statistics are those of the lognormal, which have fiducial limits.
    has_fiducial: ClassVar[bool] = False

    @property
    def plain_model(self) -> type[FamilyModel]:
        """The family's model, with coordinates that do not depend on its sample's extremes."""
        return FamilyModel

    def vectorised(self, request: Request) -> bool:
        """Whether a batch is fitted by array operations."""
        return False

    def refit_cost(self, data: Observations, request: Request) -> float:
        """Return that of a sample like this, roughly, as a number of values that are simulated and measured."""
        return np.inf

    def complete(self, request: Request) -> Request:
        """Fill in what the caller left to the family: the estimator, and any parameters that it holds."""
        return replace(request, method="mle") if request.method == "auto" else request

    def penalizes(self, request: Request) -> bool:
        """Whether the model has a penalty, and any shape is free for it to act on."""
        return "penalized" in self.methods and bool(set(request.free) - set(STANDARD))

    def check(self, data: Observations, request: Request) -> None:
        """Refuse data that the method asked for cannot use."""
        if not data.complete and request.method not in self.takes_incomplete:
            raise ValueError(
                f'method="{request.method}" needs every value, so it cannot fit censored, rounded, binned or '
                "truncated data. Leave `method` out."
            )
        if request.ddof and not (request.method in self.takes_ddof and data.complete):
            raise ValueError(
                f"`ddof={request.ddof}` applies only to uncensored, untruncated data and the methods "
                f"{', '.join(self.takes_ddof)}. Leave it out."
            )
        if request.ddof and data.size.max() <= request.ddof:
            raise ValueError(f"`ddof={request.ddof}` must be below the sample size, {data.size.max():g}.")

    def objection(self, dist: Any, data: Observations, request: Request) -> str:
        """Say why one sample lies outside what the fixed parameters allow, if a search would not."""
        return ""

    def dimension(self, request: Request) -> int:
        """Count the quantities that are estimated, which tied parameters make fewer than the free ones."""
        return len(request.free)

    @abstractmethod
    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        """Fit every sample of a batch; each has enough different observations. Estimates may pass the bounds."""

    def inside_bounds(self, dist: Any, data: Observations, request: Request) -> Estimates:
        """Look for a lesser maximum within the bounds, for samples whose best one is beyond them."""
        return Estimates.blank(len(data.low), len(request.names))

    def log_likelihood(self, dist: Any, data: Observations, request: Request, params: Any) -> float:
        """Return that of one sample."""
        return total_log_likelihood(dist, data, params)

    def objectives(self, dist: Any, data: Observations, request: Request, candidates: list[Array]) -> Array:
        """Return the log-likelihood of one sample at each row of parameters, less any penalty that was asked for."""
        return np.array([self.log_likelihood(dist, data, request, params) for params in candidates])

    def review(self, dist: Any, data: Observations, request: Request, estimates: Estimates) -> None:
        """Add a note to each fit of a batch whose model plainly does not suit its sample."""
        return

    @abstractmethod
    def peak(self, dist: Any, data: Observations, request: Request, params: Array, method: str) -> Peak:
        """Describe the objective of the `method` that gave `params`."""

    def smooth_peak(self, dist: Any, data: Observations, request: Request, params: Array) -> ModelPeak | None:
        """Describe the likelihood around its maximum for Newton's method, if it has one ridge."""
        return None

    def fits_an_end(self, dist: Any, data: Observations, request: Request, params: Array) -> bool:
        """Whether the free parameters can close the support in on an exact value."""
        return False

    def voids_profile(
        self, dist: Any, data: Observations, request: Request, params: Array, method: str
    ) -> bool:
        """Whether a value on an end of the support leaves no profile around what `method` gave in place of "mle"."""
        return False

    def normal_form(self, request: Request, method: str) -> tuple[str, str] | None:
        """Name the parameters that are a normal sample's mean and deviation; a "scale" is that mean's exponential."""
        return None

    def describe(self, params: Any) -> dict[str, float]:
        """Return the parameters in another customary form, for the printed summary."""
        return {}
