"""Differences of log-gamma and digamma functions, formed without subtracting large numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.points import choose, smaller, some
from lnstats._numerics.special import quick_log1p

_SHIFT = 8  # from here on, eight terms of Stirling's series give the slope to rounding
_SHIFTS = np.arange(12.0)
_EVEN = np.arange(2, 22, 2)
_BERNOULLI = special.bernoulli(20)[_EVEN]
_BERNOULLI[:4] = 1 / 6, -1 / 30, 1 / 42, -1 / 30  # SciPy's are off by up to 2e-12
_DIGAMMA_SERIES = (_BERNOULLI / _EVEN)[:7]
_STIRLING_SERIES = (_BERNOULLI / (_EVEN * (_EVEN - 1)))[:8]
_ATANH_SERIES, _SERIES_RADIUS = 1 / np.arange(3.0, 21.0, 2.0), 0.25  # within it, these terms reach rounding
_FEW = 2000  # elements; below it, the number of NumPy calls matters more than their length
_MOST_FACTORIAL, _LEAST_ZETA = 150, 1e-290  # beyond these a factor of the polygamma leaves the normal floats
_SECTOR = 0.45  # how far left of 0 a complex argument may lie, for each unit of its height


def digamma_difference(a: Values, b: Values, difference: Values) -> Values:
    """Return psi(a) - psi(b); `difference` is a - b, known more exactly."""
    near = (1 / np.add.outer(a, _SHIFTS) / np.add.outer(b, _SHIFTS)).sum(axis=-1)
    a, b = a + _SHIFTS.size, b + _SHIFTS.size
    tails = _power_series(_DIGAMMA_SERIES, 1 / a / a) - _power_series(_DIGAMMA_SERIES, 1 / b / b)
    log_ratio = np.sign(difference) * np.log1p(abs(difference) / smaller(a, b))
    return difference * (near + 0.5 / a / b) + log_ratio - tails


def polygamma_changes(a: float, step: Array) -> tuple[Array, Array]:
    """Return how the digamma and trigamma functions change over complex steps that end within the `_SECTOR`."""
    step = np.append(step, 0.0)
    base = a + (shift := _SHIFT * some(np.abs(a + step) < _SHIFT))
    inverse = 1 / (base + step)
    square = inverse * inverse
    first = _complex_log1p(step / base) - inverse / 2 - _power_series(_DIGAMMA_SERIES, square)
    second = inverse * (1 + inverse / 2 + _power_series(_BERNOULLI[:8], square))
    if shift:
        poles = 1 / np.add.outer(a + _SHIFTS[:shift], step)
        first -= poles.sum(axis=0)
        second += (poles * poles).sum(axis=0)
    return first[:-1] - first[-1], second[:-1] - second[-1]


def _power_series(terms: Any, x: Values) -> Values:
    """Return terms[0] x + terms[1] x^2 + ..., in one temporary array."""
    total = terms[-1] * x
    for term in terms[-2::-1]:
        total += term
        total *= x
    return total


class GammaRemainder:
    """log Gamma(a + step) - log Gamma(a) - step log(a + shift), by Stirling's series at a + shift.

    Every part vanishes with the step, so that the error stays small even when a million such terms are added.
    """

    def __init__(self, constants: Any) -> None:
        self.constants = constants
        self.a, self.shift, self.base, self.inverse = constants[:4]
        self.shift = self.shift.real

    @classmethod
    def of(cls, a: Values) -> "GammaRemainder":
        """Prepare for steps from positive values."""
        shift = (a < _SHIFT) * _SHIFTS[_SHIFT]
        inverse = 1 / (a + shift)
        # Horner's partial sums are the terms of the series' divided difference.
        square, series = inverse * inverse, [_STIRLING_SERIES[-1] + 0 * a]
        for term in _STIRLING_SERIES[-2::-1]:
            series.append(term + square * series[-1])
        # The eight factors 1 + step / (a + k) pair off into four that are linear in one quadratic.
        one, two, three, four = (shift / _SHIFT / (a + k) / (a + (_SHIFT - 1 - k)) for k in range(4))
        factors = 2 * a + (_SHIFT - 1), one + two, one * two, three + four, three * four
        return cls([a, shift, a + shift, inverse, *factors, *series[::-1]])

    def rising(self, step: Values) -> Values:
        """Take one real step, not negative, from each value."""
        z = step * self.inverse
        log = np.log1p(z)
        total = self._stirling(z, log, choose(z < _SERIES_RADIUS, _by_series(z)[1], (1 + z) * log - z))
        factors = sum(np.log1p(step / (self.a + k)) for k in range(_SHIFT))
        return total - choose(self.shift > 0, factors, 0.0)

    def __call__(self, step: Array, precise: bool) -> Array:
        """Take complex steps, to points within the `_SECTOR` and not beside a pole.

        Unless `precise`, the error may be that of rounding the step.
        """
        z = step * self.inverse
        far = (z * z.conj()).real > _SERIES_RADIUS**2
        if some(far):
            log = _complex_log1p(z)
            bulk = (1 + z) * log - z
            if precise:
                np.copyto(bulk, _by_series(z)[1], where=~far)
        else:
            log, bulk = _by_series(z)
        total = self._stirling(z, log, bulk)
        if some(self.shift):
            linear, *pairs = self.constants[4:9]
            quadratic = step * (step + linear)
            one, two = _power_series(pairs[:2], quadratic), _power_series(pairs[2:], quadratic)
            factors = _complex_log1p(one * two + one + two)
            # Their arguments add up to within pi of this, which settles the branch.
            rough = self.shift * (log.imag + np.copysign(0.3, log.imag))
            factors.imag += 2 * np.pi * np.rint((rough - factors.imag) / (2 * np.pi))
            total -= factors
        return total

    def anywhere(self, step: Array) -> Array:
        """Take complex steps to any points. Those outside the sector have the rounding of the log-gammas."""
        end = self.a + step
        plain = special.loggamma(end) - special.gammaln(self.a) - step * np.log(self.base)
        return np.where(end.real > -_SECTOR * np.abs(end.imag), self(step, True), plain)

    def _stirling(self, z: Values, log: Values, bulk: Values) -> Values:
        level, first, *rest = self.constants[9:]
        inverse = self.inverse / (1 + z)
        change = _power_series(rest, inverse * inverse) + first
        change *= (inverse + self.inverse) * inverse
        change += level
        change *= z * inverse
        return self.base * bulk - 0.5 * log - change


def opposed_remainders(
    first: GammaRemainder, second: GammaRemainder, precise: bool
) -> Callable[[Any, Array], Array]:
    """Return the sum of the first at a step and the second at minus that step, for some rows and their steps."""
    constants = np.array([first.constants, second.constants], dtype=complex)

    def total(rows: Any, step: Array) -> Array:
        own = constants if rows is ... else constants.take(rows, axis=-1)
        if step.size > _FEW:
            return GammaRemainder(own[0])(step, precise) + GammaRemainder(own[1])(-step, precise)
        own = own.swapaxes(0, 1)[:, :, None]
        both = GammaRemainder(own if step.ndim > 1 else own.repeat(step.size, axis=2))(
            np.array([step, -step]), precise
        )
        return both[0] + both[1]

    return total


def _by_series(z: Values) -> tuple[Values, Values]:
    """Return log(1 + z) and (1 + z) log(1 + z) - z, for small z."""
    half = z / (2 + z)
    twice = half + half
    rest = _power_series(_ATANH_SERIES, half * half) * twice
    return twice + rest, z * (half + rest) + rest


def _complex_log1p(z: Array) -> Array:
    """NumPy's own is slow, and loses the digits of a small argument."""
    x, y, out = z.real.copy(), z.imag.copy(), np.empty_like(z)
    out.real, out.imag = 0.5 * quick_log1p(x * (2 + x) + y * y), np.arctan2(y, x + 1)
    return out


def polygamma_size(k: int, a: Values) -> Values:
    """Return (k - 1)! zeta(k, a), the size of the (k - 1)th polygamma, even where a factor leaves the floats."""
    zeta = special.zeta(k, a)
    if k < _MOST_FACTORIAL and np.all(zeta > _LEAST_ZETA):
        return special.gamma(k) * zeta
    a = np.asarray(a)[..., None]
    end = a + 4 * k  # from here on, Euler and Maclaurin's series converges quickly
    corrections = _BERNOULLI / special.factorial(_EVEN) * special.poch(k, _EVEN - 1) * end ** (1.0 - _EVEN)
    tail = (a / end)[..., 0] ** k * (end[..., 0] / (k - 1) + 0.5 + corrections.sum(axis=-1))
    scaled = ((a / (a + np.arange(4 * k))) ** k).sum(axis=-1) + tail
    return np.exp(special.gammaln(k) - k * np.log(a[..., 0]) + np.log(scaled))
