"""Judge a covariate that came as text: whether it is numbers, and what would make its categories a mistake."""

import numbers
import re
import unicodedata
from collections import Counter, defaultdict
from difflib import get_close_matches
from typing import Any

from lnstats._base.checks import NotNumericError
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.text import is_missing, is_number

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
