"""What a formula needs of an array library, so that it is written once for JAX and PyTensor."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from lnstats._numerics.special import LOG_SQRT_2PI

Tensor = Any  # an array of either library

# Past this normal score erfc nears underflow in single precision, and so many terms of a continued fraction suffice.
_FAR, _FRACTION_TERMS = 10.0, 8
LARGEST_LOG = 70.0  # leaves some room below overflow in that precision


class Library(NamedTuple):
    """An array library: its module of NumPy's names, and what each library does in its own way."""

    xp: Any
    erfc: Callable[[Tensor], Tensor]
    ndtri: Callable[[Tensor], Tensor]
    #: ``largest(values, among)`` is the greatest of those that a mask picks, or -inf. It has no derivative.
    largest: Callable[[Tensor, Tensor], Tensor]
    #: ``integrate(terms, start, stop, count)`` integrates a list by the midpoint rule. The count is rounded up.
    integrate: Callable[..., list[Tensor]]

    def sign(self, x: Tensor) -> Tensor:
        """Return 1 or -1, never 0. So ``sign(x) * x`` is an absolute value that keeps its derivatives at 0."""
        return self.xp.where(x < 0, -1.0, 1.0)

    def ndtr(self, score: Tensor) -> Tensor:
        """Return the normal cdf."""
        return self.erfc(score * -math.sqrt(0.5)) / 2

    def log_tails(self, score: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logs of the normal cdf and sf. PyMC's own need erfcx, which some versions of JAX lack."""
        xp, side = self.xp, self.sign(score)
        size = side * score
        near, far = xp.where(size < _FAR, size, 0.0), xp.where(size < _FAR, _FAR, size)
        hazard = far
        for term in range(_FRACTION_TERMS, 0, -1):
            hazard = far + term / hazard
        small = xp.where(
            size < _FAR, xp.log(self.ndtr(-near)), -far * far / 2 - LOG_SQRT_2PI - xp.log(hazard)
        )
        large = xp.log1p(-xp.exp(small))
        return xp.where(side < 0, small, large), xp.where(side < 0, large, small)
