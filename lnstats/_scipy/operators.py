"""The operators of a frozen distribution. They only read their operands; `_arithmetic` does the work."""

from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from lnstats._base.checks import number
from lnstats._base.scipy_private import rv_continuous_frozen

_OPERATORS = np.add, np.subtract, np.multiply, np.divide, np.power, np.negative, np.absolute
_FUNCTIONS = np.exp, np.log, np.log10, np.sqrt, np.maximum, np.minimum


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        return operands[0]._apply(name, *operands[:: -1 if reflected else 1])

    return method


class Operators:
    """Arithmetic on independent variables."""

    #: Takes an operation's name and its operands. Its results are distributions, so it is set once those exist.
    _operate: ClassVar[Callable[..., Any]]
    #: For a result, the independent variables that it is made of.
    _variables: frozenset[Any] = frozenset()

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __abs__ = _operator("negative"), _operator("absolute")

    def __pos__(self) -> Any:
        return self

    def __gt__(self, other: Any) -> Any:
        raise TypeError(
            "Distributions have no order. The chance that a exceeds b is (a - b).sf(0), and the law of the larger "
            "is np.maximum(a, b)."
        )

    __lt__ = __ge__ = __le__ = __gt__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        of_objects = any(isinstance(one, np.ndarray) and one.dtype == object for one in inputs)
        if ufunc in _OPERATORS + _FUNCTIONS and method == "__call__" and not (options or of_objects):
            return self._apply(ufunc.__name__, *inputs)
        # To any other function it is a plain object.
        return getattr(ufunc, method)(
            *(np.array(one, dtype=object) if isinstance(one, Operators) else one for one in inputs), **options
        )

    def _apply(self, operation: str, *operands: Any) -> Any:
        read: list[Any] = []
        for one in operands:
            if isinstance(one, Real | np.ndarray):
                read.append(number(one, "The other operand"))
            elif isinstance(one, rv_continuous_frozen):
                read.append(one)
            elif hasattr(one, "cdf"):
                raise TypeError(
                    "The other operand must be a number or a frozen continuous distribution, such as "
                    f"stats.gamma(2), but is {type(one).__name__}."
                )
            else:
                return NotImplemented
        # `sum` starts from 0.
        return self if operation == "add" and read[0] == 0 else self._operate(operation, *read)

    def truncate(self, lb: float | None = None, ub: float | None = None) -> Any:
        """Return this distribution, given that ``lb < X <= ub``.

        Parameters
        ----------
        lb, ub : float, optional
            The limits; None leaves an end open.

        Returns
        -------
        frozen distribution
            In an expression it counts as the same variable.

        Raises
        ------
        ValueError
            If the range holds none of the support.

        Examples
        --------
        >>> from lnstats import three_param_lognormal
        >>> paid = three_param_lognormal(1, scale=100).truncate(lb=250) - 250
        >>> print(f"{paid.mean():.4f}")
        239.1908
        """
        return self._operate("truncate", self, _limit(lb, "lb", -np.inf), _limit(ub, "ub", np.inf))


def _limit(value: Any, name: str, open_end: float) -> float:
    return open_end if value is None or np.array_equal(value, open_end) else number(value, name)
