"""The recipe that offers these estimators by name, and the coordinates in which their limits are found."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lnstats._base.checks import in_full
from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._data.observations import Observations, SortedBatch
from lnstats._fitting.model import Space
from lnstats._fitting.outcome import Estimates, Outcome
from lnstats._fitting.peak import Peak
from lnstats._fitting.recipe import Edge, Recipe, resolvable
from lnstats._fitting.request import UNBOUNDED, Named, Request
from lnstats._fitting.row_model import SampleModel
from lnstats._fitting.threshold.distances import NEAR_NORMAL
from lnstats._fitting.threshold.estimators import by_l_moments, by_moments, by_symmetry
from lnstats._fitting.threshold.maximum import maximum_between, maximum_likelihood, maximum_spacings
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Trial, maximise_locally
from lnstats._numerics.points import LARGE_BLOCK, blocks

# The way from the normal limit to the pole, as one coordinate; and how much of it a profile may follow.
#
# The threshold's closeness is log1p(range / gap), where the gap lies between the threshold and the least value. It
# falls to 0 at the normal limit. Divided by it, the logs of the data run from 0 to 1 at every threshold.

_STRIDES = 0.3 * 1.4 ** np.arange(20)  # of the closeness, which they take beyond any that floats hold
_NO_TROUGH = 5.0  # where the likelihood only rises, it is followed this far
_MOST_STEPS, _GAIN = 50, 1e-6  # of the search at one closeness


class Closeness(Link):
    """The link of a free threshold. It runs from -inf to the pole, where it is `divergent`, or between two bounds."""

    def opens_at(self, edge: float) -> bool:
        return self.divergent and edge == self.edges[1]

    def smooth_at(self, edge: float) -> bool:
        return edge == -np.inf


def closeness_of(peak: Peak) -> tuple[Closeness, Array] | None:
    """Return the model's link of this kind, if it has one, and a mask of its coordinate."""
    link = peak.space.links.get("loc")
    return (link, np.array(list(peak.space.links)) == "loc") if isinstance(link, Closeness) else None


def likeliest_at(peak: Peak, closeness: float, start: Array) -> Trial:
    """Hold the closeness, and maximise over the rest."""
    objective, link = peak.model.objective(), peak.space.links["loc"]
    closeness = min(closeness, link.high)
    objective.box = peak.model.with_links({"loc": replace(link, low=closeness, high=closeness)}).space.box
    with held_warnings():  # doubt about a trial point does not touch the result
        first = objective.at(np.clip(start, *objective.box))
        return maximise_locally(objective, first, _MOST_STEPS, _GAIN, exact=True).trial


def normal_limit(peak: Peak) -> tuple[Named, float] | None:
    """Return the parameters of the likeliest normal law, most of which are 0 or infinite, and its signed root."""
    if not (found := closeness_of(peak)) or found[0].edges[0] > -np.inf:
        return None
    best = likeliest_at(peak, found[0].low, peak.point)
    params = peak.model.parameters(np.where(found[1], 0.0, best.point))
    return (params, peak.root_at(best)) if peak.model.forms.request.allows(params) else None


def trough(peak: Peak, root: float) -> Trial | None:
    """Return the profile's lowest point on its way to the pole, unless it falls to this signed root before that.

    Past its trough the profile belongs to the pole, and not to this estimate.
    """
    if not ((found := closeness_of(peak)) and found[0].divergent):
        return None
    start, last = float(peak.point @ found[1]), peak.top
    for closeness in start + np.cumsum(_STRIDES):
        here = likeliest_at(peak, closeness, last.point)
        if peak.root_at(here) > root:
            return None
        if here.value >= last.value:
            break
        last = here
    return likeliest_at(peak, start + _NO_TROUGH, last.point) if last is peak.top else last


# The recipe.

_SCAN_ENTRIES = 100  # that each sample adds to a block for its scan, however short it is
_SCANNED, _INTERVAL = 15, 30  # costs, in values: of a value with a free threshold, and of a distinct interval
_CLEAR = 3.0  # a signed root: a likelihood that falls less on its way to a pole is not profiled, at any usual level
_SAFE_LOG = 600.0  # whose exponential is a float, with room to spare
_WIDEST_TRUNCATED = 4.0  # in ranges of the logs; a wider law is all but a power law
MATCHING = {
    "mm": by_moments,
    "modified_moments": by_moments,
    "zero_skew": by_symmetry,
    "royston": by_symmetry,
    "l_moments": by_l_moments,
}


