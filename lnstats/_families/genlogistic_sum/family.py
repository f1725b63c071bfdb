"""The public distribution of a sum of generalized logistic variables."""

from lnstats._families.genlogistic_sum.law import GenLogisticSumLaw
from lnstats._families.genlogistic_sum.recipe import GenLogisticSumRecipe
from lnstats._fitting.request import Params
from lnstats._scipy.generating import FrozenGenerating, GeneratingFamily


class GenLogisticParams(Params):
    a: float
    b: float
    n: float


class GenLogisticSum(GeneratingFamily[FrozenGenerating, GenLogisticParams]):
    r"""The sum of n independent logits of Beta(a, b) variables.

    Use the instance, ``genlogistic_sum(a, b, n, loc=0, scale=1)``.

    Parameters
    ----------
    a, b : array_like
        Positive shapes: the rates at which the lower and the upper tail decay.
    n : array_like
        The number of terms; any positive real, as the law is infinitely divisible.

    Notes
    -----
    One term has the type IV generalized logistic density:

    .. math:: f(x) = \frac{e^{a x}}{B(a, b) \, (1 + e^x)^{a + b}}

    ``genlogistic_sum(1, 1, 1)`` is `scipy.stats.logistic`, and ``genlogistic_sum(c, 1, 1)`` is
    ``scipy.stats.genlogistic(c)``. Ojo (2002) writes p and q for a and b.

    Examples
    --------
    >>> from lnstats import genlogistic_sum
    >>> print(f"{genlogistic_sum(1, 1, 2).sf(40):.10e}")
    1.6568581596e-16
    """

    __module__ = "lnstats"
    _name = "genlogistic_sum"
    _law = GenLogisticSumLaw
    _frozen = FrozenGenerating
    _recipe = GenLogisticSumRecipe


genlogistic_sum = GenLogisticSum()
