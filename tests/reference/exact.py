"""Slow, plain mpmath values of (logpdf, logcdf, logsf), by other integrals than the library's.

The two bivariate laws condition on X1, as the papers do. Floats serve only to place the breakpoints.
"""

from itertools import pairwise
from types import SimpleNamespace

import mpmath as mp
import numpy as np
from scipy import special

DIGITS = 32
FLOATS = SimpleNamespace(number=float, exp=np.exp, log=np.log, log1p=np.log1p, log_ndtr=special.log_ndtr)
EXACT = SimpleNamespace(
    number=mp.mpf, exp=mp.exp, log=mp.log, log1p=mp.log1p, log_ndtr=lambda z: mp.log(mp.ncdf(z))
)


def _peaks(log_f, low, high):
    """Yield the place and width of every local maximum that a fine scan finds."""
    t = np.linspace(low, high, 200_001)
    values = np.nan_to_num(log_f(t), nan=-np.inf, neginf=-1e308)
    tops = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
    for k in tops[np.argsort(-values[tops])][:4]:
        centre, width = t[k], t[1] - t[0]
        for _ in range(12):
            near = centre + width * np.linspace(-1, 1, 21)
            found = log_f(near)
            if found.max() - found.min() < 1:
                break
            centre, width = near[found.argmax()], width / 10
        yield centre, width


def _quad(f, edges):
    """Integrate, halving each interval until mpmath's own error estimate is negligible."""
    size = sum(abs(f((a + b) / 2)) * (b - a) for a, b in pairwise(edges))
    total, todo = 0, [(a, b, 0) for a, b in pairwise(edges)]
    while todo:
        a, b, depth = todo.pop()
        value, error = mp.quad(
            lambda t: f(t) / size, [a, b], method="gauss-legendre", maxdegree=4, error=True
        )
        if error < 1e-24:
            total += value
        elif depth < 40:
            todo += [(a, (a + b) / 2, depth + 1), ((a + b) / 2, b, depth + 1)]
        else:
            raise ArithmeticError("The reference integral did not converge.")
    return total * size


def _breakpoints(log_terms, low, high):
    """Return edges graded around the peaks of all the terms."""
    edges = [low, high, *np.arange(-40, 41, 8)]
    for term in log_terms:
        for centre, width in _peaks(lambda t, term=term: term(FLOATS, t), low, high):
            if np.abs(np.array(edges) - centre).min() > width:
                edges += [centre, *(centre + side * width * 4.0**k for side in (-1, 1) for k in range(24))]
    return np.unique(np.clip(edges, low, high))


@np.errstate(all="ignore")
def _integrals(branches, low, high):
    """Integrate exp(term(xp, t)) for each of three terms, summed over branches, wherever it matters."""
    edges = [_breakpoints(terms, low, high) for terms in branches]
    results = []
    for terms in zip(*branches):
        samples = [term(FLOATS, np.linspace(e[:-1], e[1:], 9)) for term, e in zip(terms, edges)]
        heights = [np.nan_to_num(sample, nan=-np.inf).max(axis=0) for sample in samples]
        top, total = max(map(np.max, heights)), 0
        for term, own, height in zip(terms, edges, heights):
            used = np.flatnonzero(height > top - 75)
            if used.size:
                span = [mp.mpf(edge) for edge in own[used[0] : used[-1] + 2]]
                total += _quad(lambda t, term=term: mp.exp(term(EXACT, t)), span)
        results.append(total)
    return results


def _logs(pdf, cdf, sf):
    if abs(cdf + sf - 1) > 2e-16:
        raise ArithmeticError(f"The two tails, found apart, add up to {cdf + sf}.")
    return mp.log(pdf), mp.log(cdf) if cdf < sf else mp.log1p(-sf), mp.log(sf) if sf < cdf else mp.log1p(-cdf)


def _conditional_terms(geometry, rho):
    """Return the three integrands; geometry gives both scores on the level curve, and two log Jacobians."""

    def term(which):
        def log_f(xp, t):
            first, second, log_step, log_rate, side = geometry(xp, t)
            root = (1 - xp.number(rho) ** 2) ** 0.5
            score, base = (second - rho * first) / root, log_step - first * first / 2
            if which == 0:
                return base - score * score / 2 + log_rate - xp.log(root)
            return base + xp.log_ndtr(which * side * score)

        return log_f

    return term(0), term(1), term(-1)


