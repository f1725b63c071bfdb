"""An expression as Python would write it, with no more brackets than it needs."""

from typing import Any, NamedTuple

from lnstats._base.display import in_full
from lnstats._scipy.frozen import described

_LONGEST = 400  # characters; an expression that reuses its parts doubles at every step
_SUM, _PRODUCT, _SIGN, _POWER, _CALL = range(5)
#: The form, how tightly it binds, and how tightly each operand must. The rest are written as calls.
_FORMS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "add": ("{} + {}", _SUM, (_SUM, _PRODUCT)),
    "subtract": ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    "multiply": ("{} * {}", _PRODUCT, (_PRODUCT, _SIGN)),
    "divide": ("{} / {}", _PRODUCT, (_PRODUCT, _SIGN)),
    "power": ("{} ** {}", _POWER, (_CALL, _SIGN)),
    "negative": ("-{}", _SIGN, (_SIGN,)),
    "absolute": ("abs({})", _CALL, (_SUM,)),
    "truncate": ("{}.truncate({}, {})", _CALL, (_CALL, _SUM, _SUM)),
    "variable": ("{}", _CALL, (_SUM,)),
}


class Text(NamedTuple):
    words: str
    binding: int = _CALL


def written(operation: str, operands: list[Any]) -> Text:
    """The operands are texts, numbers or frozen distributions."""
    call = f"{operation}({', '.join(['{}'] * len(operands))})", _CALL, (_SUM,) * len(operands)
    form, binding, needed = _FORMS.get(operation, call)
    texts = zip(map(_text, operands), needed)
    words = form.format(
        *(text.words if text.binding >= least else f"({text.words})" for text, least in texts)
    )
    if len(words) > _LONGEST:
        words = f"{words[: _LONGEST // 2]} ... {words[-_LONGEST // 2 :]}"
    return Text(words, binding)


def _text(operand: Any) -> Text:
    if isinstance(operand, Text):
        return operand
    return Text(described(operand) if hasattr(operand, "dist") else in_full(operand))
