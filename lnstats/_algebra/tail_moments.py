"""Moments from the tables of arms. Whether one exists is read from the power at which the tail falls."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnstats._algebra.arms import Arm, plus, signed
from lnstats._base.types import Array
from lnstats._numerics.quadrature import log_integral

_LEVELS = np.array([500.0, 600.0, 700.0])  # falls in the log density, between which a tail's power is read
_MARGIN = 1e-6  # by which a power that equals the order may seem to pass it
_UNSURE = np.log(1e-9)  # of a moment, that the tail beyond the table may leave in doubt


class FarTail(NamedTuple):
    """The place on an arm after which its log density goes straight, and its slopes just before and from there."""

    start: float = np.inf
    earlier_power: float = np.inf
    power: float = np.inf

    @classmethod
    def of(cls, arm: Arm) -> "FarTail":
        values = arm.density(arm.knots)
        if arm.top < np.inf or values.max() < -_LEVELS[0]:
            return cls()
        falls = -np.maximum.accumulate(values[::-1])[::-1]
        u = np.interp(_LEVELS, falls, arm.knots)
        # A table that stopped short of these levels has a tail heavier than any power.
        return cls(u[-1], *np.nan_to_num(-np.diff(arm.density(u)) / np.diff(u)))


def moment_by_side(arms: list[Arm], order: int, centre: float, lacks: Callable[[int, int], bool]) -> Array:
    """Return E |X - centre|^order over the values below the centre, and over those above.

    Each is infinite if it diverges or ``lacks(order, side)``, and NaN if the tables cannot tell.
    """
    sides = np.array([np.inf if lacks(order, side) else 0.0 for side in (-1, 1)])
    for arm in arms:
        for part in arm.affine(-centre, 1.0).cut_at_zero():
            sides[int(part.side > 0)] += np.exp(_log_moment(part, order))
    return sides


def _log_moment(arm: Arm, order: int) -> float:
    def integrand(_: object, u: Array) -> Array:
        return arm.density(u) + order * plus(signed(arm.anchor), arm.offset(u))[1]

    tail = FarTail.of(arm)
    if (spare := tail.power - order) <= _MARGIN:
        return np.inf
    body = log_integral(integrand, np.minimum(arm.knots, tail.start)[None])[0]
    if spare == np.inf:
        return body
    rest = integrand(None, np.array([tail.start]))[0] - np.log(spare)
    total, doubt = np.logaddexp(body, rest), rest + np.log(abs(tail.power - tail.earlier_power) / spare)
    return total if doubt < total + _UNSURE else np.nan
