"""The pickle format: a version, a kind and plain fields.

Every stored object reduces to ``lnstats._restore(version, kind, fields)``. `SCHEMAS` alone names the fields.
Code hands over and gets back their values in that order, so no module, class or attribute name is part of the
format. To change a schema, raise `FORMAT_VERSION` and translate the older fields in `_restore`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from lnstats._base.warnings import lazy

FORMAT_VERSION = 8

SCHEMAS = {
    "family": "cls options random_state",
    "fixed_family": "law fields random_state",
    "frozen": "dist args kwds",
    "approximation": "dist args kwds exact",
    "result": "dist args kwds variables",
    "step": "operation operands",
    "pearson3": "random_state",
    # The laws that a "fixed_family" can hold.
    "lognormal_sum_of_terms": "mu cov weights tol labels label_names",
    "log_lognormal_sum_of_terms": "mu cov weights tol",
    "normal_product_of_factors": "mu cov tol",
    "normal_product.sum_of": "mu1 mu2 sigma1 sigma2 rho",
    "expression": "steps",
    "quadratic_form": "mu cov A b c",
    "chi2_sum": "weights df nc sigma",
    "hermite_series": "terms",
    "log_hermite_series": "terms sigma",
    "symmetric_mixture": "names weights",
    "lognormal_mixture": "weights mu sigma",
    "normal_mixture": "weights mu sigma",
    "midpoint_rule": "mu2 sigma1 sigma2 rho m",
    "gauss_legendre_rule": "mu2 sigma1 sigma2 rho m",
    # Data and results.
    "binned": "counts edges",
    "censored": "low high labels",
    "parameters": "names values",
    "interval": "low high method",
    "term_test": "statistic df pvalue method",
    "fit_result": (
        "family params low high weights truncation edges resolution names fixed method_asked ddof guesses bounds "
        "method success warning diverging stalled undetermined"
    ),
    # A column is (values, levels): numbers and None, or each row's place among the levels. Tables are dicts of them.
    "regression_result": (
        "low high weights truncation columns sigma_columns groups threshold method_asked params method success "
        "message stderr correlations dist on fixed offset kept undetermined"
    ),
    "goodness_of_fit_result": (
        "statistic_name statistic null_distribution fit_result classical_pvalue edges observed expected df"
    ),
    "comparison": "tests skipped fits",
    "combined_pvalue": "statistic pvalue logpvalue",
    "approximation_error": "method cdf_error quantile_errors median warned",
    "approximation_errors": "rows median refused",
    "random_effects_lognormal": "mu sigma_between sigma_within constant convention",
}

Builder = TypeVar("Builder", bound=Callable[..., Any])
_BUILDERS: dict[str, Callable[..., Any]] = {}


def restores(kind: str) -> Callable[[Builder], Builder]:
    """Register a callable that builds objects of this kind from the values of their fields."""

    def register(builder: Builder) -> Builder:
        _BUILDERS[kind] = builder
        return builder

    return register


def named_fields(kind: str, *values: Any) -> dict[str, Any]:
    """Pair values with the names in their kind's schema."""
    return dict(zip(SCHEMAS[kind].split(), values, strict=True))


def stored(kind: str, *values: Any, extra: dict[str, Any] | None = None) -> tuple[Any, ...]:
    """Return what ``__reduce__`` should for an object of this kind, with any `extra` attributes as its state."""
    return _restore, (FORMAT_VERSION, kind, named_fields(kind, *values)), extra or None


def added_attributes(thing: object, *own: str) -> dict[str, Any]:
    """Return the attributes that a user gave an object: all but its `own`, and what is computed on first use."""
    computed = [
        member for cls in type(thing).__mro__ for member in vars(cls).values() if isinstance(member, lazy)
    ]
    ours = {*own, *(name for member in computed for name in (member.name, member.doubted))}
    return {name: value for name, value in vars(thing).items() if name not in ours}


def build(kind: str, fields: dict[str, Any]) -> Any:
    """Call the builder registered for `kind`."""
    return _BUILDERS[kind](*(fields[name] for name in SCHEMAS[kind].split()))


def _restore(version: int, kind: str, fields: dict[str, Any]) -> Any:
    if version > FORMAT_VERSION or kind not in SCHEMAS:
        raise ValueError(
            f"This pickle holds a {kind!r} in format {version}, written by a newer lnstats "
            f"(this one reads formats up to {FORMAT_VERSION}). Upgrade lnstats to open it."
        )
    if kind == "fit_result" and version < 2:
        fields = _fit_result_from_1(fields)
    if kind == "fit_result" and version < 5:
        fields = _fit_result_from_4(fields)
    if kind == "regression_result" and version < 6:  # which was always the lognormal's
        fields = {
            "dist": None,
            "on": "scale",
            "fixed": {},
            "offset": None,
            "kept": None,
            "undetermined": (),
        } | fields
    if kind == "comparison" and version < 3:
        fields = _comparison_from_2(fields)
    if kind == "fixed_family" and fields["law"] == "lognormal_sum_of_terms" and version < 6:
        fields = fields | {"fields": {"labels": None, "label_names": None} | fields["fields"]}
    return build(kind, fields)


def _fit_result_from_4(fields: dict[str, Any]) -> dict[str, Any]:
    """Up to format 4 only the warning said that a search had stalled, and no fit was penalised."""
    warning = fields["message"]
    added = {"stalled": "did not converge" in warning, "undetermined": ()}
    return fields | added | {"warning": warning, "diverging": fields["runaways"]}


def _comparison_from_2(fields: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2 the models were always these, and each was either tested or not fitted."""
    models, tests = ("normal", "two-parameter lognormal", "three-parameter lognormal"), fields["tests"]
    return fields | {"fits": {model: tests[model].fit_result if model in tests else None for model in models}}


def _fit_result_from_1(fields: dict[str, Any]) -> dict[str, Any]:
    """Format 1 nested its fields, and held sorted values apart from the distinct intervals."""
    sample, request = fields["sample"], fields["request"]
    values, weights = sample["values"], sample["weights"]
    rows = {end: np.append(values, sample[end]) for end in ("low", "high")}
    rows["weights"] = np.append(np.ones(len(values)) if weights is None else weights, sample["counts"])
    added = {"method_asked": request["method"], "resolution": 0.0, "bounds": {}}
    return fields | sample | rows | request | added | fields["outcome"]


_restore.__module__ = "lnstats"
