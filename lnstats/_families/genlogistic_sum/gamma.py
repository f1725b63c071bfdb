"""Differences of log-gamma and digamma functions, formed without subtracting large numbers."""

from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.points import choose, smaller, some
from lnstats._numerics.special import (
    LOG_SERIES_RADIUS,
    argument,
    complex_log1p,
    power_series,
    small_log1p_minus_x,
)

_SHIFT = 8  # from here on, eight terms of Stirling's series give the slope to rounding
_SHIFTS = np.arange(12.0)
_ONE = np.complex128(1)
_EVEN = np.arange(2, 22, 2)
_BERNOULLI = special.bernoulli(20)[_EVEN]
_BERNOULLI[:4] = 1 / 6, -1 / 30, 1 / 42, -1 / 30  # SciPy's are off by up to 2e-12
# Lists, whose elements are quicker to reach than an array's.
_DIGAMMA_SERIES = (_BERNOULLI / _EVEN)[:7].tolist()
_STIRLING_SERIES = (_BERNOULLI / (_EVEN * (_EVEN - 1)))[:8].tolist()
# Of the shift's factors. Eight times its argument is within pi of the sum of theirs, and opposed steps err oppositely.
_TYPICAL_FACTOR = 3
_MOST_FACTORIAL, _LEAST_ZETA = 150, 1e-290  # beyond these a factor of the polygamma leaves the normal floats
_SECTOR = 0.45  # how far left of 0 a complex argument may lie, for each unit of its height


def digamma_difference(a: Values, b: Values, difference: Values) -> Values:
    """Return psi(a) - psi(b); `difference` is a - b, known more exactly."""
    near = (1 / np.add.outer(a, _SHIFTS) / np.add.outer(b, _SHIFTS)).sum(axis=-1)
    a, b = a + _SHIFTS.size, b + _SHIFTS.size
    tails = power_series(_DIGAMMA_SERIES, 1 / a / a) - power_series(_DIGAMMA_SERIES, 1 / b / b)
    log_ratio = np.sign(difference) * np.log1p(abs(difference) / smaller(a, b))
    return difference * (near + 0.5 / a / b) + log_ratio - tails


def trigamma_change(a: float, step: Array) -> Array:
    """Return psi'(a + step) - psi'(a), for 1-D complex steps that end within the `_SECTOR`."""
    ends = a + np.append(step, 0.0)
    inverse = 1 / (ends + (shift := _SHIFT * some(np.abs(ends) < _SHIFT)))
    values = inverse * (1 + inverse / 2 + power_series(_BERNOULLI[:8], inverse * inverse))
    values += (np.add.outer(_SHIFTS[:shift], ends) ** -2).sum(axis=0)
    return values[:-1] - values[-1]


def digamma_change(a: Values, step: Array) -> Array:
    """Return psi(a + step) - psi(a), for complex steps along the first axis that end within the `_SECTOR`."""
    shift = _SHIFT * some(np.abs(a + step) < _SHIFT)
    base = a + shift
    inverse = 1 / (base + step)
    change = complex_log1p(step / base) + step * inverse * (0.5 / base)
    change -= power_series(_DIGAMMA_SERIES, inverse * inverse) - power_series(
        _DIGAMMA_SERIES, 1 / base / base
    )
    if shift:
        change -= _poles(a + step) - _poles(a)
    return change


def _poles(z: Values) -> Values:
    """Return the sum of 1 / (z + k) for k from 0 to 7, from the log derivative of q (q + 6) (q + 10) (q + 12)."""
    q = z * (z + 7)
    return (2 * z + 7) * (((4 * q + 84) * q + 504) * q + 720) / ((((q + 28) * q + 252) * q + 720) * q)


class GammaRemainder:
    """log Gamma(a + step) - log Gamma(a) - step log(a + shift), by Stirling's series at a + shift.

    Every part vanishes with the step, so that the error stays small even when a million such terms are added.
    """

    def __init__(self, a: Values) -> None:
        self.a, self.shift = a, choose(a < _SHIFT, float(_SHIFT), 0.0)
        self.base = a + self.shift
        self.inverse = 1 / self.base

    def rising(self, step: Values) -> Values:
        """Take one real step, not negative, from each value."""
        log = np.log1p(z := step * self.inverse)
        total = _stirling(z, log, _bulk(z, log, precise=True), self.series())
        if not some(self.shift):
            return total
        factors = sum([np.log1p(step / (self.a + k)) for k in _SHIFTS[:_SHIFT].tolist()])
        return total - choose(self.shift > 0, factors, 0.0)

    def anywhere(self, step: Array) -> Array:
        """Take complex steps to any points. Those outside the `_SECTOR` have the rounding of the log-gammas."""
        end = self.a + step
        plain = special.loggamma(end) - special.gammaln(self.a) - step * np.log(self.base)
        inside = _from_base(self.series(), step, True) - _log_factors(*_factors(self.quartic(), step))
        return np.where(end.real > -_SECTOR * np.abs(end.imag), inside, plain)

    def series(self) -> list[Values]:
        """Return the base, its inverse, and Horner's partial sums: the terms of the series' divided difference."""
        square, sums = self.inverse * self.inverse, [_STIRLING_SERIES[-1]]
        for term in _STIRLING_SERIES[-2::-1]:
            sums.append(term + square * sums[-1])
        return [self.base, self.inverse, *sums[:0:-1]]

    def quartic(self) -> list[Values]:
        """Return what `_factors` takes. The eight pair off into four that are linear in step (step + 2 a + 7)."""
        a, shifted = self.a, self.shift / _SHIFT
        one, two, three, four = [shifted / (a + k) / (a + (_SHIFT - 1 - k)) for k in _SHIFTS[:4].tolist()]
        p, q, r, s = one + two, one * two, three + four, three * four
        terms = p + r, q + p * r + s, p * s + q * r, q * s
        return [2 * a + (_SHIFT - 1), shifted / (a + _TYPICAL_FACTOR), *terms]


