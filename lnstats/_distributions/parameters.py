"""The broadcasting of a call's arguments."""

from collections.abc import Callable

import numpy as np

from lnstats._base.types import Array, Values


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
