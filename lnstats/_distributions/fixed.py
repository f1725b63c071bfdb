"""SciPy distributions for laws that have no shape parameters, such as a sum of many given terms."""

from typing import Any

import numpy as np

from lnstats._approximations.mixtures import Mixture
from lnstats._distributions.base import Family
from lnstats._distributions.frozen import Frozen
from lnstats._distributions.frozen_mixture import FrozenMixture
from lnstats._distributions.generating import GeneratingFamily
from lnstats._numerics.evaluator import Evaluator
from lnstats._numerics.law import GeneratedLaw, Law
from lnstats._storage import build, restores, stored


class FixedFamily(Family):
    """The location-scale family of one law, which is rebuilt from its kind and fields when unpickled."""

    _name = "fixed"

    def __init__(self, law: Law, kind: str, fields: dict[str, Any]) -> None:
        super().__init__(name=kind)
        self._only, self._fields = Evaluator(law), fields
        self.a, self.b = law.support()

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("fixed_family", self.name, self._fields, self.random_state)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {"law": self._only.law, "kind": self.name, "fields": self._fields}

    def _evaluator(self, *shapes: float) -> Evaluator:
        return self._only


class FixedGeneratingFamily(GeneratingFamily, FixedFamily):
    """The same for a law with a moment generating function."""


class FixedMixtureFamily(FixedFamily):
    """The same for a mixture."""

    _frozen = FrozenMixture


@restores("fixed_family")
def fixed_family(law: str, fields: dict[str, Any], random_state: Any = None) -> FixedFamily:
    """Return the family of the law whose kind is `law`."""
    with np.errstate(all="ignore"):
        built = build(law, fields)
        kinds = ((GeneratedLaw, FixedGeneratingFamily), (Mixture, FixedMixtureFamily), (Law, FixedFamily))
        family = next(cls for base, cls in kinds if isinstance(built, base))(built, law, fields)
    family.random_state = random_state
    return family


def freeze_law(kind: str, /, **fields: Any) -> Frozen:
    """Return the frozen distribution of the law that `kind` registers, built from plain fields."""
    return fixed_family(kind, fields).freeze()
