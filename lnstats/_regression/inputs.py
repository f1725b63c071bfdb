"""What a regression is asked, checked and without its missing rows; and new rows, coded in the same way."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import CensoredData

from lnstats._base.checks import UnfittableError, choice, number, real
from lnstats._base.labels import in_order, labels_of
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.columns import Column, Table, coded_alike, design_of, index_of, read_column, split_columns
from lnstats._data.containers import Binned, row_labels
from lnstats._data.intake import read_data, warn_of_shares
from lnstats._data.observations import Observations
from lnstats._regression.basis import Basis
from lnstats._regression.problem import Problem

_INTERCEPT = re.compile(r"\(?intercept\)?|const(ant)?|ones?|[xz]?\d+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Inputs:
    """`sigma` is None if the deviation is one parameter, and `threshold` if it is to be estimated."""

    data: Observations
    mean: Table
    sigma: Table | None
    groups: Column | None
    threshold: float | None
    method: str

    def problem(self) -> Problem:
        weights = self.data.frequencies
        bases = Basis.of(self.mean, weights, "X"), Basis.of(self.sigma or {}, weights, "sigma")
        groups = None if self.groups is None else self.groups.values.astype(np.intp)
        data = self.data if self.threshold is None else self.data.opened(self.threshold)
        return Problem.of(data, *bases, groups, self.threshold)

    def new_rows(self, problem: Problem, table: Any, sigma: Any) -> tuple[Array, Array]:
        """Return the values of both bases for new rows, each along the last axis."""
        if sigma is not None and self.sigma is None:
            raise ValueError("This model has no covariates for sigma. Leave `sigma` out.")
        if isinstance(table, numbers.Real) and not (self.mean or self.sigma):
            raise ValueError(
                f"This model has no covariates, so `X` cannot be {table!r}. Leave it out or pass None, and give "
                "anything else by keyword, such as level=0.9."
            )
        index, given = index_of(table, sigma), _named(table, self.mean, "X", "x")
        spread = self._for_sigma(given) if sigma is None else _named(sigma, self.sigma or {}, "sigma", "z")
        tables = _alike(self.mean, given, "X", index), _alike(self.sigma or {}, spread, "sigma", index)
        lengths = {name: len(column.values) for one in tables for name, column in one.items()}
        sizes = lengths.values() or map(np.size, given.values())
        count = next((length for length in sizes if length != 1), 1)
        if odd := [name for name, length in lengths.items() if length not in (1, count)]:
            raise ValueError(f"Column {odd[0]!r} has {lengths[odd[0]]} rows, but another has {count}.")
        found = problem.mean.project(tables[0], count), problem.spread.project(tables[1], count)
        return (found[0][0], found[1][0]) if table is None and sigma is None else found

    def _for_sigma(self, given: dict[str, Any]) -> dict[str, Any]:
        """Find sigma's columns among the new X: by name, or else as a column of X that had the same cells."""
        found, spread = (
            {name: cells for name, cells in given.items() if name not in self.mean},
            self.sigma or {},
        )
        for (key, column), (name, other) in product(spread.items(), self.mean.items()):
            if (
                name in given
                and (key == name or key not in found)
                and np.array_equal(column.cells, other.cells)
            ):
                found[key] = given[name]
        return found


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

    tables = [
        {
            key: read(cells, f"Column {key!r} of `{name}`")
            for key, cells in split_columns(given, name, prefix).items()
        }
        for given, name, prefix in ((table, "X", "x"), (sigma, "sigma", "z"))
    ]
    labels = None if groups is None else read(groups, "`groups`", categories=True)
    mean, spread = ({key: column.take(kept) for key, column in one.items()} for one in tables)
    _review_intercept(mean, table, "X")
    _review_intercept(spread, sigma, "sigma")
    inputs = Inputs(
        batch.take(0).take(kept),
        mean,
        None if sigma is None else spread,
        labels and labels.take(kept),
        None if threshold is None else number(threshold, "threshold"),
        choice(method, "method", ("mle", "reml")),
    )
    _refuse_pairs(inputs)
    _refuse_data(inputs)
    return inputs


def _review_intercept(table: Table, given: Any, name: str) -> None:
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
                np.isnan(values := real(weights, "weights")) | np.ma.getmask(weights), values
            )
    if isinstance(truncation, tuple | list):
        truncation = tuple(in_order(end, index, "truncation") for end in truncation)
    batch, layout = read_data(
        y, weights, truncation, nan_policy="omit" if omit else "raise", axis=0, name="y"
    )
    warn_of_shares(batch)
    if len(batch.low) > 1:
        raise ValueError(f"`y` must be one column, but has shape {(batch.low.shape[1], *layout)}.")
    return batch


def _refuse_pairs(inputs: Inputs) -> None:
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
    if threshold is not None and data.ceiling <= threshold:
        raise UnfittableError(
            f"`threshold={threshold:g}` must lie below all of `y`, but the smallest value is {data.ceiling:g}. Pass "
            "threshold=None to estimate it, or pass values under a detection limit as censored, with "
            "lnstats.Censored.left."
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


def _named(table: Any, known: Table, name: str, prefix: str) -> dict[str, Any]:
    """Columns are matched by position if they have no names, or those of the fit had none."""
    labels = labels_of(table)
    if isinstance(table, numbers.Real | str):
        table = [table]
    elif len(labels) == 1 and set(known) & set(labels[0].tolist()):  # a row of a DataFrame
        table = dict(table)
    given = split_columns(table, name, prefix)

    def unnamed(columns: dict[str, Any]) -> bool:
        return list(columns) == [f"{prefix}{k}" for k in range(len(columns))]

    if not (known and given) or isinstance(table, Mapping):
        return given
    if not (unnamed(given) or (unnamed(known) and known.keys().isdisjoint(given))):
        return given
    varying = [key for key, column in known.items() if column.levels or np.ptp(column.values)]
    cells = list(given.values())
    if np.ndim(table) == 1 and len(varying) > 1:  # one row
        cells = [[cell] for cell in cells[0]]
    if len(cells) not in (len(known), len(varying)):
        raise ValueError(
            f"`{name}` has {len(cells)} column(s), but the fit had {len(known)}: {', '.join(known)}."
        )
    return dict(zip(known if len(cells) == len(known) else varying, cells))


def _alike(known: Table, given: dict[str, Any], name: str, index: list[Array]) -> Table:
    """A column that was constant may be left out, and cannot change."""
    found = {}
    for key, column in known.items():
        title, constant = f"Column {key!r} of `{name}`", not np.ptp(column.values)
        if key not in given and not constant:
            hint = (
                f"which have {', '.join(given) or 'no columns'}" if name == "X" else "so pass it in `sigma`"
            )
            raise ValueError(f"{title} is missing from the new rows, {hint}.")
        found[key] = (
            coded_alike(column, given[key], title, index)
            if key in given
            else column._replace(values=column.values[:1])
        )
        if constant and (found[key].values != column.values[0]).any():
            raise ValueError(
                f"{title} was always {column.values[0]:g} in the fit, so nothing is known of other values."
            )
    return found
