"""All that limits know of a fit or a regression."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._limits.normal_theory import NormalTheory
from lnstats._limits.posterior import Posterior
from lnstats._limits.profile import Profile
from lnstats._limits.target import Formula, Target


class NormalParameter(NamedTuple):
    """A monotone function of a coefficient, or else of the deviation."""

    transform: Callable[[Values], Values] = np.positive
    coefficient: float | None = None
    #: The coefficient's standard error over the deviation.
    error: float = 0.0


class NormalSample(NamedTuple):
    """Data that are a complete normal sample: as they are, or as logs of their distances from a threshold."""

    #: That of a mean of 0 whose error is the deviation.
    deviation: NormalTheory
    #: Takes the numbers of rows of covariates, and returns their means and their leverages.
    of_rows: Callable[[Array], tuple[Values, Values]]
    threshold: float | None
    #: By their places among the names.
    parameters: dict[int, NormalParameter]

    def theory(self, rows: Array) -> NormalTheory:
        mean, leverage = self.of_rows(rows)
        return replace(self.deviation, mean=mean + np.zeros(len(rows)), leverage=leverage)


class Draws(NamedTuple):
    """Parameters, with a row for each draw: as they were found, and with diverging ones at their edges."""

    params: Array
    at_edges: Array
    method: str


class Likelihood(ABC):
    """Some data and an estimate. It says which methods it offers, and supplies what they need."""

    #: Those of all the parameters; and the places of the free ones, in groups that share a `Formula`.
    names: tuple[str, ...]
    free: list[list[int]]
    #: The shape of the rows of covariates that are asked about.
    shape: tuple[int, ...] = ()
    #: The methods that a caller may name.
    methods: tuple[str, ...] = ("auto", "profile", "wald")

    @abstractmethod
    def formula(self, target: Target) -> Formula:
        """Describe that kind of target."""

    @property
    @abstractmethod
    def estimate(self) -> Any:
        """The parameters, as a `Formula` takes them."""

    @property
    @abstractmethod
    def parameter_errors(self) -> tuple[Array, Array]:
        """The named parameters, and their standard errors."""

    @abstractmethod
    def standard_errors(self, target: Target) -> Array:
        """Return those of the values of any other target."""

    @abstractmethod
    def profile(self, corrected: bool) -> Profile:
        """Return the objective to profile. It is the likelihood, unless an end of the support voids that."""

    @abstractmethod
    def normal_sample(self) -> NormalSample | None:
        """Return the data as one, if exact theory applies."""

    @property
    def posterior(self) -> Posterior | None:
        """That under the model's penalty, if it has one."""
        return None

    @property
    def errorless(self) -> bool:
        """Whether nothing was estimated: the parameters were given, or are NaN."""
        return False

    @property
    def ample(self) -> bool:
        """Whether a profile would be slow, and the data so many that Wald's limits are as good."""
        return False

    @property
    def by_matching(self) -> bool:
        """Whether the estimate maximises nothing, so that its default limits need `draws`."""
        return False

    def draws(self, bootstrap: bool, least: float, options: dict[str, Any]) -> Draws:
        """Return refitted resamples; or unless `bootstrap`, at `least` so many of whatever suits the estimator."""
        raise NotImplementedError

    def at_estimate(self, target: Target) -> Array:
        """Return the target's own estimate."""
        formula = self.formula(target)
        return formula.natural(formula.value(self.estimate, target)) + np.zeros(np.shape(target.at))
