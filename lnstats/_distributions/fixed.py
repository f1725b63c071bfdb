"""SciPy distributions for laws that have no shape parameters, such as a sum of many given terms."""

from typing import Any

import numpy as np

from lnstats._distributions.base import Family
from lnstats._distributions.frozen import Frozen
from lnstats._distributions.generating import GeneratedLaw, GeneratingFamily
from lnstats._numerics.evaluator import Evaluator
from lnstats._numerics.law import Law
from lnstats._storage import build, restores, stored


class FixedFamily(Family):
    """The location-scale family of one law, which is rebuilt from its kind and fields when unpickled."""

    _name = "fixed"

    def __init__(self, law: Law, kind: str, fields: dict[str, Any]) -> None:
        super().__init__(name=kind)
        self._only, self._fields = Evaluator(law), fields
        self.a, self.b = law.support()

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("fixed_family", law=self.name, fields=self._fields, random_state=self.random_state)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {"law": self._only.law, "kind": self.name, "fields": self._fields}

    def _law(self) -> Law:
        return self._only.law

    def _evaluator(self, *shapes: float) -> Evaluator:
        return self._only


class FixedGeneratingFamily(GeneratingFamily, FixedFamily):
    """The same for a law with a moment generating function."""


@restores("fixed_family")
def _fixed_family(law: str, fields: dict[str, Any], random_state: Any = None) -> FixedFamily:
    with np.errstate(all="ignore"):
        built = build(law, fields)
        family = (FixedGeneratingFamily if isinstance(built, GeneratedLaw) else FixedFamily)(
            built, law, fields
        )
    family.random_state = random_state
    return family


def freeze_law(kind: str, /, **fields: Any) -> Frozen:
    """Return the frozen distribution of the law that `kind` registers, built from plain fields."""
    return _fixed_family(kind, fields).freeze()
