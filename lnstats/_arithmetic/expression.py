"""Expressions in frozen distributions: how they are built, printed and stored."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from lnstats._algebra.arithmetic import Mixture
from lnstats._algebra.surveyed import Surveyed
from lnstats._algebra.tabulated import TabulatedLaw
from lnstats._arithmetic.operations import NORMAL, OPERATIONS, Value, add, as_family, multiply, placement
from lnstats._arithmetic.totals import compound as compound_law
from lnstats._base.checks import in_full, number
from lnstats._base.scipy_private import rv_continuous_frozen
from lnstats._base.storage import restores, stored
from lnstats._base.warnings import guarded
from lnstats._laws.closed_forms import LognormalLaw
from lnstats._laws.law import Law, lost_mass, require_distribution
from lnstats._scipy.family import Family
from lnstats._scipy.fixed import FixedFamily, fixed_law, freeze_law
from lnstats._scipy.frozen import Frozen, call_of, described, with_added_methods
from lnstats._scipy.hooks import ScipyLaw
from lnstats._scipy.operators import Operators

# An expression as Python would write it, with no more brackets than it needs.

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


# Building and storing.

MOST_OPERATIONS = 1000  # each may take a tenth of a second


@restores("step")
class Step:
    """An operation on numbers and earlier steps. That named "variable" takes a frozen distribution instead."""

    law: Law
    text: Text

    def __init__(self, operation: str, operands: tuple[Any, ...]) -> None:
        self.operation, self.operands = operation, operands
        values = [one.law if isinstance(one, Step) else one for one in operands]
        with guarded():
            law = _STEPS[operation](*values)
        self.text = written(operation, [one.text if isinstance(one, Step) else one for one in operands])
        if not isinstance(law, Law):
            raise ValueError(f"{self.text.words} is the constant {law:g}, and no distribution.")
        self.law = law

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("step", self.operation, self.operands)


class ExpressionFamily(FixedFamily[Frozen]):
    """Its steps are stored after their operands, so that a long expression pickles without recursion."""

    @property
    def steps(self) -> tuple[Step, ...]:
        return self._arguments["fields"]["steps"]

    def _describe(self, given: list[str]) -> str:
        words = self.steps[-1].text.words
        return f"({words}).dist({', '.join(given)})" if given else words


@fixed_law("expression", ExpressionFamily)
def _expression_law(steps: tuple[Step, ...]) -> Law:
    standard, offset, _ = placement(law := steps[-1].law)
    # A shift can take an end to 0, as a deductible does. Only tables of the result have the digits that x has there.
    return Mixture(np.zeros(1), [law]) if offset and isinstance(standard, TabulatedLaw) else law


def operate(operation: str, *operands: Any) -> Any:
    """Return the frozen distribution of an operation on frozen distributions and numbers."""
    if operation == "variable":
        return variable(*operands)
    laws = [one for one in operands if isinstance(one, rv_continuous_frozen)]
    sources = [getattr(one, "_variables", None) or frozenset([one]) for one in laws]
    if len(variables := frozenset().union(*sources)) < sum(map(len, sources)):
        raise ValueError(
            "The same variable appears twice, but operands must be independent. For an independent copy, use "
            "lnstats.variable(a). For dependent terms, use a correlated constructor: lognormal_sum.from_log, "
            "normal_product.from_cov or normal_product.quadratic_form."
        )
    steps = _steps(operation, operands)
    result = _moved(laws[0], steps) or as_family(steps[-1].law) or freeze_law("expression", steps)
    result._variables = variables
    return result


Operators._operate = staticmethod(operate)


def variable(frozen: Any) -> Frozen:
    """Return a new, independent variable with the law of a frozen continuous distribution.

    Use it to do arithmetic on SciPy's distributions, or to use one law twice in an expression.

    Parameters
    ----------
    frozen : frozen continuous distribution
        One of this package's or of SciPy's, with scalar parameters.

    Returns
    -------
    frozen distribution
        It takes the operators ``+ - * / **``, `abs`, NumPy's `exp`, `log`, `log10`, `sqrt`, `maximum` and `minimum`,
        and `truncate`. For a law of SciPy's, the tails and moments come from the density alone.

    Raises
    ------
    ValueError
        If the parameters are arrays or are invalid, or an approximation is no true distribution.

    Examples
    --------
    >>> from scipy import stats
    >>> from lnstats import variable
    >>> load = variable(stats.gumbel_r(50, 5))
    >>> print(f"{(stats.weibull_min(12, scale=200) - load - variable(load)).cdf(0):.6e}")
    8.460770e-04
    """
    steps = _own_steps(frozen := _continuous(frozen, "The argument of variable"))
    if isinstance(frozen.dist, Family) and frozen.dist._follows_law:
        return frozen.dist(*frozen.args, **frozen.kwds)
    return as_family(steps[-1].law) or freeze_law("expression", steps)


def compound(claim: Any, count: Any) -> Frozen:
    """Return the distribution of the total of `count` independent copies of `claim`.

    Parameters
    ----------
    claim : frozen continuous distribution
        One of this package's or of SciPy's, with scalar parameters.
    count : int, or frozen discrete distribution of SciPy's
        It takes whole values, and is independent of the claims.

    Returns
    -------
    frozen distribution
        A new variable, independent of `claim`. If the count can be 0 it has a mass at 0, which every method includes
        but `pdf` and `logpdf`. They give the density of the rest, which integrates to ``1 - count.pmf(0)``.

    Raises
    ------
    ValueError
        If the count can be negative or fractional; and beyond the size limits, which the message gives.

    Examples
    --------
    >>> from scipy import stats
    >>> from lnstats import compound, three_param_lognormal
    >>> year = compound(three_param_lognormal(2), stats.poisson(100))
    >>> print(f"{year.ppf(0.999):.2f}")
    5853.06
    """
    count = _frozen(count)
    if not isinstance(getattr(count, "dist", None), stats.rv_discrete):
        if hasattr(count, "cdf"):
            raise TypeError(
                "count must be a whole number or a frozen discrete distribution, such as stats.poisson(3)."
            )
        count = number(count, "count")
    steps = _own_steps(_continuous(claim, "claim"))
    return freeze_law("expression", _within_limit((*steps, Step("compound", (steps[-1], count)))))


def _frozen(law: Any) -> Any:
    """A law without shapes, such as a histogram's, need not be frozen."""
    return law() if getattr(law, "numargs", None) == 0 else law


