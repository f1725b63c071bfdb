"""Write the reference derivatives: ``python -m tests.reference.gradients [FAMILY ...]``.

They are central differences of the 32-digit values in `exact`, so they have about 15 digits. Each row has the shapes,
x, and the derivatives in x and in each shape: first of logpdf, and then of the log of the smaller tail.
"""

import sys

import mpmath as mp
import numpy as np

import lnstats
from tests.reference import FOLDER, exact

#: Ordinary shapes, and corners of the documented range.
SHAPES = {
    "lognormal_sum": [
        (0, 0.5, 1, 0.4, 0.3),
        (1, -1, 0.3, 2, -0.8),
        (0, -12, 0.5, 0.7, 0.5),
        (0, 0.5, 0.001, 0.002, 0),
        (0, 0.5, 10, 7, 0.9999),
        (0, 0.5, 1, 2, -0.9999),
        (0.5, 0, 0.001, 10, -0.9999),
    ],
    "normal_product": [
        (1.5, -2, 1, 0.8, 0.2),
        (0.1, 0.3, 2, 1, -0.7),
        (1000, 900, 1, 1, 0.5),
        (0.5, 1000, 1, 1, 0.9999),
        (-3, 1, 1, 1, -0.9999),
    ],
    "genlogistic_sum": [
        (2, 3, 4),
        (0.7, 0.2, 1),
        (0.05, 0.06, 0.5),
        (0.05, 1000, 0.5),
        (1000, 0.05, 1e5),
        (1000, 999, 1e5),
        (900, 1000, 0.5),
    ],
    "three_param_lognormal": [(0.001,), (0.6,), (10,)],
}
ROUTES = "alone", "own parameters", "narrow table", "wide table"
_STEP = 2.0**-36  # relative


def derivatives(family, shapes, x, upper):
    arguments, rows = [*map(float, shapes), x], []
    for k in [-1, *range(len(shapes))]:
        ends = [arguments[k] + side * _STEP * (abs(arguments[k]) or 1) for side in (1, -1)]
        ahead, behind = (
            getattr(exact, family)(*(end if j == k % len(arguments) else a for j, a in enumerate(arguments)))
            for end in ends
        )
        with mp.workdps(exact.DIGITS):
            rows.append([(ahead[j] - behind[j]) / (mp.mpf(ends[0]) - ends[1]) for j in (0, 1 + upper)])
    return [mp.nstr(value, 15) for column in zip(*rows) for value in column]


def write_table(family):
    dist, lines = getattr(lnstats, family), []
    for shapes in SHAPES[family]:
        for k, x in enumerate([*dist.ppf([1e-12, 0.3], *shapes), dist.isf(1e-12, *shapes)]):
            x = float(f"{x:.11g}")
            lines.append(",".join([*map(repr, (*shapes, x)), *derivatives(family, shapes, x, k == 2)]))
    (FOLDER / f"{family}_gradients.csv").write_text("\n".join(lines) + "\n")


def errors(family, route):
    """Map "logpdf" and "tail" to the errors of their derivatives, with a row for x and for each shape.

    An error is relative to the derivative. For a shape, a thousandth of the largest is added to that, where each
    is measured in its law's `units`.
    """
    table = np.loadtxt(FOLDER / f"{family.removeprefix('log_')}_gradients.csv", delimiter=",").T
    (*shapes, x), of_density, of_tail = np.split(table, 3)
    if family.startswith("log_"):
        of_density[0], of_tail[0], x = x * of_density[0] + 1, x * of_tail[0], np.log(x)
    dist, upper = getattr(lnstats, family), np.arange(len(x)) % 3 == 2
    units, out = np.abs(dist._law(*shapes).units()), {}

    def gradient(method):
        if route == "own parameters":
            return np.array(list(dist.gradient(method, x, *shapes).values())[:-2])
        crowd = {"alone": 0, "narrow table": 400, "wide table": 4000}[route]
        laws, found = {one: dist(*one) for one in zip(*shapes)}, []
        for point, one in zip(x, zip(*shapes)):
            found.append(
                [row[0] for row in laws[one].gradient(method, np.full(1 + crowd, point)).values()][:-2]
            )
        return np.transpose(found)

    for name, found, true in [
        ("logpdf", gradient("logpdf"), of_density),
        ("tail", np.where(upper, gradient("logsf"), gradient("logcdf")), of_tail),
    ]:
        sizes = np.abs(true)
        sizes[1:] += 1e-3 * (sizes[1:] * units).max(axis=0) / units
        out[name] = np.abs(found - true) / sizes
    return out


if __name__ == "__main__":
    for name in sys.argv[1:] or SHAPES:
        write_table(name)
