"""A smooth distribution through probabilities from Sobol points, with an estimate of its error."""

from itertools import product

import numpy as np

from lnstats._base.types import lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._gaussian.bands import Band, BandedLaw
from lnstats._gaussian.sobol.choice import DEFAULT_TOLERANCE, Samplers
from lnstats._gaussian.sobol.paths import ControlledRamps, Surface
from lnstats._gaussian.sobol.refinement import Sampling
from lnstats._gaussian.sobol.spline import mean_matched
from lnstats._laws.law import Law

#: The default tolerance is a promise up to this many variables, and an aim beyond.
PROMISED_SIZE = 20

# The most work for the body's sampler; see Sampler.work. By default the whole set-up stays within a minute.
_WORK_IF_ASKED, _WORK_IF_PROMISED, _WORK_OTHERWISE = 150.0, 36.0, 16.0
_VERY_MANY = 1000  # variables, with which choosing the samplers takes half of that minute
_LEAST_NEAR_FRACTION = 1 / 6  # of that work, for each near band; they also split what the body leaves
_FAR_WORK = 0.4  # enough for a far band's loose aim
_UNPROMISED_TOLERANCE = 1e-3  # beyond the promised size, only an error above this earns a warning
# Control variates beat all the work of plain paths with this fraction of it, and then stop within so many tolerances.
_CONTROLLED_FRACTION, _NEAR_AIM = 0.15, 4.0


class SampledLaw(BandedLaw):
    """The law of a surface at standard normal z, to an absolute error `tol`."""

    precision = 1e-9

    def __init__(self, surface: Surface, tol: float | None) -> None:
        self.surface, self.tol = surface, tol

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        return self.build_body()

    def build_body(self) -> Band:
        """Return the middle band."""
        coordinate, sampler = self.samplers.body()
        sampling = Sampling(sampler, coordinate, None, self._promised)
        if isinstance(sampler.paths, ControlledRamps) and not self._promised:
            band = sampling.within(self._work * _CONTROLLED_FRACTION)
            if band and band.worst_error < _NEAR_AIM * sampler.absolute:
                return band
        if not (band := self._checked(sampling.within(self._work, self._promised and not self.tol))):
            raise ValueError("This distribution cannot be sampled: it is too narrow or too wide for floats.")
        return band

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        earlier = inner.rule.sampler if isinstance(inner.rule, Sampling) else None
        if not (sampler := self.samplers.tail(inner, side, order, earlier.proposal if earlier else None)):
            return None
        left = self._work - (earlier.work if earlier else 0.0)
        work = _FAR_WORK if order else max(left / 2, _LEAST_NEAR_FRACTION * self._work)
        return self._checked(
            Sampling(sampler, inner.coordinate, inner, self._promised).within(work), inner.worst_error
        )

    def serving(self, points: float) -> Law:
        return self._mean_matched if points == np.inf and isinstance(self.body.rule, Sampling) else self

    @lazy
    def _mean_matched(self) -> Law:
        return _MeanMatched(self)

    @lazy
    def samplers(self) -> Samplers:
        return Samplers(self.surface, self.edge, self.tol or DEFAULT_TOLERANCE)

    @property
    def _promised(self) -> bool:
        return self.tol is not None or len(self.surface.loadings) <= PROMISED_SIZE

    @property
    def _work(self) -> float:
        if self.tol is not None:
            return _WORK_IF_ASKED
        halved = len(self.surface.loadings) > _VERY_MANY
        return _WORK_IF_PROMISED if self._promised else _WORK_OTHERWISE / (2 if halved else 1)

    def _checked(self, band: Band | None, reported: float = 0.0) -> Band | None:
        """Warn of a missed tolerance, unless the band within has `reported` as much."""
        tolerance = self.samplers.tolerance
        if band and not band.worst_error <= max(
            reported, tolerance if self._promised else _UNPROMISED_TOLERANCE
        ):
            remedy = "" if self.tol else " Giving tol= allows more work."
            warn(
                f"The absolute error of this distribution's cdf is up to {band.worst_error:.2e}, not "
                f"{tolerance:.1e}, after the most work allowed; error(x) estimates it at each point.{remedy}",
                AccuracyWarning,
            )
        return band


class _MeanMatched(BandedLaw):
    """The form of a sampled law that serves integrals."""

    orders, precision = 0, SampledLaw.precision

    def __init__(self, law: SampledLaw) -> None:
        self.law, self.edge = law, law.edge

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        law, bands = self.law, [self.law.body]
        for side, order in product((-1, 1), range(law.orders)):
            bands.append(law.outer(bands[-1] if order else law.body, side, order))
        return mean_matched(bands, law.surface.mean())
