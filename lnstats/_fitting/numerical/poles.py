"""Ways to keep the likelihood bounded when the parameters can move a pole onto an observation."""

import numpy as np

from lnstats._fitting.numerical.summary import Summary
from lnstats._fitting.sample import Sample, as_intervals


def blurred(sample: Sample) -> Sample:
    """Turn each value into a short interval, whose chance follows the density except at a pole."""
    half = Summary.of(sample).spread / np.sqrt(max(len(sample.values), 1)) / 4
    return as_intervals(sample, sample.values - half, sample.values + half)


def with_open_end(sample: Sample, side: int) -> Sample:
    """Censor the least (`side` -1) or greatest value, for a pole at that end of the support."""
    if not sample.values.size:
        return sample
    end = sample.values[0 if side < 0 else -1]
    if end in sample.truncation:
        return sample
    low, high = np.sort([[end], [side * np.inf]], axis=0)
    return as_intervals(sample, low, high, chosen=sample.values == end)
