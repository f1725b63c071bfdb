"""A frozen mixture, with its parts on show."""

from typing import Any

import numpy as np

from lnstats._base.types import Array, Values
from lnstats._distributions.frozen import Frozen


class FrozenMixture(Frozen):
    """A frozen distribution with `weights`, `components` and `weighted_ppf`."""

    dist: Any

    @property
    def weights(self) -> Array:
        """The weights, which add up to 1."""
        return self.dist._only.law.weights.copy()

    @property
    def components(self) -> tuple[Any, ...]:
        """A frozen distribution for each weight."""
        from lnstats._distributions.approximate import freeze_recipe  # it imports every frozen class

        call = self._call()
        return tuple(
            freeze_recipe(recipe, call.loc, call.scale) for recipe in self.dist._only.law.components()
        )

    def weighted_ppf(self, q: Any) -> Values:
        """Return the weighted average of the components' quantiles, as Ojo (2002) does; `ppf` inverts the cdf.

        Examples
        --------
        >>> from lnstats import genlogistic_sum
        >>> mixture = genlogistic_sum(2, 2, 3).approx("normal_logistic")
        >>> print(f"{mixture.weighted_ppf(0.995):.3f}")
        5.178
        """
        with np.errstate(invalid="ignore"):
            average = sum(
                weight * part.ppf(q) for weight, part in zip(self.weights, self.components) if weight
            )
        return np.where(np.isin(q, (0, 1)), self.components[0].ppf(q), average)[()]