class ThresholdRecipe(Recipe):
    """Estimators of (s, loc, scale), each vectorised over the samples of a batch.

    None of them searches, so an instance only describes the likelihood around an estimate, which its request is
    `near`. The coordinates are the threshold's closeness, and the mean and log spread of the logs divided by that.
    """

    methods = ("mle", *MATCHING, "spacings")
    takes_ddof = ("mle", "mm", "modified_moments", "zero_skew", "royston")
    from_extremes = one_ridge = True

    @classmethod
    def vectorised(cls, request: Request) -> bool:
        return True

    @classmethod
    def refit_cost(cls, data: Observations, request: Request) -> float:
        rows = data.size if data.edges is None else len(data.edges)
        intervals = data.sorted.counts.size + rows * data.truncated_by_row if request.method == "mle" else 0
        intervals = rows if request.method == "spacings" else intervals
        return (rows + _INTERVAL * intervals) * (_SCANNED if "loc" in request.free else 1)

    @classmethod
    def estimate(cls, dist: Any, batch: Observations, request: Request) -> Estimates:
        if request.method in ("l_moments", "modified_moments") and np.min(batch.size) < len(request.free):
            raise ValueError(
                f'method="{request.method}" needs the sample size, but `weights` add up to {batch.size.min():g}. '
                "Give how often each value occurred."
            )
        least, loc = batch.sorted.ceiling, request.fixed.get("loc", -np.inf)
        estimates = in_blocks(_estimate, batch, request, least > loc)
        for row in np.flatnonzero(least <= loc):
            estimates.outcomes[row] = Outcome.refusal(
                f"`floc={in_full(loc)}` must lie below every observation, but the smallest is {in_full(least[row])}. "
                "Lower `floc` or leave it free, or pass values under a detection limit as left-censored "
                "with lnstats.Censored.left."
            )
        return estimates

    @classmethod
    def inside_bounds(cls, batch: Observations, request: Request) -> Estimates:
        sought = request.method == "mle" and not request.ddof and "loc" in request.bounds
        return in_blocks(maximum_between, batch, request, sought)

    @classmethod
    def normal_form(cls, request: Request, method: str) -> tuple[str, str] | None:
        return (
            ("scale", "s") if "loc" in request.fixed and method in ("mle", "zero_skew", "royston") else None
        )

    @classmethod
    def customary(cls, params: Named) -> Named:
        return {"mu": float(np.log(params["scale"])), "sigma": params["s"], "threshold": params["loc"]}

    def __init__(self, dist: Any, data: Observations, request: Request) -> None:
        super().__init__(dist, data, request)
        self.near = request.near or {}

    def singularity(self) -> float | None:
        return self.near["loc"]

    def starts(self, space: Space, clipped: bool = False) -> list[Array]:
        return [space.encode(self.near)]

    def edge(self, params: Named, method: str) -> Edge:
        if "loc" in self.fixed or not self.data.exact.any():
            return Edge.NONE
        voided = self.data.tied_minimum and (
            method == "spacings" or trough(Peak(SampleModel(self), self.space.encode(params)), _CLEAR)
        )
        return Edge.POLE if voided else Edge.FITTED

    def coordinates(self) -> Space:
        least, span = self.summary.ceiling, float(np.ptp(self.summary.points)) or self.summary.std
        # A truncated law can widen without end, and its mean then recedes as the square of its spread.
        power = 2 * (self.data.truncated and "s" in self.free)

        def closeness_at(loc: Values) -> Values:
            return np.log1p(span / (least - loc))

        def to_working(params: Named) -> Named:
            closeness = closeness_at(params["loc"])
            spread = params["s"] / closeness
            mean = np.log(params["scale"] / (least - params["loc"])) / closeness
            return {"s": spread, "loc": closeness, "scale": (mean - 0.5) / spread**power}

        def from_working(working: Named) -> Named:
            closeness = closeness_at(working["loc"]) if "loc" in self.fixed else working["loc"]
            gap, mean = span / np.expm1(closeness), 0.5 + working["scale"] * working["s"] ** power
            return {
                "s": working["s"] * closeness,
                "loc": least - gap,
                "scale": gap * np.exp(mean * closeness),
            }

        own, bounds = to_working(self.near), self.request.bounds.get("loc", UNBOUNDED)
        # The data may lie far out in a tail of a wide law, whose scale must still be a float.
        largest_s = _SAFE_LOG / np.sqrt(2 * np.log1p(max(self.data.size, 1.0)))
        widest = max(_WIDEST_TRUNCATED if self.data.truncated else largest_s / own["loc"], own["s"])
        farthest = NEAR_NORMAL * span / self.summary.std
        farthest = min(farthest, own["loc"] / 10) if self.fixed else farthest  # which may ask for more
        top = min(bounds[1], least - resolvable(span / np.expm1(_SAFE_LOG), least))
        limits = max(closeness_at(bounds[0]), farthest), closeness_at(top)
        edges = bounds[0], min(bounds[1], least)
        links = {
            "s": replace(Link.above(0.0), high=np.log(widest), divergent=True),
            "loc": Closeness.plain(*limits, edges, binding=True, divergent=bounds[1] >= least),
            "scale": Link.stretched(0.0, 1.0),
        }
        return Space(
            self.request.names,
            self.fixed,
            {name: links[name] for name in self.free},
            to_working,
            from_working,
        )


def in_blocks(
    fit: Callable[[SortedBatch, Request], Estimates], data: Observations, request: Request, chosen: Any = True
) -> Estimates:
    """Fit the chosen samples in blocks, each of one kind, so that none is treated like its neighbour."""
    estimates, chosen = Estimates.blank(len(data.low), len(request.names)), np.full(len(data.low), chosen)
    for rows in data.kinds():
        rows = rows[chosen[rows]]
        if not rows.size:
            continue
        batch = data.sorted if len(rows) == len(data.low) else data.take(rows).sorted
        widths = (
            batch.values.shape[1],
            batch.counts.shape[1],
            batch.windows.counts.shape[1] if batch.windows else 0,
        )
        step = max(1, LARGE_BLOCK // (sum(widths) + _SCAN_ENTRIES))
        for block in blocks(len(rows), step):
            estimates.put(rows[block], fit(batch if len(rows) <= step else batch.take(block), request))
    return estimates


def _estimate(batch: SortedBatch, request: Request) -> Estimates:
    method = request.method
    if method in MATCHING:
        estimates = MATCHING[method](batch, request)
    elif method == "mle":
        estimates = maximum_likelihood(batch, request.fixed, request.bounds.get("loc", UNBOUNDED)[1])
    else:
        estimates = maximum_spacings(batch, request.fixed)
    if request.ddof and method in ("mle", "zero_skew", "royston") and "s" not in request.fixed:
        from_logs = np.array([outcome.method != "spacings" for outcome in estimates.outcomes])
        estimates.params[from_logs, 0] *= np.sqrt(batch.size / (batch.size - request.ddof))[from_logs]
    return estimates
