"""Exact, fast `scipy.stats` distributions, and fits that are right or say why not."""

from lnstats._storage import _restore as _restore
from lnstats._warnings import AccuracyWarning, ApproximationWarning, FitWarning

__version__ = "0.1.0"
__all__ = ["AccuracyWarning", "ApproximationWarning", "FitWarning"]
