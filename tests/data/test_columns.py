"""Covariates as people keep them: the result is that of the clean table, or a message names the column and the cell."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from lnstats import FitWarning, regress

Y = np.random.default_rng(0).lognormal(1, 0.6, 24)
DOSE, SITE = [0.5, 1.5, 1250.25] * 8, ["north", "süd"] * 12


def changed(cells, first):
    return [first, *cells[1:]]


@pytest.mark.parametrize(
    "dose",
    [
        ["0,5", "1,5", "1.250,25"] * 8,
        ["0.5", "1.5", "1,250.25"] * 8,
        ["0.5\u00a0", "+1.5", "1 250.25"] * 8,
        changed(DOSE, "0.5"),
    ],
)
def test_numbers_that_were_kept_as_text_are_numbers(dose):
    found, expected = regress(Y, {"dose": dose}), regress(Y, {"dose": DOSE})
    assert found.params == expected.params
    assert found.predict({"dose": "2,5"}).mean() == expected.predict({"dose": 2.5}).mean()


@pytest.mark.parametrize("clean", [DOSE, SITE])
def test_words_for_a_missing_value_are_missing(clean):
    cells = changed(list(map(str, clean)), "n.a.")
    assert regress(Y, {"x": cells}, nan_policy="omit").params == pytest.approx(
        regress(Y[1:], {"x": clean[1:]}).params
    )


@pytest.mark.parametrize("kind", [object, "category"])
def test_what_cannot_be_seen_makes_no_new_level(kind):
    site = pd.Series([" north", "su\u0308d\u00a0", "\ufeffnorth ", *SITE[3:]], dtype=kind)
    assert regress(Y, {"site": site}).loglik == pytest.approx(regress(Y, {"site": SITE}).loglik)


@pytest.mark.parametrize("cell", ["#DIV/0!", "mg/L", "<0.5", "1.5*", "-"])
def test_a_stray_cell_among_numbers_is_named(cell):
    table = pd.read_csv(io.StringIO("\n".join(map(str, ["dose", *changed(DOSE, cell)]))))
    with pytest.raises(ValueError, match="'dose' of `X` mixes") as error:
        regress(Y, table)
    assert repr(cell) in str(error.value)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (changed(SITE, "North"), "both 'North' and 'north'"),
        *(
            (changed(SITE, cell), "both")
            for cell in ("north.", "**north**", "<b>north</b>", "nor th", "\uff4eorth")
        ),
        (changed(SITE, "nrth"), "both 'north' and 'nrth'"),
        (changed(SITE, "north (resampled)"), "both 'north' and 'north .resampled"),
        (["yes", "no", "Y"] * 8, "both 'Y' and 'yes'"),
        (["1/4", "1/2", "3/4"] * 8, "units or marks"),
        (["2020-01-06", "2020-02-06", "2020-03-06"] * 8, "dates or times as text, such as '2020-01-06'"),
        (["6 Jan 2020", "Feb 7, 2020", "8-Mar"] * 8, "dates or times"),
        (["8:30", "12:00", "16:45"] * 8, "dates or times"),
        (["5 mg", "10 mg", "20 mg"] * 8, "units or marks as text, such as '5 mg'"),
        (["5%", "10%", "$20"] * 8, "units or marks"),
        (["0.5", "1.5", "2.5"] * 8, "numbers as text, such as '0.5'"),
        (["1", "2", "3+"] * 8, r"beside '3\+'"),
        ([f"S{k % 15}" for k in range(24)], "seldom repeated"),
    ],
)
def test_doubtful_categories_warn_unless_they_are_declared(cells, message):
    with pytest.warns(FitWarning, match=f"'x' of `X` holds.*{message}"):
        found = regress(Y, {"x": cells})
    assert found.params == regress(Y, {"x": pd.Categorical(cells)}).params


@pytest.mark.parametrize(
    "cells",
    [
        ["W-1", "W-2", "W-10"] * 8,
        np.arange(24).astype(str)[np.arange(24) % 4],
        ["may", "june", "july"] * 8,
        changed(["well 10", "well 11"] * 12, "well 12"),
        changed(SITE, "east"),
    ],
)
def test_plain_categories_do_not(cells):
    assert len(regress(Y, {"x": cells}).params) == len(set(cells)) + 1


def test_an_error_names_the_doubtful_column_behind_it():
    with pytest.raises(
        ValueError, match=r"25 parameters.*'dose' of `X` holds numbers as text, such as '0.5'"
    ):
        regress(Y, {"dose": [f"{k}.5" for k in range(24)]})


def test_other_libraries_tables_give_the_same_fit():
    columns, expected = {"dose": DOSE, "site": SITE}, regress(Y, {"dose": DOSE, "site": SITE}).params
    unrelated = pl.Series(["süd"], dtype=pl.Categorical)
    for table in (
        pa.table(columns),
        pa.table({"dose": DOSE, "site": pa.array(SITE).dictionary_encode()}),
        pl.DataFrame(columns, schema_overrides={"site": unrelated.dtype}),
        pd.DataFrame(columns).convert_dtypes(),
    ):
        assert regress(Y, table).params == expected


@pytest.mark.parametrize("make", [lambda ids: pd.Series(ids, dtype="Int64"), pl.Series, pa.array])
def test_large_ids_beside_a_null_stay_distinct(make):
    ids = [2**60 + k // 6 for k in range(23)]
    result = regress(Y * np.repeat([1, 9, 3, 30], 6), groups=make([*ids, None]), nan_policy="omit")
    assert list(result.group_effects) == sorted(set(ids))


def test_a_null_in_a_dictionary_is_missing():
    with pytest.raises(ValueError, match="1 missing"):
        regress(Y, pa.table({"site": pa.array(changed(SITE, None)).dictionary_encode()}))


def test_dates_and_pairs_can_be_levels():
    days = pd.Series(pd.date_range("2020", periods=3, unit="ns").repeat(8)).astype("category")
    assert regress(Y, {"day": days}).loglik == pytest.approx(
        regress(Y, {"day": np.repeat(list("abc"), 8)}).loglik
    )
    y, pairs = Y * np.repeat([1, 9, 3, 30], 6), pd.MultiIndex.from_product([["p", "q"], [1, 2]]).repeat(6)
    assert regress(y, groups=pairs).loglik == pytest.approx(regress(y, groups=np.arange(24) // 6).loglik)


def test_blank_labels_match_each_other():
    table = pd.DataFrame({"y": Y, "dose": DOSE}, index=[None, np.nan, *map(str, range(22))])
    assert regress(table.y, table[["dose"]]).params == regress(Y, {"dose": DOSE}).params


def test_columns_that_lost_different_rows_warn():
    table = pd.DataFrame({"y": Y, "dose": DOSE})
    with pytest.warns(FitWarning, match="lost rows of its own"):
        regress(table.y.drop(2), table[["dose"]].drop(20))


def test_a_design_matrix_without_an_intercept_warns():
    matrix = np.array(DOSE)[:, None].view(
        type("Design", (np.ndarray,), {"design_info": SimpleNamespace(column_names=["x"])})
    )
    with pytest.warns(FitWarning, match="no intercept"):
        regress(Y, matrix)


def test_sigmas_columns_are_found_in_new_rows():
    temp, new = np.repeat([150, 170, 190], 8), {"temp": [150, 190]}
    result = regress(Y, {"temp": temp}, sigma={"temp": pd.Categorical(temp)})
    assert (result.predict(new).std() == result.predict(new, sigma=new).std()).all()
    result = regress(Y, {"x": temp}, sigma={"z": temp})
    assert result.predict({"x": 150, "z": 190}).sigma == result.predict({"x": 150}, sigma={"z": 190}).sigma


@pytest.mark.parametrize("as_pandas", [False, True])
def test_an_ordered_arrow_dictionary_keeps_its_order(as_pandas):
    levels = ["low", "mid", "high"]
    table = pa.table(pd.DataFrame({"dose": pd.Categorical(levels[::-1] * 8, levels, ordered=True)}))
    table = table.to_pandas(types_mapper=pd.ArrowDtype) if as_pandas else table
    assert list(regress(Y, table).params) == ["Intercept", "dose[mid]", "dose[high]", "sigma"]


def test_a_column_keeps_its_name():
    assert "dose" in regress(Y, pl.Series("dose", DOSE)).params
    assert "x0" in regress(Y, pl.Series(DOSE)).params


def test_masks_inside_lists_are_missing_cells():
    table = np.ma.masked_equal(np.column_stack([changed(DOSE, 999), np.arange(24)]), 999)
    expected = list(regress(Y[1:], table.data[1:]).params.values())
    for rows in list(table), {"a": list(table[:, 0]), "b": table.data[:, 1]}:
        assert list(regress(Y, rows, nan_policy="omit").params.values()) == pytest.approx(expected)