@mp.workdps(DIGITS)
def log_lognormal_sum(mu1, mu2, sigma1, sigma2, rho, y):
    """Integrate over t = X1 - X2 along exp(X1) + exp(X2) = exp(y)."""

    def geometry(xp, t):
        bend = xp.log1p(xp.exp(-abs(t)))
        below1, below2 = bend + (abs(t) - t) / 2, bend + (abs(t) + t) / 2
        first, second = (xp.number(y) - below1 - mu1) / sigma1, (xp.number(y) - below2 - mu2) / sigma2
        return first, second, -below2 - xp.log(sigma1), below2 - xp.log(sigma2), 1

    y = mp.mpf(y)
    low = min(float(mu1 - y), 0) - 100 * sigma1 - 1
    high = max(float(y - mu2), 0) + 100 * sigma2 + 70
    pdf, cdf, sf = _integrals([_conditional_terms(geometry, rho)], low, high)
    root = mp.sqrt(2 * mp.pi)
    return _logs(pdf / root**2, cdf / root, sf / root + mp.ncdf((mu1 - y) / sigma1))


@mp.workdps(DIGITS)
def lognormal_sum(*arguments):
    *shapes, x = arguments
    pdf, cdf, sf = log_lognormal_sum(*shapes, mp.log(x))
    return pdf - mp.log(x), cdf, sf


@mp.workdps(DIGITS)
def normal_product(mu1, mu2, sigma1, sigma2, rho, x):
    """Integrate over t = log|X1| / sigma1, for each sign of X1."""
    branches = []
    for sign in (1, -1):

        def geometry(xp, t, sign=sign):
            factor = sign * xp.exp(t) * sigma1
            return (
                (factor - mu1) / sigma1,
                (x / factor - mu2) / sigma2,
                t,
                -t - xp.log(sigma1) - xp.log(sigma2),
                sign,
            )

        branches.append(_conditional_terms(geometry, rho))
    totals = _integrals(branches, -70.0, np.log(abs(mu1) / sigma1 + 120))
    root = mp.sqrt(2 * mp.pi)
    return _logs(totals[0] / root**2, totals[1] / root, totals[2] / root)


@mp.workdps(DIGITS + 10)
def genlogistic_sum(a, b, n, x):
    """Invert the moment generating function on a straight ray from the saddle point."""
    a, b, n, x = map(mp.mpf, (a, b, n, x))
    if x < n * (mp.psi(0, a) - mp.psi(0, b)):
        pdf, sf, cdf = genlogistic_sum(b, a, n, -x)
        return pdf, cdf, sf
    low, high = mp.mpf(0), b
    for _ in range(60):
        saddle = (low + high) / 2
        rising = n * (mp.psi(0, a + saddle) - mp.psi(0, b - saddle)) > x + 1 / saddle
        low, high = (low, saddle) if rising else (saddle, high)
    direction = mp.expj(mp.pi / 2 - (0.3 if a + saddle > b - saddle else -0.3))

    def wave(r):
        t = saddle + r * direction
        log_mgf = n * (mp.loggamma(a + t) + mp.loggamma(b - t) - mp.loggamma(a) - mp.loggamma(b))
        return mp.exp(log_mgf - t * x) * direction / mp.pi

    edges = [0, min(saddle, b - saddle, (n * mp.psi(1, a + saddle) + n * mp.psi(1, b - saddle)) ** -0.5)]
    while abs(wave(edges[-1])) * edges[-1] > 1e-22 * abs(wave(0)) * edges[1]:
        edges.append(2 * edges[-1])
    pdf = _quad(lambda r: wave(r).imag, edges)
    sf = _quad(lambda r: (wave(r) / (saddle + r * direction)).imag, edges)
    return _logs(pdf, 1 - sf, sf)


@mp.workdps(DIGITS)
def three_param_lognormal(s, x):
    score = mp.log(x) / s
    return _logs(mp.npdf(score) / s / x, mp.ncdf(score), mp.ncdf(-score))
