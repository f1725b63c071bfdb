"""Covariates: named columns of numbers or of categories, from a table of any kind."""

import numbers
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import NotNumericError, as_array, in_order, labels_of, mask_of, real
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.text import is_missing, is_number, plain_text, read_cells


class Column(NamedTuple):
    """Numbers, or else each row's place among the `levels`. NaN is missing."""

    values: Array
    levels: tuple[Any, ...] | None = None

    @property
    def cells(self) -> Array:
        """The numbers, or each row's level. None may be missing."""
        return (
            self.values if self.levels is None else np.fromiter(self.levels, object)[self.values.astype(int)]
        )

    def take(self, rows: Array) -> "Column":
        """Keep these rows, none of which is missing, and the levels that they have."""
        if self.levels is None:
            return Column(self.values[rows])
        used, places = np.unique(self.values[rows], return_inverse=True)
        return Column(places.astype(float), tuple(self.levels[int(k)] for k in used))


Columns = dict[str, Column]


def index_of(*values: Any) -> list[Array]:
    """Return the first pandas index among these values, or among the columns of those that are dicts."""
    parts = (part for value in values for part in (value.values() if isinstance(value, Mapping) else [value]))
    return next((labels[:1] for part in parts if (labels := labels_of(part))), [])


def design_of(table: Any) -> Any:
    """Return what patsy or formulaic know of a design matrix of theirs, with its column names; else None."""
    found = (getattr(table, name, None) for name in ("design_info", "model_spec"))
    return next((info for info in found if hasattr(info, "column_names")), None)


def split_columns(table: Any, name: str, prefix: str) -> dict[str, Any]:
    """Return a table's columns by name. Those of a plain array are the prefix and their number."""
    if table is None:
        return {}
    if isinstance(table, Mapping):
        pairs = list(table.items())
    elif keys := (
        list(getattr(table, "column_names", None) or getattr(table, "columns", ()))
        or getattr(getattr(table, "dtype", None), "names", None)
    ):
        pairs = [(key, table[key]) for key in keys]
    elif any(hasattr(table, method) for method in ("iloc", "to_list", "to_pylist", "categories")) or (
        hasattr(table, "name") and np.ndim(table) == 1
    ):
        own = getattr(table, "name", None)
        pairs = [(f"{prefix}0" if own in (None, "") else own, table)] if np.ndim(table) == 1 else []
    else:
        masked = mask_of(table)
        array = np.asanyarray(table, dtype=None if isinstance(table, np.ndarray) else object)
        array = np.ma.masked_array(array, masked) if masked.any() else array
        if array.ndim not in (1, 2):
            raise ValueError(f"`{name}` must be a table, a dict of columns or one column, not {table!r:.60}.")
        array = array if array.ndim == 2 else array[:, None]
        info = design_of(table)
        keys = info.column_names if info else [f"{prefix}{k}" for k in range(array.shape[1])]
        pairs = list(zip(keys, array.T))
    names = [str(key) for key, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f"`{name}` has more than one column named {max(names, key=names.count)!r}.")
    return dict(zip(names, (column for _, column in pairs)))


def read_column(
    cells: Any, title: str, index: list[Array], categories: bool = False, quiet: bool = False
) -> Column:
    """Read numbers by the response's rules, and other text and declared categories as levels.

    Numbers are levels too if `categories` are asked for. Unless `quiet`, doubtful levels get a warning or an error.
    """
    if (
        type(cells) is np.ndarray
        and cells.dtype == float
        and cells.ndim == 1
        and not categories
        and np.isfinite(cells).all()
    ):
        return Column(cells)
    cells = in_order(cells, index, title)
    kind = getattr(cells, "dtype", None) or getattr(cells, "type", None)
    declared = categorical(kind)
    missing = mask_of(cells)
    array = np.atleast_1d(
        as_array(cells) if kind is not None or missing.any() else np.asarray(cells, dtype=object)
    )
    if array.size != len(array):
        raise ValueError(f"{title} must have one value for each row, but has shape {array.shape}.")
    missing, array = np.broadcast_to(missing, array.shape).ravel(), array.ravel()
    types = set(map(type, array)) if array.dtype.kind == "O" else {array.dtype.type}
    if not (categories or declared or any(issubclass(one, str | bytes) for one in types)):
        missing = missing | (np.vectorize(_blank, otypes=[bool])(array) if array.dtype.kind == "O" else False)
        return _finite(real(np.where(missing, np.nan, array) if np.any(missing) else array, title), title)
    # A column's own list keeps what NumPy would round or retype: large whole numbers beside nulls, and dates.
    listers = () if isinstance(cells, np.ndarray) else ("to_pylist", "tolist", "to_list")
    lister = next((getattr(cells, name) for name in listers if hasattr(cells, name)), None)
    listed = lister() if lister and np.ndim(cells) == 1 else np.ma.masked_array(array, missing).tolist()
    plain = {cell: _plain(cell) for cell in dict.fromkeys(listed)}
    counts = Counter(cell for cell in map(plain.get, listed) if cell is not None)
    if not (categories or declared) and are_numbers(counts):
        return _finite(read_cells(np.array(list(map(plain.get, listed)), dtype=object), title)[0], title)
    if not declared:
        counts = Counter({cell: count for cell, count in counts.items() if not is_missing(cell)})
    levels = _in_order(counts, _declared_order(cells, kind))
    if not (declared or quiet):
        review_spellings(levels, title)
        if not categories:
            review_levels(counts, title, coded=isinstance(cells, np.ndarray) and cells.dtype.kind != "O")
    places = {level: place for place, level in enumerate(levels)}
    return Column(np.array([places.get(plain[cell]) for cell in listed], dtype=float), tuple(levels))


