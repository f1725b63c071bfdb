"""Differences of log-gamma and digamma functions, formed without subtracting large numbers."""

import numpy as np
from scipy import special

from lnstats._base.types import Array, Values
from lnstats._numerics.special import LOG_SQRT_2PI

_ORDERS = np.arange(2.0, 23.0)
_SERIES_RADIUS = 0.25  # of step / a; within it the orders above reach 15 digits
_SHIFTS = np.arange(12.0)
_EVEN = np.arange(2, 22, 2)
_BERNOULLI = special.bernoulli(20)[_EVEN]
_BERNOULLI[:4] = 1 / 6, -1 / 30, 1 / 42, -1 / 30  # SciPy's are off by up to 2e-12
_DIGAMMA_SERIES = (_BERNOULLI / _EVEN)[:7]
_STIRLING_SERIES = (_BERNOULLI / (_EVEN * (_EVEN - 1)))[::-1]
_ZETA_SERIES = (_BERNOULLI / special.factorial(_EVEN))[:, None] * special.poch(_ORDERS, _EVEN[:, None] - 1)
_FEW = 600  # elements; below it, the number of NumPy calls matters more than their length
# How far left the quick log-gamma may lean; where its product is a float.
_SECTOR, _SIZES = 0.45, (1e-100, 1e15)
_MOST_FACTORIAL, _LEAST_ZETA = 150, 1e-290  # beyond these a factor of the polygamma leaves the normal floats


def digamma_difference(a: Values, b: Values, difference: Values) -> Values:
    """Return psi(a) - psi(b); `difference` is a - b, known more exactly."""
    near = (1 / np.add.outer(a, _SHIFTS) / np.add.outer(b, _SHIFTS)).sum(axis=-1)
    a, b = a + _SHIFTS.size, b + _SHIFTS.size
    tails = (np.array([a, b])[..., None] ** -_EVEN[:7] * _DIGAMMA_SERIES).sum(axis=-1)
    log_ratio = np.copysign(np.log1p(np.abs(difference) / np.minimum(a, b)), difference)
    return difference * (near + 0.5 / a / b) + log_ratio - (tails[0] - tails[1])


def log_gamma_remainder(a: Array, step: Array, end: Array) -> Array:
    """Return log Gamma(a + step) - log Gamma(a) - step psi(a + 1), for a row of steps at each a.

    `end` is a + step, known more exactly. Steps may be complex. Small ones use the Taylor series.
    """
    terms, ratio = _scaled_zetas(a) / _ORDERS, -step / a[:, None]
    if ratio.size < _FEW:
        powers = np.cumprod(np.repeat(ratio[:, :, None], _ORDERS.size, axis=2), axis=2)
        series = (powers @ terms[:, :, None])[:, :, 0]
    else:
        series = terms[:, -1:] * ratio
        for k in range(_ORDERS.size - 2, -1, -1):
            series += terms[:, k : k + 1]
            series *= ratio
    series = (series + 1) * ratio
    far = np.nonzero(np.abs(ratio) > _SERIES_RADIUS)
    rows = far[0]
    series[far] = log_gamma(end[far]) - special.gammaln(a)[rows] - step[far] * special.psi(a + 1)[rows]
    return series


def log_gamma(z: Array) -> Array:
    """`scipy.special.loggamma`, but three times faster on many complex values away from the negative axis."""
    if z.size < _FEW or z.dtype.kind != "c":
        return special.loggamma(z)
    height = np.abs(z.imag)
    if not ((z.real > _SIZES[0] - _SECTOR * height) & (height + z.real < _SIZES[1])).all():
        return special.loggamma(z)
    # Stirling's series at z + 8, less the log of z (z + 1) ... (z + 7).
    pair = z * (z + 7)
    rising = pair * (pair + 6) * (pair + 10) * (pair + 12)
    shifted = z + 8
    inverse = shifted.conj() * (1 / (shifted.real**2 + shifted.imag**2))
    square = inverse * inverse
    series = _STIRLING_SERIES[0] * square
    for term in _STIRLING_SERIES[1:-1]:
        series += term
        series *= square
    log, log_rising = _log(shifted), _log(rising)
    # The eight arguments add up to within pi of this, which settles the branch.
    rough = 8 * log.imag + np.copysign(2.4, z.imag)
    log_rising.imag += 2 * np.pi * np.rint((rough - log_rising.imag) / (2 * np.pi))
    return (
        (shifted - 0.5) * log
        - log_rising
        - shifted
        + (LOG_SQRT_2PI + (series + _STIRLING_SERIES[-1]) * inverse)
    )


def _log(z: Array) -> Array:
    """NumPy's complex log is not vectorised; its real functions are."""
    x, y, out = z.real.copy(), z.imag.copy(), np.empty_like(z)
    out.real, out.imag = 0.5 * np.log(x * x + y * y), np.arctan2(y, x)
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


def _scaled_zetas(a: Array) -> Array:
    """Return a^k zeta(k, a) for each a and each k in `_ORDERS`, by Euler and Maclaurin's formula."""
    ratio = a / (a + np.arange(_SHIFTS.size + 1)[:, None])
    end = a + _SHIFTS.size
    tails = end / (_ORDERS[:, None] - 1) + 0.5 + _ZETA_SERIES.T @ end ** (1.0 - _EVEN[:, None])
    if a.size * ratio.shape[0] < _FEW:
        powers = ratio ** _ORDERS[:, None, None]
        return (powers[:, :-1].sum(axis=1) + powers[:, -1] * tails).T
    power = ratio.copy()
    for tail in tails:
        power *= ratio
        tail *= power[-1]
        tail += np.add.reduce(power[:-1])
    return tails.T
