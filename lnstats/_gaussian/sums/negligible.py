"""Terms too faint to show, folded into the others.

An estimate jumps by its own error when a term joins the sum. An optimiser that tries a weight of 1e-8 in place of 0
would take that jump for a slope. Folded in, the term changes the estimate smoothly, and by nearly the right amount.
"""

import numpy as np
from scipy import special

from lnstats._base.types import Array

_FAINT = 3e-7  # a term's deviation over the sum's; what folding then gets wrong is under 1e-8 in the cdf
_FARTHEST, _OUTWEIGHED = 8.5, np.log(1e3)  # a normal score at which another term must still be so much larger


def folded(mu: Array, cov: Array, weights: Array) -> tuple[Array, Array, Array, float] | None:
    """Return the arguments without the faint terms, and a constant. Each term becomes its best linear predictor."""
    cov = np.diag(cov) if cov.ndim == 1 else cov
    sigmas, levels = np.sqrt(cov.diagonal()), mu + np.log(np.abs(weights))
    log_means = levels + sigmas**2 / 2
    means, relative = np.sign(weights) * np.exp(log_means - log_means.max()), np.expm1(cov)
    faint = (weights != 0) & (
        np.abs(means) * np.sqrt(relative.diagonal()) < _FAINT * np.sqrt(means @ relative @ means)
    )
    for ends in levels + _FARTHEST * sigmas, levels - _FARTHEST * sigmas:
        faint &= (ends < special.logsumexp(ends) - _OUTWEIGHED) & (sigmas > 0)
    if not (faint.any() and np.isfinite(relative).all()):
        return None
    kept = (weights != 0) & ~faint
    gains = np.linalg.lstsq(
        relative[np.ix_(kept, kept)], relative[np.ix_(kept, faint)] @ means[faint], rcond=None
    )[0]
    if not (np.abs(gains) < np.abs(means[kept])).all():
        return None
    constant, found = means[faint].sum() - gains.sum(), np.where(kept, weights, 0.0)
    found[kept] *= 1 + gains / means[kept]
    if (weights < 0).any() and (weights > 0).any():
        return mu, cov, found, float(constant * np.exp(log_means.max()))
    # A sum of one sign keeps its support: to add a constant is nearly to scale it up and narrow it.
    fraction = constant / means[kept].sum()
    return mu + fraction * sigmas**2, cov * (1 - 2 * fraction), found * (1 + fraction), 0.0
