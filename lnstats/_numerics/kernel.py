"""A law's kernel, extended to points outside its support and to calls of any length."""

import numpy as np

from lnstats._base.types import Array
from lnstats._numerics.batches import blocks
from lnstats._numerics.law import Law, Logs
from lnstats._warnings import AccuracyWarning, warn

KERNEL_BLOCK = 8192


def kernel_logs(law: Law, x: Array) -> Logs:
    """Evaluate the kernel at 1-D points of any value, inside the support or not."""
    low, high = law.support()
    inside = (x > low) & (x < high)
    if 0 < x.size <= KERNEL_BLOCK and inside.all():
        return _checked(law.kernel(x))
    logs = np.where([np.zeros(x.size, dtype=bool), x >= high, x <= low], 0.0, -np.inf)
    logs[:, np.isnan(x)] = np.nan
    at_edge = np.flatnonzero(((x == low) | (x == high)) & np.isfinite(x))
    if at_edge.size:
        logs[0, at_edge] = law.take(at_edge).edge_logpdf()
    rows = np.flatnonzero(inside)
    for block in blocks(rows.size, KERNEL_BLOCK):
        logs[:, rows[block]] = _checked(law.take(rows[block]).kernel(x[rows[block]]))
    return Logs(*logs)


def _checked(logs: Logs) -> Logs:
    if np.isnan(logs.pdf).any() or np.isnan(logs.cdf).any():
        warn("Some values are NaN: the parameters are too extreme for floats.", AccuracyWarning)
    return logs
