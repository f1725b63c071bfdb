"""The choice between the lognormal's own model and that of any family. All of it runs with NumPy's warnings off."""

from typing import Any

from lnstats._limits.likelihood import Likelihood
from lnstats._regression.family import fitting as of_any_family
from lnstats._regression.family.likelihood import FamilyLikelihood
from lnstats._regression.family.problem import FamilyProblem
from lnstats._regression.family.record import FamilyRecord
from lnstats._regression.inputs import Inputs
from lnstats._regression.lognormal import fitting as of_lognormal
from lnstats._regression.lognormal.likelihood import LognormalLikelihood
from lnstats._regression.lognormal.problem import Problem
from lnstats._regression.lognormal.record import LognormalRecord
from lnstats._regression.new_rows import NewRows
from lnstats._regression.record import Record


def fitted(inputs: Inputs, resample: bool = False) -> Record:
    """Fit a regression. A resample may lack errors and notes."""
    if inputs.response.lognormal:
        return of_lognormal.fitted(inputs)
    record = of_any_family.fitted(inputs)
    return record if resample else of_any_family.reviewed(record)


def restored(inputs: Inputs, params: dict[str, float], outcome: Any, errors: Any) -> Record:
    """Return the record that has these fields."""
    if inputs.response.lognormal:
        return LognormalRecord(inputs, params, outcome, errors, Problem.of(inputs))
    return FamilyRecord(inputs, params, outcome, errors, FamilyProblem.of(inputs))


def likelihood_of(record: Any, rows: NewRows | None = None) -> Likelihood:
    """Return a regression and any new rows, as their limits see them."""
    return (LognormalLikelihood if record.inputs.response.lognormal else FamilyLikelihood)(record, rows)
