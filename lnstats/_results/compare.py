"""Tests of fit as a user calls them: of one model, or of several side by side."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import stats

from lnstats._base.checks import UnfittableError, UntestableError, figures, whole
from lnstats._base.scipy_private import AnyFrozen
from lnstats._base.storage import added_attributes, restores, stored
from lnstats._base.warnings import guarded, held_warnings
from lnstats._data.intake import DATA_OPTIONS, read_data
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.request import Options
from lnstats._fitting.review import report
from lnstats._fitting.scipy_recipe import NormalRecipe
from lnstats._fitting.simulation import MOST_RESAMPLES
from lnstats._goodness.bootstrap import TITLES, GoodnessOfFitResult, Test
from lnstats._limits.resampled import RESAMPLING_OPTIONS
from lnstats._results.fit_result import FitResult, fit_or_accept
from lnstats._results.result import aligned, customary, note

TestOfFit = GoodnessOfFitResult[FitResult[AnyFrozen, Any]]


def goodness_of_fit(
    dist: Any,
    data: Any,
    *,
    statistic: str = "ad",
    n_mc_samples: int | None = None,
    rng: Any = None,
    resolution: float | None = None,
    bins: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
    **fixed: Any,
) -> TestOfFit:
    """Test whether data could have come from a family, by a bootstrap that refits every resample.

    Parameters
    ----------
    dist : family or frozen distribution
        A family, of lnstats or of SciPy, is fitted to the data. A frozen distribution is tested as it is.
    data : array_like, Censored, Binned or scipy.stats.CensoredData
        Any censoring is repeated in the resamples, on the assumption that it is unrelated to the values.
    statistic : {"ad", "ks", "cvm", "filliben", "sw", "chi2"}, optional
        Anderson-Darling, Kolmogorov-Smirnov, Cramer-von Mises, the probability plot's correlation,
        Shapiro-Wilk on the normal scores, or Pearson's chi-square.
    n_mc_samples : int, optional
        The number of resamples: by default 1999, and down to 99 where refits are costly.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same result, whatever `workers` is.
    resolution : float, optional
        The step to which the data were rounded. Resamples are rounded alike.
    bins : int or array_like, optional
        For "chi2": the number of classes before merging, or edges, which are used unmerged.
    workers : int or map-like callable, optional
        A number of processes (-1 for all cores), or a callable used as ``workers(function, tasks)``.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after a few seconds, if tqdm is installed.
    **fixed
        The keywords of `fit`, such as ``floc=0``, `method` or `weights`. Resamples are fitted with them too.

    Returns
    -------
    GoodnessOfFitResult

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> x = np.random.default_rng(0).uniform(1, 2, 200)
    >>> test = lnstats.goodness_of_fit(lnstats.three_param_lognormal, x, floc=0, rng=1)
    >>> test.pvalue < 0.01
    True
    """
    test = Test(statistic, resolution, bins, n_mc_samples, rng, workers, progress)
    with guarded():
        fitted = fit_or_accept(dist, data, fixed)
        report([fitted.outcome], ())
        return test.of(FitResult(fitted))


# Several models side by side; by default Schwarz's: the normal, and the lognormal without and with a threshold.

_MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "normal": (stats.norm, {}),
    "two-parameter lognormal": (three_param_lognormal, {"floc": 0.0}),
    "three-parameter lognormal": (three_param_lognormal, {}),
}


@restores("comparison")
class Comparison(Mapping[str, TestOfFit]):
    """What `compare` returns: a mapping from each model's name to its test. Print it for the table.

    Attributes
    ----------
    best : str
        The name of the model with the lowest AIC.
    rows : list of dict
        The table, ready for ``pandas.DataFrame``: model, params, loglik, aic, bic, pvalue and note.
    skipped : dict
        Why any model could not be fitted or tested. Such a model has no test, and NaN for what it lacks in `rows`.
    fits : dict
        For each model its `FitResult`, tested or not; None if it could not be fitted.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> comparison = lnstats.compare(50 + np.random.default_rng(0).lognormal(0, 0.8, 100), rng=1)
    >>> comparison["normal"].pvalue < 0.01
    True
    """

    __module__ = "lnstats"

    def __init__(
        self,
        tests: dict[str, TestOfFit],
        skipped: dict[str, str],
        fits: dict[str, FitResult[Any, Any] | None],
    ) -> None:
        self._tests, self.skipped, self.fits = tests, skipped, fits

    def __getitem__(self, model: str) -> TestOfFit:
        return self._tests[model]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    @property
    def best(self) -> str:
        aics = {model: result.aic for model, result in self.fits.items() if result is not None}
        return min(aics, key=aics.__getitem__)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [{"model": model, **self._row(model)} for model in self.fits]

    def _row(self, model: str) -> dict[str, Any]:
        result, reason = self.fits[model], self.skipped.get(model, "")
        if result is None:
            return {"params": {}, **dict.fromkeys(("loglik", "aic", "bic", "pvalue"), np.nan), "note": reason}
        fit, pvalue = result._fit, self[model].pvalue if model in self else np.nan
        params = customary(fit) or dict(fit.params)
        if fit.problem.recipe is NormalRecipe:
            params = dict(zip(("mean", "std"), params.values()))
        criteria = {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic, "pvalue": pvalue}
        return {"params": params, **criteria, "note": f"{fit.outcome.message} {reason}".strip()}

    def __reduce__(self) -> tuple[Any, ...]:
        extra = added_attributes(self, "_tests", "skipped", "fits")
        return stored("comparison", self._tests, self.skipped, self.fits, extra=extra)

    def __repr__(self) -> str:
        best = self.fits[self.best]
        assert best is not None
        spread = best._fit.problem.summary.std
        lines = [["model", "parameters", "AIC", "BIC", "p-value"]]
        notes = []
        for row in self.rows:
            params = ", ".join(
                f"{name}={figures(value, spread * (name in ('mean', 'threshold', 'loc')), 4)}"
                for name, value in row["params"].items()
            )
            criteria = (
                format(row[key], form) for key, form in (("aic", ".2f"), ("bic", ".2f"), ("pvalue", ".3g"))
            )
            lines.append(
                [str(row["model"]), params or "not fitted", *(cell.replace("nan", "-") for cell in criteria)]
            )
            notes += note(f"Note on the {row['model']}: {row['note']}") if row["note"] else []
        footer = f"Lowest AIC: {self.best}."
        if tests := list(self.values()):
            counts = sorted({len(test.null_distribution) for test in tests})
            shown = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
            footer += f" P-values: {TITLES[tests[0].statistic_name]}, {shown} refitted resamples."
        else:
            lines = [line[:-1] for line in lines]
        return "\n".join([*aligned(lines, left=2), footer, *notes])


def compare(
    data: Any,
    *,
    models: Mapping[str, Any] | Iterable[Any] | None = None,
    weights: Any = None,
    truncation: Any = None,
    nan_policy: str = "raise",
    **options: Any,
) -> Comparison:
    """Fit and test several models, side by side.

    Parameters
    ----------
    data : array_like, Censored, Binned or scipy.stats.CensoredData
        The observations.
    models : list or dict, optional
        Families, or pairs of a family and the options of its `fit`, as in
        ``[scipy.stats.genextreme, (scipy.stats.gamma, {"floc": 0})]``. A dict gives them names of your own. By default
        the normal, and the two-parameter and the three-parameter lognormal.
    weights, truncation, nan_policy : optional
        As in `fit`.
    **options
        `statistic`, `n_mc_samples`, `rng`, `resolution`, `bins`, `workers` and `progress`, as in
        `goodness_of_fit`. Binned data are by default tested by "chi2". With ``n_mc_samples=0`` the models are only
        fitted and ranked, which is far quicker.

    Returns
    -------
    Comparison
        Its notes hold what a single fit would warn of, and why any model could not be fitted or tested.

    Examples
    --------
    >>> import numpy as np, lnstats
    >>> lnstats.compare(50 + np.random.default_rng(0).lognormal(0, 0.8, 100), rng=1).best
    'three-parameter lognormal'
    """
    if unknown := [
        key for key in options if key not in ("statistic", "resolution", "bins", *RESAMPLING_OPTIONS)
    ]:
        raise TypeError(f"Unknown arguments: {', '.join(unknown)}. To fix parameters, use `models`.")
    data = list(data) if isinstance(data, Iterator) else data
    about_data = {"weights": weights, "truncation": truncation, "nan_policy": nan_policy}
    with held_warnings():  # each fit gives them
        sample = read_data(data, **about_data)[0].sample(0)
    count = options.pop("n_mc_samples", None)
    tested = count is None or whole(count, "n_mc_samples", 0, MOST_RESAMPLES) > 0
    test = Test(
        **{"statistic": "ad" if sample.edges is None else "chi2", **options}, n_mc_samples=count or None
    )
    found = Comparison({}, {}, {})
    with guarded():
        for model, (family, fixed) in _read_models(_MODELS if models is None else models).items():
            found.fits[model] = None
            if models is None and fixed and sample.ceiling <= 0:
                found.skipped[model] = (
                    f"It needs positive data, but the smallest value is {sample.ceiling:g}."
                )
                continue
            try:
                fitted = fit_or_accept(family, data, about_data | fixed)
                if fitted.outcome.refused:
                    raise UnfittableError(fitted.outcome.warning)
                result: FitResult[Any, Any] = FitResult(fitted)
                found.fits[model] = result
                if tested:
                    found._tests[model] = test.of(result)
            except (UnfittableError, UntestableError) as error:
                found.skipped[model] = str(error)
    if not any(found.fits.values()):
        raise ValueError(next(iter(found.skipped.values())))
    return found


def _read_models(models: Any) -> dict[str, tuple[Any, Options]]:
    """Those of a list are named by their families and options."""
    listed = isinstance(models, Iterable) and not isinstance(models, Mapping | str)
    given: Any = dict(enumerate(models)) if listed else models
    if not isinstance(given, Mapping) or not given:
        raise TypeError(
            "`models` must list families or map names to them, as in [scipy.stats.gamma] or "
            f'{{"gamma": scipy.stats.gamma}}, not {models!r:.60}.'
        )
    pairs = {name: _read_model(name, model) for name, model in given.items()}
    if not listed:
        return pairs
    names = [_name_of(*pair) for pair in pairs.values()]
    if len(set(names)) < len(names):
        raise ValueError(
            f"`models` lists {max(names, key=names.count)} twice. To keep both, name them in a dict."
        )
    return dict(zip(names, pairs.values()))


def _read_model(name: Any, model: Any) -> tuple[Any, Options]:
    pair = tuple(model) if isinstance(model, tuple | list) else (model, {})
    if len(pair) != 2 or not isinstance(pair[1], Mapping):
        raise TypeError(f"The model {name!r} must be a family, or a pair of a family and a dict of options.")
    if shared := [key for key in pair[1] if key in DATA_OPTIONS]:
        raise TypeError(
            f"The model {name!r} has its own `{shared[0]}`, but models compare only on the same data."
        )
    return pair[0], dict(pair[1])


def _name_of(family: Any, options: Options) -> str:
    name = getattr(family, "name", repr(family))
    shown = ", ".join(f"{key}={value}" for key, value in options.items())
    return f"{name}({shown})" if shown else name
