"""Families of one law without shapes, such as a sum of many given terms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lnstats._base.types import Values
from lnstats._distributions.base import Family, FrozenT
from lnstats._distributions.call import Laws
from lnstats._fitting.params import Params
from lnstats._numerics.law import Law
from lnstats._storage import Builder, build, named_fields, restores, stored


class FixedFamily(Family[FrozenT, Params]):
    """The location-scale family of a law, which is rebuilt from its kind and fields when unpickled."""

    _name = "fixed"

    def __init__(self, law: Law, kind: str, fields: dict[str, Any]) -> None:
        super().__init__(name=kind)
        self._laws, self._arguments = Laws(type(law), law), {"law": law, "kind": kind, "fields": fields}
        vars(self).update(zip("ab", law.support()))

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("fixed_family", self.name, self._arguments["fields"], self.random_state)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return dict(self._arguments)


_FAMILIES: dict[str, type[FixedFamily[Any]]] = {}


def fixed_law(kind: str, family: type[FixedFamily[Any]] = FixedFamily) -> Callable[[Builder], Builder]:
    """Register a callable that builds a law from the fields in this kind's schema."""
    _FAMILIES[kind] = family
    return restores(kind)


def freeze_law(kind: str, *fields: Any, **placement: Values) -> Any:
    """Return the frozen distribution of a registered law, at any loc and scale."""
    return _fixed_family(kind, named_fields(kind, *fields), None).freeze(**placement)


@restores("fixed_family")
def _fixed_family(kind: str, fields: dict[str, Any], random_state: Any) -> FixedFamily[Any]:
    with np.errstate(all="ignore"):
        family = _FAMILIES[kind](build(kind, fields), kind, fields)
    family.random_state = random_state
    return family
