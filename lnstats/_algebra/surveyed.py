"""One of SciPy's laws as an operand. Only its density is trusted, and that is first searched for faults."""

import numpy as np
from scipy import ndimage

from lnstats._algebra.arms import Arm
from lnstats._algebra.continued import Continued
from lnstats._algebra.density import LOG_RANGE, tolerance
from lnstats._algebra.sources import of_kernel
from lnstats._algebra.tabulated import NINE_DIGITS, TabulatedLaw
from lnstats._algebra.tabulation import FEW_DIGITS, GRAIN, Doubt, Tabulation, tabulated
from lnstats._base.types import Array, Values
from lnstats._base.warnings import held_warnings
from lnstats._laws.law import Law

_KINKED = 1 / 64  # a panel's width over the widest of its neighbours', which halving reaches only at a fault
_NEIGHBOURS = 12  # on each side


class Surveyed(TabulatedLaw):
    """Kinks are found, and noise is counted as lost probability."""

    target = NINE_DIGITS

    def __init__(self, law: Law) -> None:
        self.law = Continued(law)

    def support(self) -> tuple[Values, Values]:
        return self.law.support()

    def tabulate(self) -> Tabulation:
        law, source = self.law, of_kernel(self.law)
        with held_warnings() as held:
            survey = tabulated(source, self.support(), Doubt(lost=law.lost))
            kinks, noise = zip(*(_faults(survey, arm) for arm in survey.arms))
            # The survey's panels had edges at these, and so need not show a kink there.
            edges, found = np.append(law.marks, np.mean(self.support())), np.concatenate(kinks)
            found = found[~np.isclose(found[:, None], edges, FEW_DIGITS, 0).any(axis=1)]
            source = source._replace(points=np.concatenate([survey.points, edges, found]))
            grainy = any((arm.density.misses > tolerance(arm.density.peaks)).any() for arm in survey.arms)
            return tabulated(source, self.support(), Doubt(0.0, max(law.lost, *noise), grainy, held))


def _faults(survey: Tabulation, arm: Arm) -> tuple[Array, float]:
    """Return the values at which the panels of an arm closed in on a kink, and the log of what noise puts in doubt."""
    table, widths = arm.density, np.diff(arm.density.panels)
    x = arm.anchor + arm.sign * np.exp(table.panels[:-1] + widths / 2)
    # Of two halves, the kink is in the one that misses by more.
    rank = np.lexsort([-table.misses, np.round(np.log2(widths))]).argsort()
    kinked = rank == ndimage.minimum_filter1d(rank, 5)
    kinked &= widths < _KINKED * ndimage.maximum_filter1d(widths, 2 * _NEIGHBOURS + 1)
    kinked &= table.panels[:-1] > np.log(FEW_DIGITS * abs(arm.anchor))
    logs = survey.at(x)
    grain = GRAIN * np.abs(x / (x - arm.anchor))
    noisy = ~kinked & (table.misses > tolerance(table.peaks) + grain)
    noise = np.log(np.minimum(table.misses, 1.0)) + np.minimum(logs.cdf, logs.sf)
    return x[kinked & (table.peaks > -LOG_RANGE / 2)], noise[noisy].max(initial=-np.inf)
