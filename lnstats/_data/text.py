"""Read a column as a laboratory or a spreadsheet gives it: numbers, limits such as "<0.5", and blanks."""

import re
from collections.abc import Iterator, ValuesView
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import NotNumericError, real, unmasked
from lnstats._base.types import Array

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"}
# Full Unicode normalisation would turn a superscript into one more digit.
_SPELLINGS = {
    "<": "\u2264\u2266\u2a7d\uff1c",
    ">": "\u2265\u2267\u2a7e\uff1e",
    "-": "\u2212\u2013\uff0d",
    ".": "\uff0e",
    ",": "\uff0c",
    "'": "\u2019",
    " ": "\u00a0\u2007\u2009\u202f",
    "": "\u200b\ufeff",
}
_PLAIN = {ord(sign): plain for plain, signs in _SPELLINGS.items() for sign in signs}
_QUALIFIED = re.compile(r"=?\s*(?P<side>[<>]?)=?\s*(?P<number>.*)", re.DOTALL)
_NUMBERS = {
    ".": re.compile(
        r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
        r"|([1-9]\d{0,2}(?P<group>[, '])\d{3}((?P=group)\d{3})*|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?)"
    ),
    ",": re.compile(
        r"[+-]?((\d+|\d*,\d+)([eE][+-]?\d+)?|[1-9]\d{0,2}(?P<group>[. '])\d{3}((?P=group)\d{3})*(,\d+)?)"
    ),
}
_NON_DETECT = re.compile(
    r"<|n\.?/?d\b|none|non.?det|not det|b\.?[dq]\.?l|below|b?lo[dq]|trace|u$", re.IGNORECASE
)


class _Cell(NamedTuple):
    text: str
    side: str  # "<", ">" or nothing
    readings: dict[str, float]  # for each decimal mark under which it is a number

    @property
    def ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def read_cells(data: Any, name: str, decimal: str | None = None) -> tuple[Array, Array]:
    """Return each cell's lower and upper end, NaN if it is missing. They are one array if none is censored."""
    if decimal not in (None, *_NUMBERS):
        raise ValueError(f'decimal must be ".", "," or None, but is {decimal!r}.')
    data = list(data) if isinstance(data, Iterator | ValuesView) else data
    cells, is_text = _split(data)
    if is_text is None:
        values = np.atleast_1d(real(cells, name))
        return values, values
    values = real(np.where(is_text, np.nan, cells), name)
    distinct, which = np.unique(np.vectorize(_as_str, otypes=[object])(cells[is_text]), return_inverse=True)
    parsed = [_parse(text, name) for text in distinct]
    decimal = decimal or _decimal_mark(parsed, name)
    values[is_text] = np.array([_value(cell, decimal, name) for cell in parsed])[which]
    sides = np.full(cells.shape, "")
    sides[is_text] = np.array([cell.side for cell in parsed])[which]
    if (sides == "").all():
        return values, values
    return np.where(sides == "<", -np.inf, values), np.where(sides == ">", np.inf, values)


def _split(data: Any) -> tuple[Any, Array | None]:
    """Return the cells and a mask of those that are text, or else data for `real` to judge."""
    try:
        array = np.asarray(data)
    except ValueError:
        return data, None
    if array.dtype.kind not in "OUST":
        return array, None
    cells = np.atleast_1d(unmasked(data, np.asarray(data, dtype=object)))
    is_text = np.vectorize(lambda cell: isinstance(cell, str | bytes), otypes=[bool])(cells)
    return (cells, is_text) if is_text.any() else (data if array.dtype.kind == "O" else cells, None)


def _as_str(cell: str | bytes) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _parse(text: str, name: str) -> _Cell:
    plain = text.translate(_PLAIN).strip().strip("\"'").strip()
    if plain.lower() in _MISSING:
        return _Cell(text, "", dict.fromkeys(_NUMBERS, np.nan))
    side, number = _QUALIFIED.fullmatch(plain).groups()  # type: ignore[union-attr]
    readings = {
        mark: float(re.sub(f"[^\\deE+{mark}-]", "", number).replace(mark, "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(number)
    }
    if readings and np.isfinite(list(readings.values())).all():
        return _Cell(text, side, readings)
    if _NON_DETECT.match(plain):
        raise NotNumericError(
            f"{name} holds {text!r}, a non-detect whose limit cannot be read. Leaving it out would bias the fit: "
            'write its detection limit as "<0.5", or pass lnstats.Censored.left(values, flags).'
        )
    raise NotNumericError(
        f"{name} holds {text!r:.60}, which is not numeric. Write a finite number without units, a limit such as "
        '"<0.5" or ">90", or a blank if it is missing. For ranges, pass lnstats.Censored(low, high).'
    )


def _decimal_mark(cells: list[_Cell], name: str) -> str:
    """Infer the mark. Only a cell that shows what a separator means can settle one such as "1,234"."""
    telling = [cell for cell in cells if len(cell.readings) == 1]
    examples = {mark: cell.text for cell in telling for mark in cell.readings}
    if len(examples) > 1:
        raise NotNumericError(
            f"{name} holds both {examples['.']!r} and {examples[',']!r}, which need different decimal marks. "
            "Write them alike."
        )
    mark = next(iter(examples), ".")
    other = "," if mark == "." else "."
    if not any(other in cell.text for cell in telling):
        for cell in (cell for cell in cells if cell.ambiguous and other in cell.text):
            raise NotNumericError(
                f"{name} holds {cell.text!r}, which may be {cell.readings['.']:g} or {cell.readings[',']:g}. Name "
                'the decimal mark: lnstats.Censored.parse(text, decimal=".") or decimal=",".'
            )
    return mark


def _value(cell: _Cell, mark: str, name: str) -> float:
    if mark not in cell.readings:
        raise NotNumericError(
            f"{name} holds {cell.text!r}, which is no number with decimal={mark!r}. Correct one."
        )
    return cell.readings[mark]
