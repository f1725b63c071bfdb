"""A smooth distribution through probabilities from Sobol points, with an estimate of its error."""

import numpy as np

from lnstats._base.types import lazy
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._composites.bands import Band, BandedForm, BandedLaw
from lnstats._composites.sobol.choice import DEFAULT_TOLERANCE, Samplers
from lnstats._composites.sobol.paths import ControlledRamps, Surface
from lnstats._composites.sobol.refinement import NoBandError, Refinement, SampledBand
from lnstats._composites.sobol.spline import match_mean, normal_score_spline
from lnstats._laws.law import Law
from lnstats._numerics.coordinates import Hyperbolic, Logarithmic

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
    """The law of a surface at standard normal z, which is known to lie above `edge`."""

    precision = 1e-9
    surface: Surface
    edge = -np.inf

    def support(self) -> tuple[float, float]:
        return self.edge, np.inf

    def coordinate(self) -> Logarithmic | Hyperbolic:
        return self._middle[0]

    @property
    def body(self) -> Band:
        return self._middle[1]

    @lazy
    def _middle(self) -> tuple[Logarithmic | Hyperbolic, Band]:
        return self.build_body()

    def build_body(self) -> tuple[Logarithmic | Hyperbolic, Band]:
        """Return the coordinate and the middle band."""
        coordinate, sampler = self.samplers.body()
        refinement = Refinement(sampler, coordinate, None, self._promised)
        if isinstance(sampler.paths, ControlledRamps) and not self._promised:
            band = refinement.band(self._work * _CONTROLLED_FRACTION)
            if band.worst_error < _NEAR_AIM * sampler.absolute:
                return coordinate, band
        band = refinement.band(self._work, self._promised and not self.tol)
        return coordinate, self._checked(band)

    def beyond(self, inner: Band, side: int, order: int) -> Band | None:
        earlier = inner.sampler if isinstance(inner, SampledBand) else None
        sampler = self.samplers.tail(
            self.coordinate(), inner, side, order, earlier.proposal if earlier else None
        )
        if sampler is None:
            return None
        left = self._work - (earlier.work if earlier else 0.0)
        work = _FAR_WORK if order else max(left / 2, _LEAST_NEAR_FRACTION * self._work)
        try:
            return self._checked(
                Refinement(sampler, self.coordinate(), inner, self._promised).band(work), inner.worst_error
            )
        except NoBandError:  # the points out there then warn
            return None

    @lazy
    def integrable(self) -> Law:  # type: ignore[override]
        return _MeanMatched(self) if isinstance(self.body, SampledBand) else self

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

    def _checked(self, band: SampledBand, reported: float = 0.0) -> Band:
        """Warn of a missed tolerance, unless the band within has `reported` as much."""
        tolerance = band.sampler.absolute
        if not band.worst_error <= max(reported, tolerance if self._promised else _UNPROMISED_TOLERANCE):
            remedy = "" if self.tol else " Giving tol= allows more work."
            warn(
                f"The absolute error of this distribution's cdf is up to {band.worst_error:.2e}, not "
                f"{tolerance:.1e}, after the most work allowed; error(x) estimates it at each point.{remedy}",
                AccuracyWarning,
            )
        return band


class _MeanMatched(BandedForm):
    """All the bands as one, moved within their errors to give the exact mean."""

    orders = 0
    parent: SampledLaw

    @lazy
    def body(self) -> Band:  # type: ignore[override]
        columns = np.hstack(
            [[band.t, band.normal_scores, band.errors, band.allowed] for band in self.parent.every_band()]
        )
        t, normal_scores, errors, allowed = columns[:, np.unique(columns[0], return_index=True)[1]]
        mean = self.parent.surface.mean()
        normal_scores = match_mean(t, normal_scores, errors, lambda t: self.coordinate().inverse(t) - mean)
        return Band(t, normal_score_spline(t, normal_scores), errors, allowed)
