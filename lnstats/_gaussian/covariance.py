"""The means and covariance of many variables: their checks, a canonical order, a square root, and groups."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from lnstats._base.checks import NOT_NEGATIVE, Domain, in_full, mask_of, number, real, require, within
from lnstats._base.types import Array
from lnstats._numerics.special import EPS, SQUARABLE, TINY

MAX_MATRIX = 2000  # terms; its eigenvalues take seconds
#: How far rounding may take a correlation matrix from being symmetric and positive semidefinite.
ROUNDING = 1e-10
UNSEEN = 1e-7  # a spread so much smaller than another changes the law by its square
_ALIKE = 1e-4  # relative; far above the step of an optimiser's differences
_TOLERANCES = Domain(1e-9, 0.1, closed=True)  # sampling cannot reach less, and more says nothing

_COARSE_ROUNDING = 32  # of a shorter float's epsilon: what sums of products in that type may leave
_RANK_ROUNDING = 4 * EPS  # times the root of the size and the largest eigenvalue: what eigh may add to a 0


def checked_vector(value: Any, name: str, length: int | None = None) -> Array:
    """Return a copy as a finite 1-D array. If `length` is given, a scalar is repeated."""
    array = checked_array(value, name)
    if array.ndim > 1 or not array.size or (array.ndim and length not in (None, array.size)):
        wanted = "one or more numbers" if length is None else f"{length} numbers, one for each term"
        raise ValueError(f"{name} must be a 1-D array of {wanted}, but has shape {array.shape}.")
    return np.full(length or array.size, within(array, name))


def checked_covariance(
    cov: Any, std: Any, corr: Any, length: int, name: str = "sigma"
) -> tuple[Array, float]:
    """Return 1-D variances if the variables are independent, or else a symmetric matrix; and its rounding.

    The caller gives `cov`, or else standard deviations under this `name`, and perhaps their correlations.
    """
    if cov is None and std is None:
        raise TypeError(f"Give cov, the variances or covariance matrix; or {name}, the standard deviations.")
    if cov is None:
        return _from_deviations(checked_vector(std, name, length), corr, name)
    if std is not None or corr is not None:
        raise ValueError(f"Give either cov, or {name} with an optional corr, but not both.")
    return _given_covariance(cov, length)


def _from_deviations(std: Array, corr: Any, name: str) -> tuple[Array, float]:
    within(std, name, NOT_NEGATIVE)
    require(
        (std == 0) | (np.abs(np.log(std + TINY)) < np.log(SQUARABLE)),
        f"{name}**2 must be a float",
        **{name: std},
    )
    length, rounding = len(std), ROUNDING
    if corr is None or (np.isscalar(corr) and corr == 0):
        return std * std, rounding
    if length > MAX_MATRIX:
        raise _too_large(length, "corr", f"pass {name} alone")
    matrix, rounding = within(checked_array(corr, "corr"), "corr"), _rounding(corr)
    if not matrix.ndim:
        common = Domain(-1 / max(length - 1, 1), 1.0, closed=True)
        matrix = np.where(np.eye(length), 1.0, number(matrix, f"A corr that {length} terms share", common))
    if matrix.shape != (length, length):
        raise ValueError(
            f"corr must be one number or have shape ({length}, {length}), but has shape {matrix.shape}."
        )
    require(
        np.abs(matrix.diagonal() - 1) <= rounding,
        "corr must have ones on its diagonal",
        one=matrix.diagonal(),
    )
    matrix = correlation(semidefinite(_symmetric(matrix, rounding, "corr"), rounding, "corr"))
    np.fill_diagonal(matrix, 1.0)
    cov = (matrix + matrix.T) / 2 * np.outer(std, std)
    return cov if np.count_nonzero(cov) > np.count_nonzero(std) else std * std, rounding


def _given_covariance(value: Any, length: int) -> tuple[Array, float]:
    # A nested list takes seconds to convert at sizes that are refused anyway.
    if length > MAX_MATRIX and isinstance(value, list | tuple) and len(value) and np.ndim(value[0]):
        raise _too_large(length)
    cov, rounding = checked_array(value, "cov"), _rounding(value)
    if cov.shape not in ((), (length,), (length, length)):
        raise ValueError(
            f"cov must have shape ({length}, {length}), or ({length},) for the variances of independent terms, "
            f"to match the {length} means, but has shape {cov.shape}."
        )
    if cov.ndim == 2 and length > MAX_MATRIX:
        raise _too_large(length)
    within(cov, "cov")
    variances = np.array(cov.diagonal() if cov.ndim == 2 else np.broadcast_to(cov, length))
    if (variances < 0).any():
        raise ValueError(
            f"cov is not positive semidefinite: the variance of term {variances.argmin()} is negative "
            f"({variances.min():g})."
        )
    if cov.ndim < 2 or np.count_nonzero(cov) == np.count_nonzero(variances):
        return variances, rounding
    return _symmetric(cov, rounding, "cov"), rounding


def _symmetric(matrix: Array, rounding: float, name: str) -> Array:
    limit = np.outer(np.sqrt(matrix.diagonal()), np.sqrt(matrix.diagonal()))
    i, j = _worst(np.abs(matrix - matrix.T) - rounding * limit)
    if abs(matrix[i, j] - matrix[j, i]) > rounding * limit[i, j]:
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] is {float(matrix[i, j])} and {name}[{j}, {i}] is "
            f"{float(matrix[j, i])}. If that is only rounding, pass ({name} + {name}.T) / 2."
        )
    return matrix / 2 + matrix.T / 2


def _rounding(value: Any) -> float:
    """Judge a matrix at the precision of its own type."""
    dtype = np.asarray(value).dtype
    return max(ROUNDING, _COARSE_ROUNDING * float(np.finfo(dtype).eps)) if dtype.kind == "f" else ROUNDING


def semidefinite(cov: Array, rounding: float, name: str = "cov") -> Array:
    """Return a covariance that some normal vector has, mended if a short type's rounding spoilt it."""
    if cov.ndim == 1:
        return cov
    limit = np.outer(np.sqrt(cov.diagonal()), np.sqrt(cov.diagonal()))
    i, j = _worst(np.abs(cov) - (1 + rounding) * limit)
    if abs(cov[i, j]) > (1 + rounding) * limit[i, j]:
        raise ValueError(
            f"{name} is not positive semidefinite: element [{i}, {j}] is {in_full(cov[i, j])}, but the variances "
            f"allow at most {in_full(limit[i, j])} in size (a correlation between -1 and 1)."
        )
    values = np.linalg.eigvalsh(correlation(cov))
    if values[0] < -rounding * values[-1]:
        raise ValueError(
            f"{name} is not positive semidefinite: its correlation matrix has the eigenvalue {values[0]:.3g}, "
            "so these correlations cannot hold together. Correct them, or shrink them towards 0."
        )
    if rounding == ROUNDING:
        return cov
    if (np.abs(cov) >= (1 - rounding / 8) * limit).all():
        return np.sign(cov) * limit
    if values[0] >= -ROUNDING * values[-1]:
        return cov
    # Rounding scatters the eigenvalues of 0 to both sides alike.
    values, vectors = np.linalg.eigh(correlation(cov))
    mended = correlation((vectors * np.where(values > -2 * values[0], values, 0.0)) @ vectors.T) * limit
    return mended / 2 + mended.T / 2


