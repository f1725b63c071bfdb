"""Schwarz's procedure in one call: the normal, then the lognormal without and with a threshold."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.storage import added_attributes, restores, stored
from lnstats._base.warnings import held_warnings, pass_on
from lnstats._data.intake import read_data
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._inference.fit_result import record_of
from lnstats._inference.goodness import TITLES, GoodnessOfFitResult, goodness_of_fit
from lnstats._inference.printing import aligned, figures, note
from lnstats._inference.resampling import RESAMPLING_OPTIONS

_MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "normal": (stats.norm, {}),
    "two-parameter lognormal": (three_param_lognormal, {"floc": 0.0}),
    "three-parameter lognormal": (three_param_lognormal, {}),
}


@restores("comparison")
class Comparison(Mapping[str, GoodnessOfFitResult]):
    """What `compare` returns: a mapping from each model's name to its test. Print it for the table.

    Attributes
    ----------
    best : str
        The name of the model with the lowest AIC.
    rows : list of dict
        The table, ready for ``pandas.DataFrame``: model, params, loglik, aic, bic, pvalue and note.
    skipped : dict
        Why any model could not be fitted or tested. Such a model has NaN in `rows`, and no test.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> comparison = lnstats.compare(50 + np.random.default_rng(0).lognormal(0, 0.8, 100), rng=1)
    >>> comparison["normal"].pvalue < 0.01
    True
    """

    __module__ = "lnstats"

    def __init__(self, tests: dict[str, GoodnessOfFitResult], skipped: dict[str, str]) -> None:
        self._tests, self.skipped = tests, skipped

    def __getitem__(self, model: str) -> GoodnessOfFitResult:
        return self._tests[model]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    @property
    def best(self) -> str:
        return min(self, key=lambda model: self[model].fit_result.aic)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [{"model": model, **self._row(model)} for model in _MODELS]

    def _row(self, model: str) -> dict[str, Any]:
        if model not in self:
            return {
                "params": {},
                **dict.fromkeys(("loglik", "aic", "bic", "pvalue"), np.nan),
                "note": self.skipped[model],
            }
        fit = record_of(self[model].fit_result)
        params = fit.customary or dict(zip(("mean", "std"), fit.params))
        scores = {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic, "pvalue": self[model].pvalue}
        return {"params": params, **scores, "note": fit.outcome.message}

    def __reduce__(self) -> tuple[Any, ...]:
        return stored(
            "comparison", self._tests, self.skipped, extra=added_attributes(self, "_tests", "skipped")
        )

    def __repr__(self) -> str:
        test = self[self.best]
        lines, notes = [["model", "parameters", "AIC", "BIC", "p-value"]], []
        for row in self.rows:
            params = ", ".join(
                f"{name}={figures(value, test.fit_result.dist.std() * (name in ('mean', 'threshold')), 4)}"
                for name, value in row["params"].items()
            )
            scores = [f"{row['aic']:.2f}", f"{row['bic']:.2f}", f"{row['pvalue']:.3g}"]
            lines.append([row["model"], params or "not fitted", *(scores if params else ["-"] * 3)])
            notes += note(f"Note on the {row['model']}: {row['note']}") if row["note"] else []
        footer = (
            f"Lowest AIC: {self.best}. P-values: {TITLES[test.statistic_name]}, "
            f"{len(test.null_distribution)} refitted resamples."
        )
        return "\n".join([*aligned(lines, left=2), footer, *notes])


def compare(
    data: Any, *, weights: Any = None, truncation: Any = None, nan_policy: str = "raise", **options: Any
) -> Comparison:
    """Fit and test the normal, the two-parameter and the three-parameter lognormal, side by side.

    Parameters
    ----------
    data : array_like, Censored, Binned or scipy.stats.CensoredData
        The observations. If any is 0 or less, the two-parameter lognormal is left out, with a note.
    weights, truncation, nan_policy : optional
        As in `fit`.
    **options
        `statistic`, `n_mc_samples`, `rng`, `resolution`, `bins`, `workers` and `progress`, as in
        `goodness_of_fit`. Binned data are tested by "chi2".

    Returns
    -------
    Comparison
        What a single fit would warn of stands in its notes.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> lnstats.compare(50 + np.random.default_rng(0).lognormal(0, 0.8, 100), rng=1).best
    'three-parameter lognormal'
    """
    known = ("statistic", "resolution", "bins", *RESAMPLING_OPTIONS)
    if unknown := [key for key in options if key not in known]:
        raise TypeError(f"Unknown arguments: {', '.join(unknown)}. To fix parameters, use goodness_of_fit.")
    data = list(data) if isinstance(data, Iterator) else data
    with held_warnings():  # each test gives them
        sample = read_data(data, weights, truncation, nan_policy=nan_policy)[0].sample(0)
    options = {"statistic": "ad" if sample.edges is None else "chi2", **options}
    options |= {"weights": weights, "truncation": truncation, "nan_policy": nan_policy}
    tests: dict[str, GoodnessOfFitResult] = {}
    skipped = {}
    with held_warnings() as held:
        for model, (family, fixed) in _MODELS.items():
            if fixed and sample.ceiling <= 0:
                skipped[model] = f"It needs positive data, but the smallest value is {sample.ceiling:g}."
                continue
            try:
                tests[model] = goodness_of_fit(family, data, **options, **fixed)
            except ValueError as error:
                # What even the normal refuses is a fault of the data or the arguments.
                if not tests:
                    raise
                skipped[model] = str(error)
    noted = {test.fit_result.message for test in tests.values()}
    pass_on([entry for entry in held if entry[0] not in noted])
    return Comparison(tests, skipped)
