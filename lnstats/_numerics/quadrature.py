"""Adaptive quadrature of many integrals at once."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from lnstats._base.types import Array, Values

MAX_DEPTH = 52
MAX_PANELS = 2000  # for each integral, over all rounds

# Lobatto's rule samples both ends of a panel, so that a step cannot hide between two panels.
_COUNT = 25
_TOP = legendre.Legendre.basis(_COUNT - 1)
_inner = _TOP.deriv().roots().real
_inner -= _TOP.deriv()(_inner) / _TOP.deriv(2)(_inner)
_NODES = np.concatenate([[-1.0], _inner, [1.0]])
_WEIGHTS = 2 / (_COUNT * (_COUNT - 1) * _TOP(_NODES) ** 2)
_LAST_TERMS = np.linalg.inv(legendre.legvander(_NODES, _COUNT - 1))[-3:].T


def integrate(
    function: Callable[[Array, Array], Array],
    owner: Array,
    left: Array,
    right: Array,
    tolerance: Values,
    group: Array | None = None,
) -> tuple[Array, Array]:
    """Return the integrals and their doubts, both of shape (integrands, owners).

    Panel k belongs to integral ``owner[k]``; ``function(t, owner)`` maps nodes of shape (panels, nodes) to
    (integrands, panels, nodes). A panel is halved until its last Legendre terms fall below `tolerance` times
    the integral of the absolute value. Its error is then near that for a kink, and far less if it is smooth.
    The doubt is the relative size of those terms in panels that never settled. Owners with the same
    `group` are parts of one integral.
    """
    group = np.arange(owner.max() + 1) if group is None else group
    count = int(group.max()) + 1
    total: Values = 0.0
    mass: Values = 0.0
    doubt: Values = 0.0
    spent = np.zeros(count)

    def gather(parts: Array, panels: Array) -> Array:
        return np.array([np.bincount(target[panels], part[panels], count) for part in parts])

    for depth in range(MAX_DEPTH + 1):
        target, half = group[owner], (right - left) / 2
        middle = left + half
        values = function(middle[:, None] + half[:, None] * _NODES, owner)
        areas, sizes = half * (values @ _WEIGHTS), half * (np.abs(values) @ _WEIGHTS)
        errors = half * np.abs(values @ _LAST_TERMS).max(axis=2)
        allowed = tolerance * (mass + gather(sizes, np.arange(owner.size)))
        rough = (errors > allowed[:, target]).any(axis=0)
        spent += np.bincount(target, minlength=count)
        split = rough & (spent[target] < MAX_PANELS) & (depth < MAX_DEPTH)
        total, mass = total + gather(areas, ~split), mass + gather(sizes, ~split)
        doubt = doubt + gather(errors, rough & ~split)
        if not split.any():
            break
        left, right = np.append(left[split], middle[split]), np.append(middle[split], right[split])
        owner = np.tile(owner[split], 2)
    return total, np.where(doubt > 0, doubt / mass, 0.0)