def checked_tolerance(tol: Any) -> float | None:
    """Return the absolute error asked for, if any."""
    return None if tol is None else number(tol, "tol", _TOLERANCES)


def checked_array(value: Any, name: str) -> Array:
    """Return real numbers, of which none is masked."""
    if mask_of(value).any():
        raise ValueError(f"{name} has masked elements. Fill them in, or leave those terms out.")
    return np.asarray(real(value, name))


def _worst(excess: Array) -> tuple[int, int]:
    return divmod(int(excess.argmax()), len(excess))


def _too_large(
    length: int, name: str = "cov", remedy: str = "pass their variances as a 1-D array"
) -> ValueError:
    return ValueError(
        f"{name} has {length:,} rows, but the size limit for a matrix is {MAX_MATRIX:,} terms. "
        f"If the terms are independent, {remedy}."
    )


def log_covariance(mean: Array, cov: Array, rounding: float, name: str) -> Array:
    """Return the covariance of the logs of lognormals with these moments, if `name` allows any."""
    relative = cov / mean / (mean if cov.ndim == 1 else mean[:, None])
    if not np.isfinite(relative).all():
        raise ValueError(
            f"A variance / mean**2 overflows, with a mean of {mean.min():g}. Check the units of both."
        )
    if cov.ndim == 1:
        return np.log1p(relative)
    relative = relative / 2 + relative.T / 2
    sigmas, cvs = np.sqrt(np.log1p(relative.diagonal())), np.sqrt(relative.diagonal())
    limit, unit = np.outer(sigmas, sigmas), np.outer(cvs, cvs)
    lowest, highest = np.expm1(-limit), np.expm1(limit)
    impossible = np.maximum(lowest - relative, relative - highest) > rounding * unit
    for i, j in np.argwhere(impossible & (unit > 0))[:1]:
        raise ValueError(
            f"{name} gives terms {i} and {j} the correlation {relative[i, j] / unit[i, j]:.6g}, which lognormals "
            f"with these means and variances cannot have. The attainable range is "
            f"[{lowest[i, j] / unit[i, j]:.3f}, {highest[i, j] / unit[i, j]:.3f}] "
            f"(more exactly, {lowest[i, j] / unit[i, j]:.10g} to {highest[i, j] / unit[i, j]:.10g})."
        )
    semidefinite(cov, rounding)
    logs = np.clip(np.log1p(np.maximum(relative, lowest)), -limit, limit)
    np.fill_diagonal(logs, np.log1p(relative.diagonal()))
    return semidefinite(
        logs, rounding, f"No lognormals have this {name}, as the one that it implies for their logs"
    )


