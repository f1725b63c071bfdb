"""Draw the manual's figures beside this script. The accuracy map draws its own."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lnstats
from lnstats import genlogistic_sum, log_lognormal_sum, lognormal_sum, normal_product, three_param_lognormal

DENSITIES = {
    "lognormal-sum": (
        (0.01, 8),
        (0.001, 1e5),
        [lognormal_sum(0, 0, 1, 1, rho) for rho in (-0.95, -0.5, 0, 1)],
    ),
    "log-lognormal-sum": (
        (-3, 6),
        (-12, 20),
        [log_lognormal_sum(*shapes) for shapes in ((0, 0, 1, 1, -0.9), (0, 0, 1, 1, 0.5), (0, 0, 0.4, 3, 0))],
    ),
    "normal-product": (
        (-4, 12),
        (-40, 80),
        [
            normal_product(*shapes)
            for shapes in ((0, 0, 1, 1, 0), (1, 2, 1, 1, 0), (2, 2, 1, 1, -0.8), (3, 2, 0.5, 0.5, 0))
        ],
    ),
    "genlogistic-sum": (
        (-14, 10),
        (-60, 50),
        [genlogistic_sum(*shapes) for shapes in ((1, 1, 1), (1, 1, 4), (0.5, 3, 2), (4, 2, 3))],
    ),
    "lognormal-mixture": (
        (0.05, 12),
        (0.02, 500),
        [
            lnstats.lognormal_mixture(*shapes)
            for shapes in ((0, 1.7, 0.4, 0.3, 0.4), (0, 1, 0.4, 0.4, 0.5), (1, 1, 0.2, 1, 0.5))
        ],
    ),
    "three-param-lognormal": (
        (0.5, 6),
        (0.8, 1e4),
        [three_param_lognormal(s, loc=1) for s in (0.25, 0.5, 1)],
    ),
}
APPROXIMATED = [
    (lognormal_sum(0, 0, 1, 1, 0), ("fenton_wilkinson", "schwartz_yeh", "shifted_lognormal", "edgeworth")),
    (normal_product(4, 4, 1, 1, 0), ("normal", "pearson3", "gram_charlier")),
    (genlogistic_sum(2, 4, 3), ("normal", "student_t", "normal_logistic", "genlogistic")),
]


def save(picture, name):
    picture.savefig(Path(__file__).parent / f"{name}.png", dpi=90)
    plt.close(picture)


def densities(name, body, tails, dists):
    picture, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    positive = tails[0] > 0
    near, far = np.linspace(*body, 1200), (np.geomspace if positive else np.linspace)(*tails, 1200)
    for dist in dists:
        left.plot(near, dist.pdf(near), label=str(dist).removeprefix(dist.dist.name))
        right.semilogy(far, np.minimum(dist.cdf(far), dist.sf(far)))
    left.set(title=dists[0].dist.name, xlabel="x", ylabel="density", ylim=(0, None))
    left.legend(title=f"({dists[0].dist.shapes})", fontsize=8, title_fontsize=8)
    right.set(
        title="the smaller of cdf and sf", xlabel="x", xscale="log" if positive else "linear", ylim=(1e-20, 1)
    )
    save(picture, name)


def approximations():
    picture, panels = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
    p = 1 / (1 + np.exp(np.linspace(11.5, -11.5, 600)))
    for axes, (exact, methods) in zip(panels, APPROXIMATED):
        x = exact.ppf(p)
        for method in methods:
            rough = exact.approx(method)
            axes.plot(p, np.where(p < 0.5, rough.cdf(x) / p, rough.sf(x) / (1 - p)), label=method)
        axes.axhline(1, color="black", linewidth=0.6)
        axes.set(title=str(exact), xscale="logit", yscale="log", ylim=(0.03, 30), xlabel="exact cdf")
        axes.set_xticks([1e-4, 0.01, 0.5, 0.99, 0.9999], ["0.0001", "0.01", "0.5", "0.99", "0.9999"])
        axes.minorticks_off()
        axes.legend(fontsize=8, loc="upper center")
    panels[0].set_ylabel("approximate tail / exact tail")
    save(picture, "approximations")


def overview():
    picture, (left, right) = plt.subplots(1, 2, figsize=(10, 3.1), layout="constrained")
    total, x = lognormal_sum(0, 0, 1, 2, 0), np.geomspace(1e-4, 1e5, 600)
    for dist, label, style in (
        (total, "exact", "k-"),
        (total.approx("fenton_wilkinson"), "Fenton-Wilkinson", "--"),
        (total.approx("schwartz_yeh"), "Schwartz-Yeh", "--"),
    ):
        left.loglog(x, np.minimum(dist.cdf(x), dist.sf(x)), style, label=label)
    left.set(
        title="Both tails of a sum of two lognormals", xlabel="x", ylabel="Smaller tail", ylim=(1e-10, 1)
    )
    left.legend(loc="lower center", fontsize=9)
    values = three_param_lognormal.rvs(0.9, scale=2, size=30, random_state=4)
    data = lnstats.Censored.left(np.maximum(values, 1), values < 1)
    lnstats.fit(three_param_lognormal, data, floc=0).plot("probability", ax=right, band=True)
    right.set_title("A fit with non-detects, and its limits")
    right.legend(loc="lower right")
    save(picture, "overview")


def fit_plots():
    data = three_param_lognormal.rvs(0.6, loc=10, scale=3, size=120, random_state=3)
    result = lnstats.fit(three_param_lognormal, data)
    picture, panels = plt.subplots(2, 3, figsize=(12, 6.6), layout="constrained")
    for axes, kind in zip(panels.flat, ("histogram", "cdf", "qq", "probability", "return_level", "profile")):
        result.plot(kind, ax=axes, band=kind in ("cdf", "probability", "return_level"))
    save(picture, "fit-plots")


def flood_study():
    early, gauged = np.split(
        three_param_lognormal.from_log(8.8, 0.55, 1500).rvs(160, random_state=2).round(-1), [100]
    )
    peaks = [peak if peak >= 5000 else "<5000" for peak in gauged]
    peaks += [peak if peak >= 20_000 else "<20000" for peak in early]
    save(lnstats.fit(three_param_lognormal, peaks).plot("return_level", band=True).figure, "flood-study")


def regression_plots():
    rng = np.random.default_rng(1)
    x = rng.normal(size=80)
    y = rng.lognormal(1 + 0.7 * x, 0.6)
    result = lnstats.regress(lnstats.Censored.left(np.maximum(y, 1.2), y < 1.2), x)
    save(result.plot()[0].figure, "regression-plots")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lnstats.ApproximationWarning)
    for figure_name, settings in DENSITIES.items():
        densities(figure_name, *settings)
    approximations()
    overview()
    fit_plots()
    flood_study()
    regression_plots()
