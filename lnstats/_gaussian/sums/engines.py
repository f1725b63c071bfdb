"""The choice of an engine for a sum, and the limits on its size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lnstats._algebra.arithmetic import Lognormal, Product
from lnstats._algebra.tabulated import TARGET
from lnstats._base.types import Array
from lnstats._base.warnings import AccuracyWarning, warn
from lnstats._gaussian.covariance import MAX_MATRIX, UNSEEN
from lnstats._gaussian.curve import CurveLaw
from lnstats._gaussian.sums.general import GeneralSum
from lnstats._gaussian.sums.lattice import lattice_sum, quick_lattice
from lnstats._gaussian.sums.terms import Terms
from lnstats._gaussian.sums.tilting import log_ratios, stacked
from lnstats._gaussian.sums.total import Total
from lnstats._gaussian.sums.tree import TreeSum
from lnstats._laws.law import Law, Routed
from lnstats._numerics.points import LARGE_BLOCK, blocks
from lnstats._numerics.special import Logs

MAX_DISTINCT = 3500  # each takes a convolution of about a hundredth of a second
MAX_SIGNED_STEPS = 800  # with weights of both signs, a shared step costs four times as much

_SHORTCUT_ERRORS = {2: TARGET / 100, 3: TARGET}  # relative, as documented for so many terms
_FEW, _REACH = 10, 9.0  # points and a normal score, beyond which lattices would cost more than the tables
_MOST_TILTED_STEPS = 10_000  # convolutions for all the terms' contributions: over a minute


def _curve(total: Total) -> Law | None:
    return (
        LockedSum(total.terms, loadings[:, 0]) if (loadings := total.terms.loadings).shape[1] == 1 else None
    )


def _difference(total: Total) -> Law | None:
    """Two terms are a function of the difference of their logs, times an independent lognormal."""
    if len(terms := total.terms) > 2:
        return None
    (first, shared), (_, second) = terms.matrix
    own = np.array([first - shared, second - shared])
    rates = own * [1, -1] / np.sqrt(own.sum())
    curve = LockedSum(terms, rates)
    return Product(curve, Lognormal(1, 0.0, shared + own.prod() / own.sum()))


#: In order of preference. Each gives None for a sum that it cannot serve, and waits with its costly work.
_EXACT: dict[str, Callable[[Total], Law | None]] = {
    "tree": lambda total: total.tree,
    "curve": _curve,
    "difference": _difference,
    "lattice": lambda total: lattice_sum(total.terms),
}


def exact_engine(total: Total, tol: float | None) -> Law | None:
    """Return that for a difference, or for three terms or more; None if the sum needs a `GeneralSum`."""
    terms = total.terms

    def preferred() -> Law | None:
        return next(filter(None, (make(total) for make in _EXACT.values())), None)

    if not (len(terms) in _SHORTCUT_ERRORS and terms.loadings.shape[1] == len(terms)):
        return preferred()
    direct = partial(quick_lattice, terms, _SHORTCUT_ERRORS[len(terms)])
    return Routed(direct, lambda: preferred() or GeneralSum(terms, tol), _FEW, _REACH)


def named_engine(name: str, total: Total, tol: float | None) -> Law:
    """Return one of those engines, or "sparse" or "sobol", whatever would have been preferred."""
    if name in ("sparse", "sobol"):
        return GeneralSum(total.terms, tol, sparse=name == "sparse")
    if (engine := _EXACT[name](total)) is None:
        raise ValueError(f"The engine {name!r} cannot serve this sum.")
    return engine


def engine_ratios(engine: Any, total: Total, tol: float | None, low: Array, high: Array) -> Array:
    """Return the log of each term's mean given each range, over its plain mean."""
    if isinstance(engine, Routed):
        return engine.answer(low.size, lambda law: engine_ratios(law, total, tol, low, high))
    count = len(total.terms)
    if isinstance(engine, TreeSum) and count <= MAX_MATRIX and not engine.tilts_within(_MOST_TILTED_STEPS):
        warn(
            f"Exact contributions of {count:,} terms would take many minutes, so they come from Sobol points "
            "and have about three digits.",
            AccuracyWarning,
        )
        engine = GeneralSum(total.terms, tol)
    if isinstance(engine, GeneralSum):
        return engine.log_ratios(total, low, high)
    return log_ratios(engine, lambda x, _: engine.tilted(x), count, low, high)


def check_size(total: Total) -> None:
    """Refuse a new sum that would take over a minute to tabulate. A stored one still opens."""
    if len(total.terms) <= MAX_SIGNED_STEPS or not total.tree:
        return
    _check_distinct(sum(len(node.leaves) for node in total.tree.nodes))
    if total.terms.signed and len(total.tree.nodes) > MAX_SIGNED_STEPS:
        raise ValueError(
            f"There are {len(total.terms):,} dates or nested terms with weights of both signs, but the size limit is "
            f"about {MAX_SIGNED_STEPS:,}. Merge neighbouring ones."
        )


def check_independent(mu: Array, cov: Array, weights: Array) -> None:
    """Refuse far too many distinct terms before any work is spent on them."""
    if cov.ndim == 1 and len(mu) > 10 * MAX_DISTINCT:
        kept = (weights != 0) & (cov > UNSEEN**2)
        # Equal terms have equal keys, so this never counts too many.
        keys = mu[kept] + np.log(np.abs(weights[kept])) + np.copysign(np.pi * cov[kept], weights[kept])
        _check_distinct(len(np.unique(keys)))


def _check_distinct(count: int) -> None:
    if count > MAX_DISTINCT:
        raise ValueError(
            f"There are {count:,} distinct terms, but the size limit is {MAX_DISTINCT:,}. Identical "
            "independent terms count as one, so round mu, cov and weights to fewer values."
        )


class LockedSum(CurveLaw):
    """The sum of signs * exp(levels + rates * Z): terms that are all perfectly correlated."""

    def __init__(self, terms: Terms, rates: Array) -> None:
        self.terms, self.rates = terms, rates

    def curve(self, z: Array) -> tuple[Array, Array]:
        terms, rates, out = self.terms, self.rates, np.empty((2, z.size))
        for block in blocks(z.size, 1 + LARGE_BLOCK // len(terms)):
            logs = terms.levels + np.outer(z[block], rates)
            top = logs.max(axis=1)
            scaled = np.array([terms.signs, terms.signs * rates]) @ np.exp(logs - top[:, None]).T
            out[:, block] = np.where(scaled == 0, 0.0, scaled * np.exp(top))
        return out[0], out[1]

    def limits(self) -> tuple[float, float]:
        ways = np.outer([-1, 1], self.rates)
        first, last = (self.terms.signs[way.argmax()] * np.inf if way.max() > 0 else 0.0 for way in ways)
        return first, last

    def tilted(self, x: Array) -> Logs:
        return stacked(self.kernel(x, mean) for mean in (0.0, *self.rates))
