"""Approximations that are finite mixtures: their frozen form, and those of normals and of lognormals."""

from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.types import Array, Values
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._laws.mixture import LognormalMixtureLaw, NormalMixtureLaw
from lnstats._scipy.fixed import FixedFamily, fixed_law
from lnstats._scipy.frozen import Frozen

_MOST_PRINTED = 100  # components


class FrozenMixture(Frozen):
    """A frozen distribution with `weights`, `components` and `weighted_ppf`."""

    @property
    def _mixture(self) -> Any:
        return self._call().evaluator.law

    @property
    def weights(self) -> Array:
        """The weights, which add up to 1."""
        return self._mixture.weights.flatten()

    @property
    def components(self) -> tuple[AnyFrozen, ...]:
        """A frozen distribution for each weight."""
        call = self._call()
        return self._mixture.components(call.loc, call.scale)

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
                proportion * part.ppf(q)
                for proportion, part in zip(self.weights, self.components)
                if proportion
            )
        return np.where(np.isin(q, (0, 1)), self.components[0].ppf(q), average)[()]

    def __repr__(self) -> str:
        law, call = self._mixture, self._call()
        if call.shape or not isinstance(law, Normals | Lognormals):
            return super().__repr__()
        title, mu, sigma = law.described(call.loc, call.scale)
        rows = [f"{one:>24.16g}" for row in zip(self.weights, mu, sigma) for one in row]
        lines = [title, "".join(f"{name:>24}" for name in ("weight", "mu", "sigma"))]
        lines += ["".join(rows[k : k + 3]) for k in range(0, min(len(rows), 3 * _MOST_PRINTED), 3)]
        return "\n".join(lines + [f"and {len(mu) - _MOST_PRINTED} more"] * (len(mu) > _MOST_PRINTED))


class MixtureFamily(FixedFamily[FrozenMixture]):
    _frozen = FrozenMixture


@fixed_law("normal_mixture", MixtureFamily)
class Normals(NormalMixtureLaw):
    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        return tuple(
            stats.norm(loc + scale * mu, scale * sigma) for mu, sigma in zip(self.mu.flat, self.sigma.flat)
        )

    def described(self, loc: float, scale: float) -> tuple[str, Array, Array]:
        return (
            f"normal_mixture of {len(self.mu)} component(s)",
            loc + scale * self.mu[:, 0],
            scale * self.sigma[:, 0],
        )


@fixed_law("lognormal_mixture", MixtureFamily)
class Lognormals(LognormalMixtureLaw):
    """One sigma may serve them all."""

    def components(self, loc: Values, scale: Values) -> tuple[AnyFrozen, ...]:
        pairs = zip(self.mu.flat, self.sigma.flat)
        return tuple(three_param_lognormal(sigma, loc=loc, scale=scale * np.exp(mu)) for mu, sigma in pairs)

    def described(self, loc: float, scale: float) -> tuple[str, Array, Array]:
        title = (
            f"lognormal_mixture of {len(self.mu)} component(s)"
            + f", above the threshold {loc:.16g}" * bool(loc)
        )
        return title, self.mu[:, 0] + np.log(scale), self.sigma[:, 0]
