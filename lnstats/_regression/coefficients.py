"""The coefficients that a caller's term stands for."""

import re
from typing import Any

from lnstats._data.columns import coded_names
from lnstats._regression.record import Record


def coefficients(record: Record) -> list[str]:
    """Name those that were estimated: of X, and of any columns for sigma."""
    mean, spread = record.inputs.bases
    count = len(mean.names) + len(spread.names) * (record.inputs.sigma is not None)
    return [name for name in list(record.params)[:count] if name not in record.held]


def places_of(record: Record, term: Any) -> list[int]:
    """Return their places among the parameters. A term is a coefficient, a column, or a list of those."""
    terms = list(term) if isinstance(term, list | tuple | set) else [term]
    if not terms:
        raise ValueError("`term` is empty. Name a column or a coefficient.")
    names = {name for one in terms for name in _names(record, str(one))}
    return [place for place, name in enumerate(record.params) if name in names]


def _names(record: Record, term: str) -> list[str]:
    inputs, known = record.inputs, coefficients(record)
    columns = inputs.mean | {f"log_sigma:{name}": column for name, column in (inputs.sigma or {}).items()}
    # patsy and formulaic code a factor themselves, as "site[T.south]" or "dose:site[T.south]".
    found = (
        coded_names({term: columns[term]})
        if term in columns
        else [term] * (term in known) or [name for name in known if re.sub(r"\[[^\]]*\]", "", name) == term]
    )
    if found and set(found) <= set(known):
        return found
    if term in record.params or term in columns:
        raise ValueError(
            f"{term!r} has no estimated coefficient to test. For another parameter, see its interval."
        )
    raise ValueError(f"The model has no term {term!r}. Its coefficients are {', '.join(known):.300}.")