def categorical(kind: Any) -> bool:
    """Whether a column's type, in pandas, Polars or Arrow, declares categories."""
    return hasattr(kind, "categories") or hasattr(getattr(kind, "pyarrow_dtype", kind), "index_type")


def _finite(values: Array, title: str) -> Column:
    if (infinite := np.isinf(values)).any():
        raise ValueError(f"{title} must be finite, but holds an infinite value in row {infinite.argmax()}.")
    return Column(values)


def _plain(cell: Any) -> Any:
    return plain_text(cell) if isinstance(cell, str | bytes) else None if _blank(cell) else cell


def _declared_order(cells: Any, kind: Any) -> Any:
    """That of a Polars Categorical, or of an Arrow dictionary which is not marked as ordered, means nothing."""
    arrow = getattr(kind, "pyarrow_dtype", kind)
    if hasattr(arrow, "index_type") and arrow.ordered:
        column = cells if arrow is kind else getattr(cells, "array", cells).__arrow_array__()
        return [
            level for part in getattr(column, "chunks", [column]) for level in part.dictionary.to_pylist()
        ]
    return () if type(kind).__name__ == "Categorical" else getattr(kind, "categories", ())


def _in_order(present: Counter[Any], order: Any) -> list[Any]:
    if len(order):
        return [level for level in dict.fromkeys(map(_plain, order)) if level in present and level != ""]
    levels = [level for level in present if level != ""]
    return sorted(levels, key=None if all(isinstance(level, numbers.Real) for level in levels) else str)


def _blank(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or bool(cell != cell)


def coded_names(table: Columns) -> list[str]:
    """Name each number and each indicator. A category's first level is the reference, and has none."""
    return [
        coded
        for name, column in table.items()
        for coded in (
            [name] if column.levels is None else [f"{name}[{level}]" for level in column.levels[1:]]
        )
    ]


def coded(table: Columns) -> list[Array]:
    """Return the columns that have those names."""
    return [
        values
        for column in table.values()
        for values in (
            [column.values]
            if column.levels is None
            else column.values == np.arange(1, len(column.levels))[:, None]
        )
    ]


def coded_alike(known: Column, cells: Any, title: str, index: list[Array]) -> Column:
    """Read new cells of a column that was fitted. None may be missing."""
    new = read_column(cells, title, index, known.levels is not None, quiet=True)
    if np.isnan(new.values).any():
        raise ValueError(
            f"{title} has missing values, for which nothing can be predicted. Leave those rows out."
        )
    if new.levels is None:
        return new
    if known.levels is None:
        if text := [level for level in new.levels if not is_number(level)]:
            raise NotNumericError(
                f"{title} was fitted as numbers, but holds text or categories, such as {text[0]!r}."
            )
        return Column(read_cells(list(new.levels), title)[0][new.values.astype(int)])
    new = new.take(np.arange(len(new.values)))
    places = {_plain(level): place for place, level in enumerate(known.levels)}
    if unseen := [level for level in new.levels or () if level not in places]:
        raise ValueError(
            f"{title} holds {unseen[0]!r}, a category that the fit did not see. It saw {known.levels!r:.200}."
        )
    return Column(
        np.array([places[level] for level in new.levels or ()], dtype=float)[new.values.astype(int)],
        known.levels,
    )


# Judge a covariate that came as text: whether it is numbers, and what would make its categories a mistake.

_AS_PRINTED = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
#: What text may be instead of a category, and how to make that a number.
_LOOKS = {
    "dates or times": (
        re.compile(
            rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}.*|\d{{4}}[-/]\d\d|\d\d?:\d\d.*"
            rf"|(\d\d?[-. ]+)?{_MONTH}[-, ]+\d.*|\d\d?-{_MONTH}",
            re.IGNORECASE,
        ),
        "convert them to days or years from a starting date",
    ),
    "numbers with units or marks": (
        re.compile(
            r"[<>~=(]? ?-?[$€£¥]? ?-?\d[\d.,'/ ]*(e[+-]?\d+)? ?([^\W\d_]\S*|[%‰°$€£¥*)]\S*)?", re.IGNORECASE
        ),
        "keep only the numbers",
    ),
}
#: Colour codes, tags, controls, spaces between letters, and marks at either end. Signs and asterisks after a name stay.
_MARKS = re.compile(
    r"\x1b\[[\d;]*m|</?[a-z]+>|[\x00-\x1f]|(?<=[^\W\d_])[ _-]+(?=[^\W\d_])|^[\"'`*_]+|[\"`_.,;:!?]+$|\*\*$"
)
_ABBREVIATIONS = {word[0]: word for word in ("yes", "no", "true")}
# The fraction of letters that two spellings have in common, as with one wrong letter in five.
_SIMILAR = 0.8
_STRAY_ROWS = 2  # text in so few rows among numbers is no category
_AS_CATEGORIES = "If they are categories, give the column a categorical type."


