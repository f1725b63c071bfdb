"""Limits from the profile of the likelihood, plain or corrected for small samples."""

from lnstats._base.types import Array
from lnstats._limits.base import Limits
from lnstats._limits.likelihood import Likelihood
from lnstats._limits.target import Target


class ProfileLimits(Limits):
    def __init__(self, likelihood: Likelihood, corrected: bool) -> None:
        super().__init__(likelihood)
        self.profile, self.corrected, self.detached = likelihood.profile(corrected), corrected, corrected
        self.method = "corrected " * corrected + self.profile.name

    def of(self, target: Target, sides: Array, z: Array) -> Array:
        return self.profile.limits(target, sides * z, self.corrected)
