"""Data intake, likelihoods and estimators. Takes a distribution as an argument."""

from lnstats._fitting.binned import Binned
from lnstats._fitting.driver import fit_parameters
from lnstats._fitting.plan import FitPlan

__all__ = ["Binned", "FitPlan", "fit_parameters"]
