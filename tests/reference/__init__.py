"""High-precision values, and the measure of error that the accuracy promise uses."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
FAMILIES = ("lognormal_sum", "normal_product", "genlogistic_sum")
METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf")
ROUTES = ("kernel", "own parameters", "panels", "cells")
EPS = np.finfo(float).eps


def load(family, folder=FOLDER):
    """Return rows of the shapes, x, logpdf, logcdf and logsf."""
    return np.loadtxt(Path(folder) / f"{family}.csv", delimiter=",", skiprows=1)


def evaluate(dist, method, arguments, shapes, route):
    """Evaluate each row; the number of points in a call selects the library's route."""
    function = getattr(dist, method)
    if route == "own parameters":
        return function(arguments, *shapes.T)
    out = np.empty(len(arguments))
    for one in np.unique(shapes, axis=0):
        rows = (shapes == one).all(axis=1)
        filler = 0.4 if method in ("ppf", "isf") else dist.ppf(0.4, *one)
        crowd = np.full({"kernel": 0, "panels": 4000, "cells": 40_000}[route], filler)
        out[rows] = function(np.append(arguments[rows], crowd), *one)[: rows.sum()]
    return out


def errors(dist, method, table, route):
    """Return each row's error in the log, over max(1, |log|), less what moving x by 4 ulps would cause.

    A quantile's error is that of the tail probability it implies. Rows that a method cannot serve are NaN.
    """
    x, logpdf, logcdf, logsf = table[:, -4:].T
    tail = np.minimum(logcdf, logsf)
    hazard, size = np.exp(logpdf - tail), np.maximum(1, -tail)
    true = {"pdf": logpdf, "cdf": logcdf, "ppf": logcdf, "sf": logsf, "isf": logsf}[
        method.removeprefix("log")
    ]
    usable = np.ones(len(x), bool) if method.startswith("log") else true > -690
    inverse = method in ("ppf", "isf")
    if not method.endswith("pdf"):
        usable &= true == tail
    got = np.full(len(x), np.nan)
    got[usable] = evaluate(dist, method, (np.exp(true) if inverse else x)[usable], table[usable, :-4], route)
    miss = np.abs(got - x) * hazard if inverse else np.abs((got if "log" in method else np.log(got)) - true)
    error = np.maximum(miss - 4 * EPS * np.abs(x) * hazard, 0) / np.maximum(size, np.abs(true))
    return np.where(usable, np.nan_to_num(error, nan=np.inf), np.nan)
