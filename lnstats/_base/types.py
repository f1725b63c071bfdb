"""The types of arrays and random sources."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  # a float, or an array that broadcasts against the points
Stats = tuple[Values, Values, Values, Values]  # mean, variance, skewness and excess kurtosis
Random = np.random.Generator | np.random.RandomState