def _from_base(series: Any, step: Array, precise: bool) -> Array:
    """Return the remainder at a + shift, for complex steps that end within the `_SECTOR`.

    Unless `precise`, the error may be that of rounding the step.
    """
    log = complex_log1p(z := step * series[1])
    return _stirling(z, log, _bulk(z, log, precise), series)


def _factors(quartic: Any, step: Array) -> tuple[Array, Array]:
    """Return the product of the factors 1 + step / (a + k) that undo the shift, less 1, and a typical one."""
    return power_series(quartic[2:], step * (step + quartic[0])), quartic[1] * step + _ONE


def _bulk(z: Values, log: Values, precise: bool) -> Values:
    """Return (1 + z) log(1 + z) - z. If `precise`, a series keeps the digits that cancel at small z."""
    if not (precise and some(small := abs(z) < LOG_SERIES_RADIUS)):
        return (1 + z) * log - z
    return choose(small, (1 + z) * small_log1p_minus_x(z) + z * z, (1 + z) * log - z)


def _stirling(z: Values, log: Values, bulk: Values, series: Any) -> Values:
    """Return the remainder at the step z times the base, from log(1 + z), `_bulk` and `GammaRemainder.series`."""
    base, start, level, first, *rest = series
    inverse = start / (1 + z)
    change = power_series([*rest, _STIRLING_SERIES[-1]], inverse * inverse) + first
    change *= (inverse + start) * inverse
    change += level
    change *= z * inverse
    return base * bulk - 0.5 * log - change


class OpposedRemainders:
    """The first remainder at each step of a contour, plus the second at minus that step.

    Coefficients are kept complex, since mixing types slows arithmetic.
    """

    def __init__(self, first: GammaRemainder, second: GammaRemainder, precise: bool) -> None:
        self.precise, self.series = precise, np.array([first.series(), second.series()], complex)
        self.quartics = {
            k: np.array(one.quartic(), complex) for k, one in enumerate((first, second)) if some(one.shift)
        }

    def at(self, rows: Any, step: Array) -> Array:
        both = step, -step
        logs = np.add(*(_from_base(self.series[k][:, rows], both[k], self.precise) for k in (0, 1)))
        if self.quartics:
            factors = [_factors(quartic[:, rows], both[k]) for k, quartic in self.quartics.items()]
            logs -= _log_factors(*reduce(_compounded, factors))
        return logs


def _compounded(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the `_factors` of two remainders together."""
    product = first[0] * second[0]
    product += first[0]
    product += second[0]
    return product, first[1] * second[1]


def _log_factors(product: Array, typical: Array) -> Array:
    """Return log(1 + product), on the branch that the typical factor shows."""
    log = complex_log1p(product)
    angle = log.imag
    turns = (_SHIFT * argument(typical.real, typical.imag) - angle) * (0.5 / np.pi)
    angle += 2 * np.pi * np.rint(turns)
    return log


def polygamma_size(k: int, a: Values, scale: Values = 1.0) -> Values:
    """Return scale^k (k - 1)! zeta(k, a), the size of a polygamma, even where a factor leaves the floats."""
    zeta, power = special.zeta(k, a), np.power(scale, k)
    size = special.gamma(k) * zeta
    if k < _MOST_FACTORIAL and np.all(
        (zeta > _LEAST_ZETA) & (abs(power) > _LEAST_ZETA) & (size * power < np.inf)
    ):
        return size * power
    a = np.asarray(a)[..., None]
    end = a + 4 * k  # from here on, Euler and Maclaurin's series converges quickly
    corrections = _BERNOULLI / special.factorial(_EVEN) * special.poch(k, _EVEN - 1) * end ** (1.0 - _EVEN)
    tail = (a / end)[..., 0] ** k * (end[..., 0] / (k - 1) + 0.5 + corrections.sum(axis=-1))
    scaled = ((a / (a + np.arange(4 * k))) ** k).sum(axis=-1) + tail
    return np.exp(special.gammaln(k) - k * np.log(a[..., 0] / scale) + np.log(scaled))
