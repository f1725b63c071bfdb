"""Rows to predict for, coded as those of the fit were."""

import numbers
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import in_full, in_order, labels_of, within
from lnstats._base.types import Array
from lnstats._base.warnings import FitWarning, warn
from lnstats._data.columns import Columns, coded_alike, index_of, split_columns
from lnstats._regression.basis import Basis
from lnstats._regression.inputs import Inputs, by_name


class NewRows(NamedTuple):
    """Each row's values of the two bases, along a last axis; its offset; and the fixed parameters that are its own."""

    mean: Array
    spread: Array
    offset: Array
    fixed: dict[str, Array]

    @classmethod
    def fitted(cls, inputs: Inputs, bases: tuple[Basis, Basis]) -> "NewRows":
        """Return the rows of the fit itself."""
        mean, spread = (basis.columns.T for basis in bases)
        offset = np.zeros(len(mean)) if inputs.offset is None else inputs.offset
        return cls(mean, spread, offset, inputs.response.by_row)

    @classmethod
    def read(
        cls, inputs: Inputs, bases: tuple[Basis, Basis], table: Any, sigma: Any, known: dict[str, Any]
    ) -> "NewRows":
        """Take a caller's tables, and keywords for the offset and the fixed parameters. None gives no axis."""
        if sigma is not None and inputs.sigma is None:
            raise ValueError("This model has no covariates for sigma. Leave `sigma` out.")
        if isinstance(table, numbers.Real) and not (inputs.mean or inputs.sigma):
            raise ValueError(
                f"This model has no covariates, so `X` cannot be {table!r}. Leave it out or pass None, and give "
                "anything else by keyword, such as level=0.9."
            )
        index, given = index_of(table, sigma, known), _named(table, inputs.mean, "X", "x")
        spread = (
            _for_sigma(inputs, given) if sigma is None else _named(sigma, inputs.sigma or {}, "sigma", "z")
        )
        tables = _alike(inputs.mean, given, "X", index), _alike(inputs.sigma or {}, spread, "sigma", index)
        offset, fixed = _known(inputs, {key: in_order(values, index, key) for key, values in known.items()})
        lengths = {name: len(column.values) for one in tables for name, column in one.items()}
        own = {name: values.size for name, values in ({"offset": offset} | fixed).items() if values.ndim}
        sizes = [*(lengths.values() or map(np.size, given.values())), *own.values()]
        count = next((length for length in sizes if length != 1), 1)
        for name, length in (lengths | own).items():
            if length not in (1, count):
                raise ValueError(f"Column {name!r} has {length} rows, but another has {count}.")
        mean, of_sigma = (basis.project(one, count) for basis, one in zip(bases, tables))
        zeros = np.zeros(count)
        rows = cls(
            mean, of_sigma, offset.ravel() + zeros, {name: one.ravel() + zeros for name, one in fixed.items()}
        )
        return rows.take(0) if table is None and sigma is None and not own else rows

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.offset)

    @property
    def flat(self) -> "NewRows":
        """The same, with an axis for the rows."""
        return self if self.shape else self.take(np.newaxis)

    def take(self, index: Any) -> "NewRows":
        fixed = {name: values[index] for name, values in self.fixed.items()}
        return NewRows(self.mean[index], self.spread[index], self.offset[index], fixed)


def _known(inputs: Inputs, known: dict[str, Any]) -> tuple[Array, dict[str, Array]]:
    """Return the offset, and the values of the parameters that were fixed row by row."""
    response, offset = inputs.response, known.pop("offset", None)
    if offset is None and inputs.offset is not None:
        warn("The fit had an `offset`, and these rows have none, so theirs is 0. Pass `offset`.", FitWarning)
    fixed = by_name(response.family, known)
    for name in sorted(fixed.keys() ^ response.by_row.keys()):
        raise ValueError(
            f"{name} was not fixed row by row in the fit, so new rows cannot have their own. Leave `f{name}` out."
            if name in fixed
            else f"{name} was fixed row by row in the fit, so new rows need it too. Pass `f{name}`."
        )
    fixed = {name: response.checked(name, values) for name, values in fixed.items()}
    return within(0.0 if offset is None else offset, "offset"), fixed


def _for_sigma(inputs: Inputs, given: dict[str, Any]) -> dict[str, Any]:
    """Find sigma's columns among the new X: by name, or else as a column of X that had the same cells."""
    found = {name: cells for name, cells in given.items() if name not in inputs.mean}
    spread = inputs.sigma or {}
    for (key, column), (name, other) in product(spread.items(), inputs.mean.items()):
        if name in given and (key == name or key not in found) and np.array_equal(column.cells, other.cells):
            found[key] = given[name]
    return found


def _named(table: Any, known: Columns, name: str, prefix: str) -> dict[str, Any]:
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


def _alike(known: Columns, given: dict[str, Any], name: str, index: list[Array]) -> Columns:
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
                f"{title} was always {in_full(column.values[0])} in the fit, so nothing is known of other values."
            )
    return found
