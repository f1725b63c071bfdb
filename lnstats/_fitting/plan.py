"""What a family supplies so that it can be fitted, and what its fits report."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.request import Request
from lnstats._fitting.sample import Sample


class Outcome(NamedTuple):
    """How the fit of one sample went."""

    #: The estimator really used.
    method: str
    #: Whether the estimator asked for was used, and converged.
    success: bool = True
    #: The text of a `FitWarning`, or of the error if the sample was refused.
    message: str = ""
    #: Parameters that were running to an edge of their domain, and that edge.
    runaways: tuple[tuple[str, float], ...] = ()

    @classmethod
    def refusal(cls, message: str) -> "Outcome":
        return cls("", False, message)

    @property
    def refused(self) -> bool:
        return not self.method


@dataclass(frozen=True)
class Estimates:
    """A row of parameters and an outcome for each sample of a batch; a refused sample's row is NaN."""

    params: Array
    outcomes: list[Outcome]

    @classmethod
    def blank(cls, samples: int, parameters: int) -> "Estimates":
        return cls(np.full((samples, parameters), np.nan), [Outcome.refusal("")] * samples)

    def put(self, rows: Array, part: "Estimates") -> None:
        """Fill in the results for these row numbers."""
        self.params[rows] = part.params
        for row, outcome in zip(rows.tolist(), part.outcomes):
            self.outcomes[row] = outcome

    def mark(self, chosen: Array, outcome: Outcome) -> None:
        """Give one outcome to the rows of a mask."""
        for row in np.flatnonzero(chosen).tolist():
            self.outcomes[row] = outcome
        if outcome.refused:
            self.params[chosen] = np.nan


class Target(NamedTuple):
    """A quantity to put an interval on: a parameter's name, "mean", or "quantile" with its `p`."""

    name: str
    p: float = np.nan

    def value(self, dist: Any, names: tuple[str, ...], params: Any) -> Any:
        """Evaluate at parameters that lie along the first axis."""
        if self.name in names:
            return params[names.index(self.name)]
        return dist.mean(*params) if self.name == "mean" else dist.ppf(self.p, *params)


class Surface(ABC):
    """The likelihood of one sample around its maximum."""

    @abstractmethod
    def covariance(self) -> tuple[Array, Array]:
        """Return the standard errors and correlations of all parameters, by the observed information."""

    @abstractmethod
    def standard_error(self, target: Target) -> float:
        """Return that of a quantile or the mean, by the delta method."""

    @abstractmethod
    def interval(self, target: Target, drop: float) -> tuple[float, float]:
        """Return the range of the target over which the profile log-likelihood falls by at most `drop`."""


class FitPlan(ABC):
    """A family's estimators. Methods run with NumPy's warnings off."""

    methods: ClassVar[tuple[str, ...]] = ("mle", "mm")
    #: Whether a batch is fitted by array operations, so that thousands of refits are cheap.
    vectorised: ClassVar[bool] = False
    #: The methods whose standard errors `surface` can give; the others need a bootstrap.
    has_information: ClassVar[tuple[str, ...]] = ("mle", "mm")
    #: The methods that can divide a variance by n - ddof.
    takes_ddof: ClassVar[tuple[str, ...]] = ("mm",)

    def complete(self, request: Request) -> Request:
        """Fix the parameters that the family holds unless the caller frees them."""
        return request

    def dimension(self, request: Request) -> int:
        """Count the quantities that are estimated, which tied parameters make fewer than the free ones."""
        return len(request.free)

    @abstractmethod
    def estimate(self, dist: Any, batch: Sample, request: Request) -> Estimates:
        """Fit every row of a batch; each has enough different observations."""

    @abstractmethod
    def surface(self, dist: Any, sample: Sample, request: Request, params: Array) -> Surface:
        """Describe the objective of `request.method` around its estimate. Only "mle" need give intervals."""

    def describe(self, params: Any) -> dict[str, float]:
        """Return the parameters in another customary form, for the printed summary."""
        return {}
