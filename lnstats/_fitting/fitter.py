"""What a family supplies so that it can be fitted, and what its fits report."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.contour import Contour
from lnstats._fitting.model import Target
from lnstats._fitting.request import Request

UNCONVERGED = "The search did not converge"
#: In log-likelihood. A later candidate must gain more to displace an earlier one.
NEGLIGIBLE_GAIN = 1e-6
TOO_SHORT = f"{UNCONVERGED} for an end of the interval, which may be too short."


class Outcome(NamedTuple):
    """How the fit of one sample went."""

    #: The estimator really used.
    method: str
    #: Whether the estimator asked for was used, and converged.
    success: bool = True
    #: The text of a `FitWarning`, or of the error if the sample was refused.
    message: str = ""
    #: Parameters that were running to an edge of their domain, and that edge.
    diverging: tuple[tuple[str, float], ...] = ()

    @classmethod
    def refusal(cls, message: str) -> "Outcome":
        return cls("", False, message)

    @property
    def refused(self) -> bool:
        return not self.method

    @property
    def stalled(self) -> bool:
        """Whether a search stopped short."""
        return UNCONVERGED in self.message

    def noting(self, text: str) -> "Outcome":
        """Return this outcome with one more remark."""
        return self._replace(message=f"{self.message} {text}".strip())

    def prefaced(self, text: str) -> "Outcome":
        """Return this outcome with a remark before its own."""
        return self._replace(message=f"{text.strip()} {self.message}".strip())

    def as_fallback(self, reason: str) -> "Outcome":
        """Return this outcome as that of an estimator which took the place of the one asked for."""
        return self.prefaced(reason)._replace(success=False)

    @property
    def at_normal_limit(self) -> bool:
        """Whether the family ran off to the normal law, where its parameters mean little one by one."""
        return self.method == "normal_limit"


@dataclass(frozen=True)
class Estimates:
    """A row of parameters and an outcome for each sample of a batch; a refused sample's row is NaN."""

    params: Array
    outcomes: list[Outcome]

    @classmethod
    def blank(cls, samples: int, parameters: int) -> "Estimates":
        return cls(np.full((samples, parameters), np.nan), [Outcome.refusal("")] * samples)

    def take(self, rows: Array) -> "Estimates":
        return Estimates(self.params[rows], [self.outcomes[row] for row in rows])

    def put(self, rows: Array, part: "Estimates") -> None:
        """Fill in the results for these row numbers."""
        self.params[rows] = part.params
        for row, outcome in zip(rows.tolist(), part.outcomes):
            self.outcomes[row] = outcome

    def at_edges(self, names: tuple[str, ...]) -> Array:
        """Return the parameters, with each diverging one at the edge that it was heading for."""
        params = self.params.copy()
        for row, outcome in enumerate(self.outcomes):
            for name, edge in outcome.diverging:
                params[row, names.index(name)] = edge
        return params

    def mark(self, chosen: Array, outcome: Outcome) -> None:
        """Give one outcome to the rows of a mask."""
        for row in np.flatnonzero(chosen).tolist():
            self.outcomes[row] = outcome
        if outcome.refused:
            self.params[chosen] = np.nan


class Likelihood(ABC):
    """The likelihood of one sample around its maximum."""

    @abstractmethod
    def covariance(self) -> tuple[Array, Array]:
        """Return the standard errors and correlations of all parameters, by the observed information."""

    @abstractmethod
    def standard_error(self, target: Target) -> float:
        """Return that of a quantile or the mean, by the delta method."""

    @abstractmethod
    def limit(self, target: Target, signed_root: float) -> float:
        """Return the target's profile limit at this signed root: an upper one, unless that is negative."""


class Fitter(ABC):
    """A family's estimators. Methods run with NumPy's warnings off."""

    methods: ClassVar[tuple[str, ...]] = ("mle", "mm")
    #: The methods whose standard errors `likelihood` can give; the others need a bootstrap.
    has_information: ClassVar[tuple[str, ...]] = ("mle", "mm")
    #: The methods that can divide a variance by n - ddof.
    takes_ddof: ClassVar[tuple[str, ...]] = ("mm",)
    #: The methods that can fit censored or truncated data.
    takes_incomplete: ClassVar[tuple[str, ...]] = ("mle",)

    def vectorised(self, request: Request) -> bool:
        """Whether a batch is fitted by array operations."""
        return False

    def refit_cost(self, data: Observations, request: Request) -> float:
        """Return that of a sample like this, roughly, as a number of values that are simulated and measured."""
        return np.inf

    def complete(self, request: Request) -> Request:
        """Fix the parameters that the family holds unless the caller frees them."""
        return request

    def check(self, data: Observations, request: Request) -> None:
        """Refuse data that the method asked for cannot use."""
        if not data.complete and request.method not in self.takes_incomplete:
            raise ValueError(
                f'method="{request.method}" needs every value, so it cannot fit censored, rounded, binned or '
                'truncated data. Use method="mle".'
            )
        if request.ddof and not (request.method in self.takes_ddof and data.complete):
            raise ValueError(
                f"`ddof={request.ddof}` applies only to uncensored, untruncated data and the methods "
                f"{', '.join(self.takes_ddof)}. Leave it out."
            )
        if request.ddof and data.size.max() <= request.ddof:
            raise ValueError(f"`ddof={request.ddof}` must be below the sample size, {data.size.max():g}.")

    def dimension(self, request: Request) -> int:
        """Count the quantities that are estimated, which tied parameters make fewer than the free ones."""
        return len(request.free)

    @abstractmethod
    def estimate(self, dist: Any, data: Observations, request: Request) -> Estimates:
        """Fit every sample of a batch; each has enough different observations. Estimates may pass the bounds."""

    def inside_bounds(self, dist: Any, data: Observations, request: Request) -> Estimates:
        """Look for a lesser maximum within the bounds, for samples whose best one is beyond them."""
        return Estimates.blank(len(data.low), len(request.names))

    @abstractmethod
    def likelihood(
        self, dist: Any, data: Observations, request: Request, params: Array, method: str
    ) -> Likelihood:
        """Describe the objective of the `method` that gave `params`. Only "mle" need give intervals."""

    def contour(self, dist: Any, data: Observations, request: Request, params: Array) -> Contour | None:
        """Describe the likelihood around its maximum for Newton's method, if it has one ridge."""
        return None

    def runs_to_edge(
        self, dist: Any, data: Observations, request: Request, params: Array, signed_root: float
    ) -> bool:
        """Whether the support may close in on an exact value before the likelihood has fallen to this signed root."""
        return False

    def describe(self, params: Any) -> dict[str, float]:
        """Return the parameters in another customary form, for the printed summary."""
        return {}
