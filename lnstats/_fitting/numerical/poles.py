"""Ways to keep the likelihood bounded when the parameters can move a pole onto an observation."""

from dataclasses import replace

import numpy as np

from lnstats._fitting.intake import with_intervals
from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.sample import Sample
from lnstats._numerics.law import Array


def blurred(sample: Sample) -> Sample:
    """Turn every value into a short interval, whose chance is the density times a constant except at a pole."""
    half = Summary.of(sample).spread / np.sqrt(max(len(sample.values), 1)) / 4
    return _as_intervals(
        sample, np.ones(len(sample.values), dtype=bool), sample.values - half, sample.values + half
    )


def with_open_end(sample: Sample, side: int) -> Sample:
    """Censor the least (`side` -1) or greatest value, for a pole at that end of the support."""
    if not sample.values.size:
        return sample
    end = sample.values[0 if side < 0 else -1]
    if end in sample.truncation:
        return sample
    chosen = sample.values == end
    return _as_intervals(sample, chosen, *np.sort([[end], [side * np.inf]], axis=0))


def _as_intervals(sample: Sample, chosen: Array, low: Array, high: Array) -> Sample:
    rest = replace(sample, values=sample.values[~chosen], weights=sample.frequencies[~chosen])
    low, high = np.clip(low, *sample.truncation), np.clip(high, *sample.truncation)
    pairs = (low, sample.low), (high, sample.high), (sample.frequencies[chosen], sample.counts)
    return with_intervals(rest, *(np.concatenate(pair) for pair in pairs))
