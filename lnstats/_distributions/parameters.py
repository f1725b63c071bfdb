"""Shape parameters' domains, and the broadcasting of a call's arguments against them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lnstats._numerics.law import Array, Values


class Domain(NamedTuple):
    """The values that a shape parameter may take; `closed` includes both ends."""

    name: str
    low: float = -np.inf
    high: float = np.inf
    closed: bool = False

    def holds(self, value: Values) -> Values:
        """Return whether each value is allowed."""
        if self.closed:
            return (value >= self.low) & (value <= self.high)
        return (value > self.low) & (value < self.high)

    def require(self, value: Values) -> None:
        """Raise a ValueError that names the first value outside the domain."""
        bad = ~np.asarray(self.holds(value))
        if bad.any():
            left, right = "[]" if self.closed else "()"
            raise ValueError(
                f"{self.name} must lie in {left}{self.low:g}, {self.high:g}{right}, "
                f"but is {np.asarray(value)[bad][0]:g}."
            )


def real(value: Any, name: str) -> Values:
    """Return a float64 scalar or array, which may be the caller's own and must not be written to."""
    if isinstance(value, float | int):
        return np.float64(value)
    array = np.asarray(value)
    if array.dtype != np.float64:
        try:
            if value is None or array.dtype.kind not in "biufO":
                raise TypeError
            array = array.astype(np.float64)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be real numbers, not {value!r:.60}.") from None
    return array if array.ndim else array[()]


def flatten(value: Values, shape: tuple[int, ...]) -> Array:
    """Return one element for each position in `shape`."""
    return (value if value.shape == shape else np.broadcast_to(value, shape)).reshape(-1)


def constant(value: Values) -> Values:
    """Return a scalar in place of an array that repeats one value, as SciPy's wrappers pass."""
    if value.ndim and value.size and value.flat[0] == value.flat[-1] and (value == value.flat[0]).all():
        return value.flat[0]
    return value


def on_valid(
    compute: Callable[..., Values], valid: Values, shape: tuple[int, ...], values: list[Values], fill: float
) -> Array:
    """Call `compute` on flat arrays of the valid positions, and shape its last axis like the call."""
    flat = [flatten(value, shape) for value in values]
    if np.all(valid):
        found = np.asarray(compute(*flat))
        return found.reshape(found.shape[:-1] + shape)
    valid = flatten(np.asarray(valid), shape)
    found = np.asarray(compute(*(value[valid] for value in flat)))
    out = np.full((*found.shape[:-1], valid.size), fill)
    out[..., valid] = found
    return out.reshape(found.shape[:-1] + shape)


BIVARIATE_NORMAL = (
    Domain("mu1"),
    Domain("mu2"),
    Domain("sigma1", low=0),
    Domain("sigma2", low=0),
    Domain("rho", -1, 1, closed=True),
)
