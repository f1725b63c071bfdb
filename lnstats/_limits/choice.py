"""The choice of method. The default depends on the data alone: if it depended on the level, limits would not nest."""

from contextlib import suppress

from scipy import special

from lnstats._base.checks import UntestableError
from lnstats._base.types import Array
from lnstats._fitting.fit import Fit
from lnstats._fitting.request import Options
from lnstats._fitting.simulation import MOST_RESAMPLES
from lnstats._limits.base import Limits
from lnstats._limits.exact import ExactLimits, GivenLimits, OneSidedLimits
from lnstats._limits.profile import ProfileLimits
from lnstats._limits.resampled import DrawnLimits, PosteriorLimits, resamples_needed
from lnstats._limits.wald import WaldLimits

_SPARE = 2  # times the least number of draws, since some may fail


def choose(fit: Fit, kind: str, asked: str, z: float, options: Options) -> Limits:
    """Return the limits for a kind of target, or for a "coefficient". This is the table in the limits guide."""
    problem = fit.problem
    row = int(kind == "parameter")  # of draws: a parameter that diverges counts as being at its edge
    if fit.outcome.refused or not problem.dimension:
        return GivenLimits(fit)
    if asked == "bootstrap":
        return DrawnLimits(fit, fit.bootstrap(**options)[:, row], "bootstrap")
    if asked == "wald":
        return WaldLimits(fit, named=True)
    if problem.one_sided:
        return OneSidedLimits(fit, corrected=asked == "auto")
    if asked == "profile":
        return ProfileLimits(fit, corrected=False)

    sample = problem.normal_sample(fit.estimate, fit.outcome)
    if sample and kind != "function" and (exact := ExactLimits(fit, sample)).clear_of_bounds:
        return exact
    if fit.by_matching:
        with suppress(UntestableError):  # the sample cannot be simulated
            return DrawnLimits(
                fit, _draws(fit, z, options)[:, row], "fiducial" if fit.has_fiducial else "bootstrap"
            )
    if fit.ample:
        return WaldLimits(fit, named=False)
    if kind not in ("parameter", "coefficient") and fit.posterior:
        return PosteriorLimits(fit, fit.posterior)
    # A parameter that the data leave open keeps its open end, which a penalty would hide.
    return ProfileLimits(
        fit, corrected=True, penalized=fit.outcome.method == "penalized" and kind != "parameter"
    )


def _draws(fit: Fit, z: float, options: Options) -> Array:
    """Return enough of them for this level."""
    needed = _SPARE * resamples_needed(special.ndtr(-abs(z)))
    if needed > MOST_RESAMPLES:
        raise ValueError(
            f"This level needs {needed:.3g} draws, and the limit is {MOST_RESAMPLES:,}. Lower it, or pass "
            'method="profile".'
        )
    options = ({"n_mc_samples": needed} if needed > fit.problem.workload.affordable else {}) | options
    return fit.draws(**{"rng": 0, **options}) if options else fit.seeded_draws
