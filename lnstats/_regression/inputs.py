"""What a regression is asked: its family and its data, checked and without the missing rows."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import CensoredData

from lnstats._base.checks import (
    NotNumericError,
    UnfittableError,
    choice,
    in_full,
    in_order,
    mask_of,
    number,
    real,
    within,
)
from lnstats._base.types import Array, Values
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.columns import Column, Columns, design_of, index_of, read_column, split_columns
from lnstats._data.containers import Binned
from lnstats._data.intake import read_data, row_labels, warn_of_proportions
from lnstats._data.observations import Observations
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.driver import family_to_fit, recipe_of
from lnstats._fitting.request import Request, parameters_of, read_request, spellings_of
from lnstats._laws.parameter import STANDARD
from lnstats._regression.basis import Basis

# The family of a regression's response: which parameter the covariates move, and which are fixed.


class Response(NamedTuple):
    """`dist` is None if the caller named no family. A fixed value is a number, or has one for each row."""

    dist: Any
    on: str
    fixed: dict[str, Values]

    @classmethod
    def read(cls, dist: Any, on: Any, options: dict[str, Any]) -> "Response":
        """Fixed values are left as they were given."""
        family = three_param_lognormal if dist is None else family_to_fit(dist, three_param_lognormal)
        absorbs_scale = recipe_of(family).absorber(Request((), {}), "scale")
        usual = "scale" if family.a >= 0 or absorbs_scale else "loc"
        on, fixed = choice(usual if on is None else on, "on", ("scale", "loc")), by_name(family, options)
        if np.ndim(fixed.get(on, 0.0)):
            raise ValueError(
                f"The covariates move {on}, so `f{on}` must be one number. Pass each row's as `offset`."
            )
        return cls(None if dist is None and on == "scale" and not fixed else family, on, fixed)

    @property
    def family(self) -> Any:
        return three_param_lognormal if self.dist is None else self.dist

    @property
    def lognormal(self) -> bool:
        """Whether the logs are normal with a linear mean, and nothing else is fixed but a threshold."""
        plain = self.on == "scale" and self.fixed.keys() <= {"loc"} and not self.by_row
        return plain and type(self.family) is type(three_param_lognormal)

    @property
    def by_row(self) -> dict[str, Array]:
        return {name: values for name, values in self.fixed.items() if np.ndim(values)}

    def checked(self, name: str, values: Any) -> Values:
        """Return values of a fixed parameter that lie in its domain."""
        return within(values, f"f{name}", parameters_of(self.family)[name].domain)

    def take(self, rows: Array) -> "Response":
        return self._replace(fixed=self.fixed | {name: values[rows] for name, values in self.by_row.items()})

    def request(self, method: str) -> Request:
        """Return that for the law of a typical row. What the covariates move is held only if shapes replace it."""
        recipe, on = recipe_of(self.family), self.on
        typical = {
            f"f{name}": np.quantile(values, 0.5, method="lower") for name, values in self.fixed.items()
        }
        methods = tuple(name for name in recipe.methods if name in ("mle", "penalized"))
        options = ({"floc": 0.0} if on == "scale" else {}) | typical | {"method": method}
        request = replace(recipe.complete(read_request(self.family, methods, (), options)), of_residuals=True)
        if on in self.fixed:
            return request
        free = replace(request, fixed={name: value for name, value in request.fixed.items() if name != on})
        return free.holding({on: STANDARD[on]}) if recipe.absorber(free, on) else free


def by_name(family: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the values of keywords such as `floc`, by the names of their parameters."""
    names, fixed = spellings_of(tuple(parameters_of(family))), dict[str, Any]()
    for key, value in options.items():
        if key not in names:
            known = ", ".join("f" + name for name in parameters_of(family))
            raise TypeError(f"Unknown argument: {key}. To fix a parameter of {family.name}, use {known}.")
        if value is not None and fixed.setdefault(names[key], value) is not value:
            raise ValueError(f"`{names[key]}` is fixed more than once. Keep one of its keywords.")
    return fixed


# The data, the covariates and the options.

