"""The record of one regression: its named parameters, and all that follows from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from lnstats._base.checks import UnfittableError
from lnstats._base.types import Array
from lnstats._data.observations import Observations
from lnstats._fitting.outcome import Outcome
from lnstats._regression.inputs import Inputs
from lnstats._regression.new_rows import NewRows

RUNS_OFF = (
    "The data set no limit to {}: the likelihood is flat or still rising there, as when {}. Such an estimate is where "
    "the search stopped, and its error is infinite; one end of its interval may still be finite."
)
SEPARATED = "a category has only censored rows"
#: Variances, of any row's score and of a log deviation, under which Wald's limits cover to within half a point.
KNOWN_MEAN, KNOWN_SPREAD = 0.01, 5e-4


@dataclass(frozen=True, eq=False)
class Record(ABC):
    """All else follows from these fields, so a stored result behaves as the original does."""

    inputs: Inputs
    #: The coefficients come first.
    params: dict[str, float]
    outcome: Outcome
    #: Standard errors and correlations.
    errors: tuple[Array, Array]

    @property
    @abstractmethod
    def loglik(self) -> float:
        """That of y itself."""

    @property
    @abstractmethod
    def normal_scores(self) -> Observations:
        """The rows as normal scores of their fitted laws, which take no account of any truncation."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """That of one fit, as `Fitter.refit_cost` counts it."""

    @property
    @abstractmethod
    def quick(self) -> bool:
        """Whether the coefficients' default intervals and tests take no more than a second or two."""

    @abstractmethod
    def law(self, rows: NewRows) -> Any:
        """Return the frozen distribution of y in these rows."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """Return a new value for each row, within its limits of truncation."""

    @property
    def dimension(self) -> int:
        """The number of quantities that were estimated."""
        return len(self.params)

    @property
    def held(self) -> dict[str, str]:
        """The parameters that were not estimated, each with a word for why."""
        return {}

    @property
    def group_effects(self) -> dict[Any, float]:
        return {}

    @property
    def likeliest(self) -> "Record":
        """The fit without any penalty."""
        return self


def check_names(names: list[str]) -> None:
    """Refuse a column that has the name of another parameter."""
    if len(set(names)) < len(names):
        raise ValueError(
            f"Column {max(names, key=names.count)!r} has the name of another parameter. Rename it."
        )


def check_rows(inputs: Inputs, dimension: int) -> None:
    """Refuse fewer rows than parameters."""
    if (rows := len(inputs.data.low)) < dimension:
        raise UnfittableError(f"The model has {dimension} parameters, but `y` has only {rows} row(s).")
