"""Limits from the likelihood: its profile, plain or corrected for small samples, and its curvature."""

import numpy as np
from scipy import special

from lnstats._base.types import Array
from lnstats._fitting.corrected import Profiles, Size, corrected_limits
from lnstats._fitting.model import Target
from lnstats._fitting.observable import normal_score_at
from lnstats._fitting.summary import Summary
from lnstats._fitting.threshold.fitter import ThresholdFitter
from lnstats._inference.fitted import Fit
from lnstats._inference.limits.base import Limits
from lnstats._laws.expectation import FARTHEST_SCORE
from lnstats._laws.parameter import Link

_CLEAR = 3.0  # a signed root: a likelihood that falls less on its way to a pole is not profiled, at any usual level


class ProfileLimits(Limits):
    """The plain profile. If a tied minimum or a value on the edge would void it, the spacings take its place."""

    def __init__(self, fit: Fit, z: float) -> None:
        likeliest = fit.likeliest
        if isinstance(fit.fitter, ThresholdFitter):
            spaced = fit.data.tied_minimum and likeliest.runs_to_edge(max(z, _CLEAR))
        else:
            spaced = likeliest.runs_to_edge(0.0)
        super().__init__(fit.spaced if spaced else likeliest)
        self.method = "profile" if self.fit is likeliest else "spacings"

    def of(self, name: str, at: Array, z: Array) -> Array:
        return np.array(
            [
                self.fit.likelihood.limit(self.fit.target(name, one), signed_root)
                for one, signed_root in zip(at, z)
            ]
        )


class CorrectedLimits(Limits):
    """The corrected profile of the likelihood, or of the spacings if an end of the support was fitted.

    The likelihood draws such an end towards the data, so its outer limit covers too seldom even in long samples.
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.origin, self.source = fit.origin, fit.centred
        spaced = self.source.runs_to_edge(np.inf)
        self.source = self.source.spaced if spaced else self.source
        self.method = "corrected spacings" if spaced else "corrected profile"

    def of(self, name: str, at: Array, z: Array) -> Array:
        fit, dual = self.source, name == "normal_score"
        points = at - self.origin * dual
        target, guide = fit.target(name, points), fit.target("quantile" if dual else name)
        link = guide.link or Link.stretched(0.0, Summary.of(fit.data).spread)

        def quantity(points: Array, _: Array, at: Array) -> Array:
            assert fit.contour
            return link.forward(guide._replace(at=at).around(fit.contour.model.space, points[:, 0], points))

        def value(params: list[Array], jobs: Array) -> Array:
            allowed = fit.request.allows(dict(zip(fit.request.names, params)))
            return np.where(allowed, target.function(params, points[jobs]), np.nan)

        profiles = Profiles(
            quantity,
            value,
            lambda job, signed_root: fit.likelihood.limit(
                target._replace(at=points[job]), -signed_root if dual else signed_root
            ),
            dual,
            name not in fit.request.names,
        )
        start = np.clip(target.value(fit.params), -FARTHEST_SCORE, FARTHEST_SCORE) if dual else at
        # Of equivalent parameters one form is reported, and only the slow way keeps to it.
        ordered = (
            name in fit.request.names
            and fit.contour
            and fit.contour.model.mirrors(dict(zip(fit.request.names, fit.params)))
        )
        found = corrected_limits(
            None if ordered else fit.contour,
            profiles,
            start,
            -z if dual else z,
            Size.of(self.fit.data, fit.dimension),
        )
        return found + self.origin * (name in ("loc", "mean", "quantile"))

    def normal_score_covariance(self, values: Array) -> Array:
        fit = self.source
        if fit.contour is None:
            return super().normal_score_covariance(values)
        return fit.contour.covariance(
            lambda params: normal_score_at(fit.family, params, (values - self.origin)[:, None])
        )


class WaldLimits(Limits):
    """The estimate, and a multiple of its standard error."""

    method = "wald"

    def of(self, name: str, at: Array, z: Array) -> Array:
        fit = self.fit
        centre = fit.target(name, at).value(fit.params)
        if name != "normal_score":
            error = np.array([self._error(fit.target(name, one)) for one in at])
            return np.where(np.isfinite(centre + error), centre + z * error, np.copysign(np.inf, z))
        # The probability is symmetric, not its score. It errs as the quantile there does, times the density.
        error = np.array([self._error(fit.target("quantile", score)) for score in centre])
        change = z * np.where(np.isfinite(centre), error * fit.family.pdf(at, *fit.params), 0.0)
        side, change = np.copysign(1, -centre), np.where(np.isnan(change), np.copysign(np.inf, z), change)
        return side * special.ndtri(np.clip(special.ndtr(side * centre) + side * change, 0, 1))

    def _error(self, target: Target) -> float:
        fit = self.fit
        if target.name in fit.request.names:
            return fit.errors[0][fit.request.names.index(target.name)]
        if fit.own_likelihood is not None:
            return fit.own_likelihood.standard_error(target)
        return np.std(target.value(fit.resamples[:, 0].T), ddof=1)