_INTERCEPT = re.compile(r"\(?intercept\)?|const(ant)?|ones?|[xz]?\d+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Inputs:
    """`sigma` is None if the deviation is one parameter, and `threshold` if it is to be estimated."""

    data: Observations
    mean: Columns
    sigma: Columns | None
    groups: Column | None
    threshold: float | None
    method: str
    response: Response
    offset: Array | None = None
    #: Whether each of the caller's rows is among the `data`; None if all are.
    kept: Array | None = None

    def bases(self) -> tuple[Basis, Basis]:
        """Return those of X and of sigma."""
        weights = self.data.frequencies
        return Basis.of(self.mean, weights, "X"), Basis.of(self.sigma or {}, weights, "sigma")

    def resample(self, source: Array, data: Observations) -> "Inputs":
        """Return other observations, each with all else that one of these rows has, unless they cannot be fitted."""

        def taken(table: Columns) -> Columns:
            return {name: column.take(source) for name, column in table.items()}

        other = replace(
            self,
            data=data,
            mean=taken(self.mean),
            sigma=self.sigma and taken(self.sigma),
            groups=self.groups and self.groups.take(source),
            response=self.response.take(source),
            offset=None if self.offset is None else self.offset[source],
            kept=None,
        )
        _refuse_data(other)
        return other


def read_inputs(
    y: Any,
    table: Any,
    sigma: Any,
    groups: Any,
    threshold: Any,
    method: Any,
    weights: Any,
    truncation: Any,
    nan_policy: Any,
    response: Response,
    offset: Any,
) -> Inputs:
    """Read the arguments of `regress`."""
    omit = choice(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    index = row_labels(y)[:1] or index_of(table, sigma, groups)
    batch = _read_response(y, weights, truncation, omit, index)
    kept, count = batch.frequencies[0] > 0, batch.low.shape[1]

    def read(cells: Any, title: str, categories: bool = False) -> Column:
        column = read_column(cells, title, index, categories)
        if len(column.values) != count:
            raise ValueError(f"{title} has {len(column.values)} rows, but `y` has {count}.")
        missing = kept & np.isnan(column.values)
        if not omit and missing.any():
            raise ValueError(
                f"{title} has {missing.sum()} missing value(s), the first in row {missing.argmax()}. Pass "
                'nan_policy="omit" to fit the other rows.'
            )
        if missing[kept].all():
            raise ValueError(f"{title} is missing in every row that is left. Drop that column.")
        kept[missing] = False
        return column

    def numbers(cells: Any, title: str) -> Array:
        if (column := read(cells if np.ndim(cells) else np.full(count, cells), title)).levels is not None:
            raise NotNumericError(f"{title} must be numbers, but holds {column.levels[0]!r:.60}.")
        return column.values.copy()

    tables = [
        {
            key: read(cells, f"Column {key!r} of `{name}`")
            for key, cells in split_columns(given, name, prefix).items()
        }
        for given, name, prefix in ((table, "X", "x"), (sigma, "sigma", "z"))
    ]
    labels = None if groups is None else read(groups, "`groups`", categories=True)
    offset = None if offset is None else numbers(offset, "`offset`")
    fixed = {
        name: numbers(values, f"`f{name}`") if np.ndim(values) else values
        for name, values in response.fixed.items()
    }
    response = response._replace(fixed=fixed).take(kept)
    response = response._replace(
        fixed={name: response.checked(name, one) for name, one in response.fixed.items()}
    )
    mean, spread = ({key: column.take(kept) for key, column in one.items()} for one in tables)
    _review_intercept(mean, table, "X")
    _review_intercept(spread, sigma, "sigma")
    inputs = Inputs(
        batch.take(0).take(kept),
        mean,
        None if sigma is None else spread,
        labels and labels.take(kept),
        None if threshold is None else number(threshold, "threshold"),
        choice(method, "method", ("auto", "mle", "reml", "penalized")),
        response,
        None if offset is None else offset[kept],
        None if kept.all() else kept,
    )
    if not response.lognormal:
        _refuse_lognormal_options(inputs)
    else:
        inputs = _for_lognormal(inputs)
    _refuse_pairs(inputs)
    _refuse_data(inputs)
    return inputs


def _review_intercept(table: Columns, given: Any, name: str) -> None:
    """Every model has one: a constant column if there is any, and else one that is added."""
    constant = [key for key, column in table.items() if column.levels is None and not np.ptp(column.values)]
    if not constant and design_of(given):
        warn(
            f"The design matrix `{name}` has no intercept, but one is always fitted, and has been added. Leave "
            '"0 +" or "- 1" out of its formula.',
            FitWarning,
        )
    if len(constant) != 1 or len(table[constant[0]].values) == 1:  # several are collinear
        return
    if (value := table[constant[0]].values[0]) and not (value == 1 and _INTERCEPT.fullmatch(constant[0])):
        warn(
            f"Column {constant[0]!r} of `{name}` is always {value:g}, so it stands for the intercept, and its "
            'coefficient is no effect of its own. Drop it, or make it a column of ones called "Intercept".',
            FitWarning,
        )


def _read_response(y: Any, weights: Any, truncation: Any, omit: bool, index: list[Array]) -> Observations:
    if isinstance(y, CensoredData | Binned):
        raise ValueError(
            f"{type(y).__name__} has no rows to match with covariates. Pass lnstats.Censored, which keeps them."
        )
    if weights is not None:
        weights = in_order(weights, index, "weights")
        if omit:
            weights = np.ma.masked_where(
                np.isnan(values := real(weights, "weights")) | mask_of(weights), values
            )
    if isinstance(truncation, tuple | list):
        truncation = tuple(in_order(end, index, "truncation") for end in truncation)
    batch, layout = read_data(
        y, weights, truncation, nan_policy="omit" if omit else "raise", axis=0, name="y"
    )
    warn_of_proportions(batch)
    if len(batch.low) > 1:
        raise ValueError(f"`y` must be one column, but has shape {(batch.low.shape[1], *layout)}.")
    return batch


def _refuse_lognormal_options(inputs: Inputs) -> None:
    given = {
        "`sigma`": inputs.sigma is not None,
        "`groups`": inputs.groups is not None,
        "`threshold`": inputs.threshold != 0,
        'method="reml"': inputs.method == "reml",
    }
    for option in filter(given.get, given):
        raise ValueError(
            f"{option} serves only the lognormal, with covariates on its scale and no `fs` or `fscale`. Leave it out "
            "for this model: groups can go in `X` as categories, and `floc` fixes a threshold."
        )


def _for_lognormal(inputs: Inputs) -> Inputs:
    """It has no penalty, and `floc` is another name for its threshold."""
    if "loc" in inputs.response.fixed and inputs.threshold != 0:
        raise ValueError("`floc` and `threshold` are the same parameter. Keep one of them.")
    method = choice(inputs.method.replace("auto", "mle"), "method", ("auto", "mle", "reml"))
    return replace(inputs, method=method, threshold=inputs.response.fixed.get("loc", inputs.threshold))


def _refuse_pairs(inputs: Inputs) -> None:
    if inputs.offset is not None and inputs.threshold is None:
        raise ValueError(
            "`offset` cannot combine with threshold=None, since the logs to which it is added change with the "
            "threshold. Give the threshold, or put the offset in `X`."
        )
    if inputs.method == "reml" and not inputs.data.complete:
        raise ValueError('method="reml" cannot combine with censoring or `truncation`. Use method="mle".')
    if inputs.method == "reml" and inputs.threshold is None:
        raise ValueError(
            'method="reml" cannot combine with threshold=None, since restricted likelihoods on different scales do not '
            'compare. Use method="mle", or give the threshold.'
        )
    if inputs.groups is not None and inputs.data.truncated:
        raise ValueError(
            "`groups` cannot combine with `truncation`: that also selects which groups are seen, in a way that the "
            "rows do not show. Put the groups in `X`, as categories."
        )


def _refuse_data(inputs: Inputs) -> None:
    data, threshold = inputs.data, inputs.threshold
    if inputs.response.lognormal and threshold is not None and data.ceiling <= threshold:
        raise UnfittableError(
            f"`threshold={in_full(threshold)}` must lie below all of `y`, but the smallest value is "
            f"{in_full(data.ceiling)}. Pass threshold=None to estimate it, or pass values under a detection limit as "
            "censored, with lnstats.Censored.left."
        )
    if np.isinf(data.low).all() or np.isinf(data.high).all():
        raise UnfittableError("Every row of `y` is censored on the same side, so nothing can be estimated.")
    if inputs.groups is not None:
        sizes = np.bincount(inputs.groups.values.astype(np.intp), data.frequencies)
        if len(sizes) < 2 or len(sizes) == len(data.low):
            raise UnfittableError(
                f"`groups` has {len(sizes)} group(s) for {len(data.low)} rows. The variances between and within groups "
                "need two groups or more, and one with several rows."
            )
