"""The pickle format: a version, a kind and plain fields.

Every stored object reduces to ``lnstats._restore(version, kind, fields)``. No module path or cache
enters a pickle, so code can move freely. Kinds and field names are permanent: to change one, raise
`FORMAT_VERSION` and translate the older fields in `_restore`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

FORMAT_VERSION = 1

Builder = TypeVar("Builder", bound=Callable[..., Any])
_BUILDERS: dict[str, Callable[..., Any]] = {}


def restores(kind: str) -> Callable[[Builder], Builder]:
    """Register a callable that builds objects of this kind from their fields, given as keywords."""

    def register(builder: Builder) -> Builder:
        _BUILDERS[kind] = builder
        return builder

    return register


def stored(kind: str, /, **fields: Any) -> tuple[Any, ...]:
    """Return what ``__reduce__`` should for an object of a registered kind."""
    return _restore, (FORMAT_VERSION, kind, fields)


def build(kind: str, fields: dict[str, Any]) -> Any:
    """Call the builder registered for `kind`."""
    return _BUILDERS[kind](**fields)


def _restore(version: int, kind: str, fields: dict[str, Any]) -> Any:
    if version > FORMAT_VERSION or kind not in _BUILDERS:
        raise ValueError(
            f"This pickle holds a {kind!r} in format {version}, written by a newer lnstats "
            f"(this one reads formats up to {FORMAT_VERSION}). Upgrade lnstats to open it."
        )
    return build(kind, fields)


_restore.__module__ = "lnstats"
