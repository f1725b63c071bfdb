"""Write the reference tables: ``python -m tests.reference.generate [FAMILY ...]``.

Each family gets the corners of its stated range and random points inside it. The library only chooses where
to look; the values come from `exact`.
"""

import sys
from itertools import product

import mpmath as mp
import numpy as np
from scipy.special import ndtr

import lnstats
from tests.reference import FAMILIES, FOLDER, exact

DEPTHS = ((0.2, 1.5), (1.5, 6), (6, 35))  # ranges of normal scores
PAST_UNDERFLOW = 55.0
RANDOM_SETS = 30


def parameter_sets(family, rng):
    """Yield the corners, then random shapes."""

    def spread(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    def correlation():
        return rng.uniform(-1, 1) if rng.random() < 0.6 else rng.choice([-1, 1]) * (1 - spread(1e-4, 0.1))

    extremes = (-0.9999, 0, 0.9999)
    if family == "lognormal_sum":
        yield from (
            (0, 0.5, *s, r) for s, r in product(((1e-3, 1e-3), (1e-3, 10), (10, 10), (1, 2)), extremes)
        )
        for _ in range(RANDOM_SETS):
            yield *rng.normal(0, 3, 2), *spread(rng.choice([1e-3, 0.2]), 10, 2), correlation()
    elif family == "normal_product":
        yield from ((*m, 1, 1, r) for m, r in product(((0, 0), (0, 1000), (1000, 1000), (1, -3)), extremes))
        for _ in range(RANDOM_SETS):
            sigma = spread(0.01, 100, 2)
            yield (
                *(sigma * rng.choice([-1, 1], 2) * spread(0.05, rng.choice([10, 1000]), 2)),
                *sigma,
                correlation(),
            )
    elif family == "three_param_lognormal":
        yield from ((s,) for s in np.geomspace(1e-3, 10, 12))
    else:
        yield from (
            (*s, n)
            for s, n in product(((0.05, 0.05), (0.05, 1000), (1000, 1000), (1000, 999)), (0.5, 60, 1e5))
        )
        for _ in range(RANDOM_SETS):
            yield *spread(0.05, rng.choice([3, 1000]), 2), spread(0.5, rng.choice([10, 300, 1e5]))


def points(dist, shapes, rng):
    """Return one point at each depth in each tail."""
    tails = ndtr(-np.array([rng.uniform(*depth) for depth in DEPTHS]))
    with np.errstate(all="ignore"):
        far = dist._law(*np.array(shapes)).guess(np.array([-PAST_UNDERFLOW, PAST_UNDERFLOW]))
    return sorted(float(f"{x:.11g}") for x in (*dist.ppf(tails, *shapes), *dist.isf(tails, *shapes), *far))


def write_table(family, seed, folder):
    dist, rng = getattr(lnstats, family), np.random.default_rng(seed)
    lines = [",".join([*dist.shapes.split(", "), "x", "logpdf", "logcdf", "logsf"])]
    for shapes in parameter_sets(family, rng):
        shapes = [float(f"{value:.5g}") for value in shapes]
        for x in points(dist, shapes, rng):
            values = getattr(exact, family)(*shapes, x)
            lines.append(",".join([*map(repr, (*shapes, x)), *(mp.nstr(value, 18) for value in values)]))
    (folder / f"{family}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or FAMILIES:
        write_table(name, 0, FOLDER)
