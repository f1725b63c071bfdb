"""Read a column as a laboratory or a spreadsheet gives it: numbers, limits such as "<0.5", and blanks."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence, ValuesView
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import NotNumericError, as_array, real, unmasked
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
_UNSEEN = dict.fromkeys(map(ord, _SPELLINGS[""]))
_QUALIFIED = re.compile(r"=?\s*(?P<side>[<>]?)=?\s*(?P<number>.*)", re.DOTALL)
_RANGE = re.compile(r"[\[(] ?(?P<low>.+?)(?<![eE]) ?(-|;|, | to ) ?(?P<high>.+?) ?[\])]")
_LONGEST = 100  # characters of a number, which bounds the patterns' time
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
    r"<|n\.?/?d\b|none|non.?det|not det|b\.?[dq]\.?l|below|b?lo[dq]|trace|uj?$|[\d.,]+ ?\(?(uj?|nd)\)?$",
    re.IGNORECASE,
)


class _Cell(NamedTuple):
    text: str
    plain: str
    #: The two ends, for each decimal mark under which it can be read.
    readings: dict[str, tuple[float, float]]

    @property
    def ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def plain_text(cell: str | bytes) -> str:
    """Return text without what cannot be seen in it: outer and repeated spaces, and accents stored apart."""
    return " ".join(unicodedata.normalize("NFC", _as_str(cell).translate(_UNSEEN)).split())


def is_missing(cell: Any) -> bool:
    """Whether a cell is text that stands for no value."""
    return isinstance(cell, str) and _bare(cell).lower() in _MISSING


def is_number(cell: Any) -> bool:
    """Whether a cell is text that is a number, under either decimal mark."""
    return isinstance(cell, str) and bool(_readings(_bare(cell)))


def read_cells(data: Any, name: str, decimal: str | None = None) -> tuple[Array, Array]:
    """Return each cell's lower and upper end, NaN if it is missing. They are one array if none is censored."""
    return read_alike({name: data}, decimal)[0]


def read_alike(columns: dict[str, Any], decimal: str | None = None) -> list[tuple[Array, Array]]:
    """Read the cells of columns that share one decimal mark."""
    if decimal not in (None, *_NUMBERS):
        raise ValueError(f'decimal must be ".", "," or None, but is {decimal!r}.')
    parts = {name: _split(data, name) for name, data in columns.items()}
    mark = decimal or _decimal_mark(
        [cell for part in parts.values() for cell in part.cells], " or ".join(parts)
    )
    return [part.ends(mark, name) for name, part in parts.items()]


class _SplitCells(NamedTuple):
    """Its numbers; and the distinct cells that are text, their mask, and which of them stands at each place."""

    values: Array
    cells: Sequence[_Cell] = ()
    is_text: Any = None
    which: Any = None

    def ends(self, mark: str, name: str) -> tuple[Array, Array]:
        if not self.cells:
            return self.values, self.values
        readings = np.array([_reading(cell, mark, name) for cell in self.cells])
        low, high = self.values, self.values.copy()
        low[self.is_text], high[self.is_text] = readings[self.which].T
        return (low, high) if (readings[:, 0] < readings[:, 1]).any() else (low, low)


def _split(data: Any, name: str) -> _SplitCells:
    data = list(data) if isinstance(data, Iterator | ValuesView) else data
    try:
        array = as_array(data)
    except ValueError:  # which `real` explains
        return _SplitCells(real(data, name))
    if array.dtype.kind not in "OUST":
        return _SplitCells(np.atleast_1d(real(array, name)))
    cells = np.atleast_1d(unmasked(data, array.astype(object, copy=False)))
    is_text = np.vectorize(lambda cell: isinstance(cell, str | bytes), otypes=[bool])(cells)
    if not is_text.any():
        return _SplitCells(np.atleast_1d(real(data if array.dtype.kind == "O" else cells, name)))
    distinct, which = np.unique(np.vectorize(_as_str, otypes=[object])(cells[is_text]), return_inverse=True)
    values = real(np.where(is_text, np.nan, cells), name)
    return _SplitCells(values, [_parse(text, name) for text in distinct], is_text, which)


def _as_str(cell: str | bytes) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _bare(text: str) -> str:
    return text.translate(_PLAIN).strip().strip("\"'").strip()


def _readings(number: str) -> dict[str, float]:
    found = {
        mark: float(re.sub(f"[^\\deE+{mark}-]", "", number).replace(mark, "."))
        for mark, pattern in _NUMBERS.items()
        if len(number) <= _LONGEST and pattern.fullmatch(number)
    }
    return found if all(map(math.isfinite, found.values())) else {}


def _parse(text: str, name: str) -> _Cell:
    if is_missing(plain := _bare(text)):
        return _Cell(text, plain, dict.fromkeys(_NUMBERS, (np.nan, np.nan)))
    if len(plain) <= _LONGEST and (span := _RANGE.fullmatch(plain)):
        lows, highs = _readings(span["low"]), _readings(span["high"])
        readings = {
            mark: (lows[mark], highs[mark]) for mark in lows if lows[mark] <= highs.get(mark, -np.inf)
        }
        plain = f"{span['low']} {span['high']}"  # its comma may only part the two
    else:
        side, number = _QUALIFIED.fullmatch(plain).groups()  # type: ignore[union-attr]
        readings = {
            mark: (-np.inf if side == "<" else value, np.inf if side == ">" else value)
            for mark, value in _readings(number).items()
        }
    if readings:
        return _Cell(text, plain, readings)
    if _NON_DETECT.match(plain):
        raise NotNumericError(
            f"{name} holds {text!r:.60}, a non-detect. Leaving it out, or taking it for a value, would bias the fit: "
            'write its detection limit as "<0.5", or pass lnstats.Censored.left(values, flags).'
        )
    raise NotNumericError(
        f"{name} holds {text!r:.60}, which is not numeric. Write a finite number without units, a limit such as "
        '"<0.5" or ">90", a rising range such as "[1.5-4]", or a blank if it is missing.'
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
    if not any(other in cell.plain for cell in telling):
        for cell in (cell for cell in cells if cell.ambiguous and other in cell.plain):
            first, second = next(pair for pair in zip(*cell.readings.values()) if pair[0] != pair[1])
            raise NotNumericError(
                f"{name} holds {cell.text!r}, which may be {first:g} or {second:g}. Give it as "
                'numbers, or name the decimal mark: lnstats.Censored.parse(text, decimal=".") or decimal=",".'
            )
    return mark


def _reading(cell: _Cell, mark: str, name: str) -> tuple[float, float]:
    if mark not in cell.readings:
        raise NotNumericError(
            f"{name} holds {cell.text!r}, which is no number with decimal={mark!r}. Correct one."
        )
    return cell.readings[mark]