def are_numbers(counts: Counter[Any]) -> bool:
    """Whether these distinct cells are numbers that some habit of writing has kept as text.

    A reader of tables would have converted those that look as Python prints them, so those were made text on purpose.
    """
    written = [cell for cell in counts if cell != ""]
    if not all(isinstance(cell, numbers.Real) or is_missing(cell) or is_number(cell) for cell in written):
        return False
    return not all(isinstance(cell, str) and _AS_PRINTED.fullmatch(cell) for cell in written)


def review_levels(counts: Counter[Any], title: str, coded: bool) -> None:
    """Refuse or remark on text that is about to become categories. Whole numbers may be known to be `coded`."""
    numeric = [cell for cell in counts if isinstance(cell, numbers.Real) or is_number(cell)]
    text = [cell for cell in counts if isinstance(cell, str) and not is_number(cell)]
    unique = 2 * len(counts) > counts.total() + 1
    if numeric and text:
        rarest = min(text, key=counts.__getitem__)
        stray = sum(map(counts.__getitem__, text)) <= _STRAY_ROWS or rarest.startswith("#") or unique
        if (stray and len(numeric) >= len(text)) or not all(isinstance(cell, str) for cell in numeric):
            raise NotNumericError(
                f"{title} mixes numbers and text, such as {numeric[0]!r} and {rarest!r:.60}. Correct that cell, or "
                f"leave it blank if it is missing. {_AS_CATEGORIES}"
            )
        if len(numeric) >= len(text):
            return _remark(
                title, f"numbers such as {numeric[0]!r} beside", rarest, counts, "correct that cell"
            )
    if len(counts) <= 2:  # one indicator fits as the number would
        return None
    if numeric and not text and (unique or not coded or not all(cell.isdigit() for cell in numeric)):
        return _remark(title, "numbers as text, such as", numeric[0], counts, "convert them")
    for kind, (pattern, advice) in _LOOKS.items():
        alike = [cell for cell in text if pattern.fullmatch(cell)]
        if 2 * len(alike) > len(text):
            return _remark(title, f"{kind} as text, such as", alike[0], counts, advice)
    if unique and text:
        return _remark(
            title, "text that is seldom repeated, such as", text[0], counts, "convert it to numbers"
        )
    return _review_strays({cell: counts[cell] for cell in text}, title)


def _review_strays(counts: dict[str, int], title: str) -> None:
    """Remark on a name in one row alone that nearly repeats a common one, as a slip in typing would."""
    alike = defaultdict(list)  # names that differ in their digits, as those of wells do, are meant to
    for cell in counts:
        alike[re.sub(r"\D", "", cell)].append(cell)
    for cells in alike.values():
        common = [cell for cell in cells if counts[cell] > _STRAY_ROWS]
        for stray in (cell for cell in cells if counts[cell] == 1):
            within = [cell for cell in common if len(cell) > 3 and cell in stray]
            if twins := within or get_close_matches(stray, common, 1, _SIMILAR):
                return _two_categories(title, *sorted([twins[0], stray]))
    return None


def review_spellings(levels: list[Any], title: str) -> None:
    """Remark on levels that differ only in their letter case, spaces or marks, or in how a number is written."""
    seen: dict[Any, Any] = {}
    for level in levels:
        key = _spelling(level) if isinstance(level, str) else level
        if (twin := seen.setdefault(key, level)) is not level:
            return _two_categories(title, twin, level)
    return None


def _two_categories(title: str, first: Any, second: Any) -> None:
    warn(
        f"{title} holds both {first!r:.60} and {second!r:.60}, which are taken as two categories. Write them alike, "
        "or give the column a categorical type.",
        FitWarning,
    )


def _spelling(level: str) -> str | float:
    plain = unicodedata.normalize("NFKC", level).casefold()
    if _AS_PRINTED.fullmatch(plain) and len(plain) < 16:
        return float(plain)
    plain = _MARKS.sub("", plain) or plain
    return _ABBREVIATIONS.get(plain, plain)


def _remark(title: str, kind: str, cell: str, counts: Counter[Any], advice: str) -> None:
    warn(
        f"{title} holds {kind} {cell!r:.60}, so it is taken as {len(counts)} categories. For a trend, {advice}. "
        f"{_AS_CATEGORIES}",
        FitWarning,
    )
