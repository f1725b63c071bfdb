"""The recipe for a cluster runs on a local one, and gives what one process does."""

import numpy as np
from scipy import stats

import lnstats
from tests.test_documentation import NEEDS_CLUSTER, ROOT, run_examples

PAGE = ROOT / "docs/recipes.md"


def test_the_recipe():
    text = PAGE.read_text(encoding="utf-8").replace("```", "\n")
    imports, recipe = text[: text.index("\n## ")], text[text.index(NEEDS_CLUSTER) :]
    run_examples(imports + recipe, PAGE)

    rain, family = (
        20 + np.random.default_rng(0).lognormal(3, 0.5, (50, 30, 40)),
        lnstats.three_param_lognormal,
    )
    assert f"(30, 40) {np.median(family.isf(0.01, *family.fit(rain, axis=0))):.1f}\n" in recipe
    alone = lnstats.goodness_of_fit(stats.genextreme, rain[:, 0, 0], n_mc_samples=99, rng=0)
    assert f"\n{alone.pvalue}\n" in recipe
