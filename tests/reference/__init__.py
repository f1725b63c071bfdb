"""High-precision values, and the measure of error that the accuracy promise uses."""

from pathlib import Path

import numpy as np

import lnstats

FOLDER = Path(__file__).parent
FAMILIES = ("lognormal_sum", "normal_product", "genlogistic_sum", "three_param_lognormal")  # each has a file
EVERY_FAMILY = (*FAMILIES, "log_lognormal_sum")
METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")
CROWDS = {"kernel": 0, "narrow panels": 400, "panels": 4000, "cells": 40_000}  # points that select each route
ROUTES = (*CROWDS, "own parameters")
EPS = np.finfo(float).eps


def load(family, folder=FOLDER):
    """Return rows of the shapes, x, logpdf, logcdf and logsf."""
    if family == "log_lognormal_sum":
        table = load("lognormal_sum", folder)
        table[:, -4] = np.log(table[:, -4])
        table[:, -3] += table[:, -4]
        return table
    return np.loadtxt(Path(folder) / f"{family}.csv", delimiter=",", skiprows=1)


def errors(family, table, route):
    """Map each method to each row's error in the log, over max(1, |log|).

    The divisor also holds what moving x by 8 eps |x| would cause, in units of 1e-12, so that the promise is an
    error below 1e-12. A quantile's error is that of the tail it implies. Rows that a method cannot serve are NaN.
    """
    dist, shapes = getattr(lnstats, family), table[:, :-4]
    x, logpdf, logcdf, logsf = table[:, -4:].T
    tail = np.minimum(logcdf, logsf)
    hazard = np.exp(logpdf - tail)
    true = dict(zip(METHODS, (logpdf, logpdf, logcdf, logcdf, logsf, logsf, logcdf, logsf)))
    usable = {m: ((true[m] > -690) | ("log" in m)) & ((true[m] == tail) | ("pdf" in m)) for m in METHODS}
    arguments = {m: np.where(usable[m], np.exp(true[m]), 0.5) if m in ("ppf", "isf") else x for m in METHODS}
    found = _evaluate(dist, arguments, shapes, route)
    out = {}
    for method, got in found.items():
        with np.errstate(all="ignore"):
            log = got if "log" in method else np.log(got)
            miss = np.abs(got - x) * hazard if method in ("ppf", "isf") else np.abs(log - true[method])
        size = np.maximum(1, np.maximum(-tail, np.abs(true[method])))
        error = miss / (size + 8 * EPS * np.abs(x) * hazard / 1e-12)
        out[method] = np.where(usable[method], np.nan_to_num(error, nan=np.inf), np.nan)
    return out


def _evaluate(dist, arguments, shapes, route):
    if route == "own parameters":
        return {method: getattr(dist, method)(values, *shapes.T) for method, values in arguments.items()}
    found = {method: np.empty(len(shapes)) for method in arguments}
    for one in np.unique(shapes, axis=0):
        frozen, rows = dist(*one), (shapes == one).all(axis=1)
        middle = frozen.ppf(0.4)
        for method, values in arguments.items():
            filler = np.full(CROWDS[route], 0.4 if method in ("ppf", "isf") else middle)
            found[method][rows] = getattr(frozen, method)(np.append(values[rows], filler))[: rows.sum()]
    return found
