"""How an approximation names the distribution that it wants, without importing it."""

from typing import Any, NamedTuple

from lnstats._base.types import Values
from lnstats._numerics.law import Law

MOST_PARTS = 10_000  # nodes or components; each point costs that many normal cdfs


class Recipe(NamedTuple):
    """A family's name or a stored law's kind, with its parameters."""

    kind: str
    fields: dict[str, Any]
    loc: Values = 0.0
    scale: Values = 1.0


def require_single(law: Law) -> None:
    """Refuse arrays of shapes."""
    if law.varies:
        raise ValueError("This approximation needs scalar shape parameters; freeze each set on its own.")
