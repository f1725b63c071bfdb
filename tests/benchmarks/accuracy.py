"""Map the error over each family's stated range: ``python -m tests.benchmarks.accuracy [--seed N]``.

It prints Markdown and draws docs/figures/accuracy.png. With a seed it first computes new mpmath values at
other random parameters, which takes about a quarter of an hour, and leaves the figure alone.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tests import reference
from tests.benchmarks.measure import print_table
from tests.reference import gradients
from tests.reference.generate import write_table

GROUPS = {
    "pdf, logpdf": ("pdf", "logpdf"),
    "cdf, sf and logs": ("cdf", "logcdf", "sf", "logsf"),
    "ppf, isf": ("ppf", "isf"),
}
REGIONS = {
    "above 0.01": (0, 4.6),
    "to 1e-15": (4.6, 34.5),
    "to 1e-300": (34.5, 690),
    "past underflow": (690, np.inf),
}
FIGURE = Path(__file__).parents[2] / "docs/figures/accuracy.png"


def measure(family, folder):
    """Return each row's depth in the tail, and for each route each group's errors."""
    table = reference.load(family, folder)
    routes = {route: reference.errors(family, table, route) for route in reference.ROUTES}
    errors = {
        route: {group: np.fmax.reduce([found[m] for m in methods]) for group, methods in GROUPS.items()}
        for route, found in routes.items()
    }
    return -table[:, -2:].min(axis=1), errors


def rows(results):
    for family, (depth, errors) in results.items():
        for group in GROUPS:
            every = np.array([found[group] for found in errors.values()])
            cells = [every[:, (depth >= low) & (depth < high)] for low, high in REGIONS.values()]
            known = [cell[~np.isnan(cell)] for cell in cells]
            yield f"`{family}`", group, *(f"{c.max():.0e} / {c.mean():.0e}" if c.size else "" for c in known)


def gradient_rows():
    for family in reference.EVERY_FAMILY:
        found = {route: gradients.errors(family, route) for route in gradients.ROUTES}
        worst = (
            max(found[route][name].max() for route in routes)
            for routes in np.split(np.array(gradients.ROUTES), 2)
            for name in ("logpdf", "tail")
        )
        yield f"`{family}`", *(f"{error:.0e}" for error in worst)


def draw(results):
    picture, panels = plt.subplots(1, len(results), figsize=(14, 3.4), sharey=True, layout="constrained")
    for axes, (family, (depth, errors)) in zip(panels, results.items()):
        for route, label in (("cells", "tables"), ("kernel", "kernel")):
            worst = np.fmax.reduce(list(errors[route].values()))
            axes.loglog(
                depth / np.log(10), np.maximum(worst, 1e-17), ".", markersize=4, alpha=0.7, label=label
            )
        axes.axhline(1e-12, color="black", linestyle="--", linewidth=1, label="promised")
        axes.set(title=family, xlabel="-log10 of the smaller tail", ylim=(5e-18, 1e-11))
    panels[0].set_ylabel("error")
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    picture.savefig(FIGURE, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int)
    seed = parser.parse_args().seed
    with tempfile.TemporaryDirectory() as scratch:
        folder = reference.FOLDER if seed is None else Path(scratch)
        for family in () if seed is None else reference.FAMILIES:
            write_table(family, seed, folder)
        results = {family: measure(family, folder) for family in reference.EVERY_FAMILY}
    print_table(
        "Peak / mean error", ["Family", "Methods", *(f"Tail {name}" for name in REGIONS)], rows(results)
    )
    if seed is None:
        print_table(
            "Gradients",
            ["Family", "logpdf", "Tails", "logpdf, from tables", "Tails, from tables"],
            gradient_rows(),
        )
        draw(results)


if __name__ == "__main__":
    main()
