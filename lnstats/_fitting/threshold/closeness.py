"""The way from the normal limit to the pole, as one coordinate; and how much of it a profile may follow.

The threshold's closeness is log1p(range / gap), where the gap lies between the threshold and the least value. It falls
to 0 at the normal limit. Divided by it, the logs of the data run from 0 to 1 at every threshold.
"""

from dataclasses import replace

import numpy as np

from lnstats._base.types import Array
from lnstats._base.warnings import held_warnings
from lnstats._fitting.peak import Peak
from lnstats._fitting.request import Named
from lnstats._laws.parameter import Link
from lnstats._numerics.ascent import Trial, maximise_locally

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
