"""The choice of a fitter."""

from typing import Any

from scipy import stats

from lnstats._fitting.fitter import Fitter
from lnstats._fitting.normal_fitter import NormalFitter
from lnstats._fitting.scipy_fitter import ScipyFitter


def fitter_of(family: Any) -> Fitter:
    """Return the fitter of any family."""
    return getattr(family, "_fitter", None) or (
        NormalFitter() if type(family) is type(stats.norm) else ScipyFitter()
    )
