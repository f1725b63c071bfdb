"""Families of one law without shapes, such as a sum of given terms, and how they are stored."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from lnstats._base.checks import short
from lnstats._base.storage import Builder, added_attributes, build, named_fields, restores, stored
from lnstats._base.types import Values
from lnstats._fitting.request import Params
from lnstats._laws.law import Law
from lnstats._scipy.call import Laws
from lnstats._scipy.family import Family, FrozenT


class FixedFamily(Family[FrozenT, Params]):
    """The location-scale family of a law, which is rebuilt from its kind and fields when unpickled."""

    _name = "fixed"
    _arguments: dict[str, Any]

    def __init__(self, law: Law | Laws, kind: str, fields: dict[str, Any]) -> None:
        vars(self).update(vars(_blank(type(self), kind)))  # type: ignore[arg-type]
        self._attach_methods()  # type: ignore[attr-defined]
        self._arguments = {"law": law, "kind": kind, "fields": fields}
        if isinstance(law, Laws):
            self._laws = law
        else:
            self._laws = Laws(type(law), law, fields.get("tol"))
            vars(self).update(zip("ab", law.support()))

    def __reduce__(self) -> tuple[Any, ...]:
        kind = self._arguments["kind"]
        renamed = {} if self.name == kind else {"name": self.name}
        return stored(
            "fixed_family",
            kind,
            self._arguments["fields"],
            self.random_state,
            extra=added_attributes(self, *self._own) | renamed,
        )

    def _describe(self, given: list[str]) -> str:
        fields = (
            f"{name}={short(value)}"
            for name, value in self._arguments["fields"].items()
            if value is not None and not name.startswith("label")
        )
        return f"{_CONSTRUCTORS[self._arguments['kind']]}({', '.join([*fields, *given])})"

    def _updated_ctor_param(self) -> dict[str, Any]:
        return dict(self._arguments)

    def _attach_argparser_methods(self) -> None:
        if "_parse_args" not in vars(self):
            super()._attach_argparser_methods()  # type: ignore[misc]

    def _construct_doc(self, *template: Any) -> None:
        """SciPy would spend a millisecond on filling in a docstring that has no blanks."""


@cache
def _blank(cls: type[FixedFamily[Any]], kind: str) -> FixedFamily[Any]:
    """Run SciPy's constructor once. It inspects and compiles code, which takes as long as a price does.

    Keep the object, not its dictionary alone, whose values Python 3.13.0 would collect as garbage.
    """
    family = object.__new__(cls)
    Family.__init__(family, name=kind)
    return family


#: Makes the family of a law, from the law, its kind and its fields.
FamilyMaker = Callable[[Any, str, dict[str, Any]], FixedFamily[Any]]
_FAMILIES: dict[str, FamilyMaker] = {}
_CONSTRUCTORS: dict[str, str] = {}


def fixed_law(
    kind: str, family: FamilyMaker = FixedFamily, constructor: str = ""
) -> Callable[[Builder], Builder]:
    """Register a callable that builds a law from the fields in this kind's schema. A repr names its `constructor`."""
    _FAMILIES[kind], _CONSTRUCTORS[kind] = family, constructor or kind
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