def correlation(cov: Array) -> Array:
    """Return the correlations, with zeros in the row and column of a constant."""
    std = np.sqrt(cov.diagonal())
    std = np.where(std > 0, std, 1.0)
    return cov / std[:, None] / std


def canonical_order(cov: Array, *labels: Array) -> Array:
    """Return an order of the variables that does not depend on the one they came in.

    A 1-D `cov` holds variances. Variables that are nearly alike are told apart by their covariances with those placed
    earlier, so that a slight change in one does not reorder them, and make an estimate jump.
    """
    if cov.ndim == 1:
        return np.lexsort([*labels, cov])

    def coarse(key: Array, unit: float) -> Array:
        return np.round(key / (_ALIKE * unit))

    logs = np.log(np.maximum(cov.diagonal(), TINY))
    if len(set(coarse(logs, 1.0).tolist())) == len(cov):
        return np.argsort(logs)
    size, sums = cov.max(initial=TINY), np.sort(cov, axis=1).sum(axis=1)
    exact = _ranks(sums, *labels, cov.diagonal())
    ranks = _ranks(coarse(sums, size), *(coarse(key, 1.0) for key in (*labels, logs)))
    if ranks.max(initial=0) < len(cov) - 1:  # terms that look alike may differ in what they are linked to
        ranks = _ranks(coarse(np.sort(cov * np.sqrt(2 + ranks), axis=1).sum(axis=1), size), ranks)
    for position in range(len(cov)):
        if ranks.max() == len(cov) - 1:
            break
        chosen = np.lexsort([exact, ranks])[position]
        ranks = _ranks(coarse(cov[chosen], size), np.arange(len(cov)) != chosen, ranks)
    return np.argsort(ranks)


def square_root(cov: Array) -> Array:
    """Return L with L L' = cov and a column for each rank; at full rank, column k mostly drives variable k."""
    values, vectors = np.linalg.eigh(correlation(cov))
    kept = values > _RANK_ROUNDING * np.sqrt(len(cov)) * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept])
    if kept.all():
        root = root @ vectors.T
    else:
        root *= fixed_signs(root)
    return np.sqrt(cov.diagonal())[:, None] * root


def fixed_signs(vectors: Array) -> Array:
    """Return signs for the columns, so that no answer depends on LAPACK's arbitrary ones."""
    return np.sign(np.cos(np.arange(len(vectors))) @ vectors + TINY)


def linked_groups(linked: Array) -> list[Array]:
    """Return the indices in each connected part of a symmetric boolean matrix."""
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _ranks(*keys: Array) -> Array:
    """Number the distinct combinations of keys in order, the last key counting most."""
    rows = np.array(keys, dtype=float)
    order = np.lexsort(rows)
    ranks = np.empty(len(order), dtype=int)
    ranks[order] = np.append(0, np.cumsum(np.diff(rows[:, order]).any(axis=0)))
    return ranks