def _continuous(frozen: Any, name: str) -> Any:
    if not isinstance(frozen := _frozen(frozen), rv_continuous_frozen):
        raise TypeError(
            f"{name} must be a frozen continuous distribution, such as stats.gamma(2), but is {type(frozen).__name__}."
        )
    return frozen


def _own_steps(frozen: Any) -> tuple[Step, ...]:
    if isinstance(frozen.dist, ExpressionFamily) and not (frozen.args or frozen.kwds):
        return frozen.dist.steps
    return (Step("variable", (frozen,)),)


def _steps(operation: str, operands: tuple[Any, ...]) -> tuple[Step, ...]:
    """Return the operands' distinct steps, and then the operation's own."""
    earlier: dict[Step, None] = {}
    last: list[Step | float] = []
    for one in operands:
        if isinstance(one, rv_continuous_frozen):
            earlier |= dict.fromkeys(steps := _own_steps(one))
            last.append(steps[-1])
        else:
            last.append(one)
    return _within_limit((*earlier, Step(operation, tuple(last))))


def _within_limit(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    if sum(step.operation != "variable" for step in steps) > MOST_OPERATIONS:
        raise ValueError(
            f"An expression may have at most {MOST_OPERATIONS:,} operations. For copies of one law, use compound."
        )
    return steps


def _moved(frozen: Any, steps: tuple[Step, ...]) -> Any:
    """Return the distribution's own family at another loc and scale, if the steps do no more than that."""
    if len(steps) != 2 or isinstance(frozen.dist, ExpressionFamily):
        return None
    (before, _, _), (after, loc, scale) = placement(steps[0].law), placement(steps[1].law)
    if not (after is before and scale > 0):
        return None
    shapes = frozen.dist._parse_args(*frozen.args, **frozen.kwds)[0]
    return with_added_methods(frozen.dist(*shapes, loc=float(loc), scale=float(scale)))


def _law_of(frozen: Any) -> Value:
    call = call_of(frozen)
    if call.shape:
        raise ValueError(
            "Arithmetic needs scalar parameters, and these are arrays. Freeze each set on its own."
        )
    call.require_valid()
    if np.isnan(frozen.support()).any():
        raise ValueError(f"{described(frozen)} has invalid parameters.")
    law: Law = call.evaluator.law
    require_distribution(law, "used in arithmetic")
    if lost := lost_mass(law):
        raise ValueError(f"This rule's cdf stops {lost:.1e} short of 1, so it cannot be used in arithmetic.")
    if type(frozen.dist) is type(stats.norm):
        law = NORMAL
    elif type(frozen.dist) is type(stats.lognorm):
        law = LognormalLaw(*law.shapes)
    elif isinstance(law, ScipyLaw):
        law = Surveyed(law)
    return add(multiply(law, float(call.scale)), float(call.loc))


_STEPS: dict[str, Callable[..., Value]] = {**OPERATIONS, "variable": _law_of, "compound": compound_law}
