"""The five families as PyMC distributions. Needs the extra ``lnstats[pymc]``.

PyTensor calls back into lnstats for each value and its gradient.
"""

import warnings
from typing import Any

from lnstats._base.optional import optional
from lnstats._families.genlogistic_sum.family import genlogistic_sum
from lnstats._families.lognormal_sum.family import log_lognormal_sum, lognormal_sum
from lnstats._families.normal_product.family import normal_product
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.request import has_threshold, parameters_of
from lnstats._scipy.samplers import no_second_derivatives, value_and_gradient

optional("pymc", "lnstats.pymc", "pymc")

import pytensor.tensor as pt
from pymc.distributions import Continuous, transforms
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.tensor.random.op import RandomVariable

__all__ = ["GenLogisticSum", "LogLognormalSum", "LognormalSum", "NormalProduct", "ThreeParamLognormal"]

# Operations hold only a family's name, so that they compare equal and pickle for other processes.
_FAMILIES: dict[str, Any] = {
    family.name: family
    for family in (lognormal_sum, log_lognormal_sum, normal_product, genlogistic_sum, three_param_lognormal)
}
# PyMC 6 would say at every compilation that Numba has to call Python for these, which no user can change.
warnings.filterwarnings("ignore", f"Numba will use object mode to run (lnstats\\.)?({'|'.join(_FAMILIES)})")


class _Evaluate(Op):
    """Takes arrays of one shape. Returns a method's value, and then its derivative in each of them."""

    __props__ = ("family", "method")

    def __init__(self, family: str, method: str) -> None:
        self.family, self.method = family, method

    def __str__(self) -> str:
        return f"lnstats.{self.family}.{self.method}"

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, inputs, [inputs[0].type() for _ in range(1 + len(inputs))])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, found in zip(outputs, value_and_gradient(_FAMILIES[self.family], self.method, *inputs)):
            output[0] = found

    def infer_shape(self, *arguments: Any) -> Any:
        shapes = arguments[-1]  # the arguments before them differ between versions
        return [shapes[0]] * (1 + len(shapes))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        if not all(isinstance(one.type, DisconnectedType) for one in cotangents[1:]):
            raise no_second_derivatives(self.family)
        return [cotangents[0] * one for one in outputs[1:]]

    if not hasattr(Op, "pullback"):
        L_op = pullback  # its name in PyMC 5


class _Draws(RandomVariable):
    """Its `name` is a family's."""

    dtype = "floatX"

    @property
    def _print_name(self) -> tuple[str, str]:
        name = type(_FAMILIES[self.name]).__name__
        return name, f"\\operatorname{{{name}}}"

    def rng_fn(self, rng: Any, *arguments: Any) -> Any:
        return _FAMILIES[self.name].rvs(*arguments[:-1], size=arguments[-1], random_state=rng)


def _draws(family: Any) -> _Draws:
    return _Draws(name=family.name, signature=",".join(["()"] * len(parameters_of(family))) + "->()")


def _evaluate(op: _Draws, method: str, *arguments: Any) -> Any:
    arrays = pt.broadcast_arrays(*(pt.as_tensor_variable(one).astype("float64") for one in arguments))
    return _Evaluate(op.name, method)(*arrays)[0]


def _checked(op: _Draws, method: str, value: Any, *inputs: Any) -> Any:
    """Evaluate a method, given a random variable's inputs: its generator, its size, and then the parameters."""
    params, conditions, texts = inputs[2:], [], []
    for one, (name, parameter) in zip(params, parameters_of(_FAMILIES[op.name]).items()):
        conditions.append(parameter.domain.holds(one))
        texts.append(f"{name} is {parameter.domain}")
    found = _evaluate(op, method, value, *params)
    if method == "ppf":
        return check_icdf_parameters(check_icdf_value(found, value), *conditions, msg=", ".join(texts))
    return check_parameters(found, *conditions, msg=", ".join(texts))


_logprob.register(_Draws, lambda op, values, *inputs, **_: _checked(op, "logpdf", *values, *inputs))
for _dispatch, _method in (_logcdf, "logcdf"), (_logccdf, "logsf"), (_icdf, "ppf"):
    _dispatch.register(_Draws, lambda op, *arguments, method=_method, **_: _checked(op, method, *arguments))


@_support_point.register(_Draws)
def _start(op: _Draws, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    """A centred product has its pole at the median, so a chain starts beside that."""
    return pt.broadcast_to(_evaluate(op, "ppf", 0.6, *params), rv.shape).astype(rv.dtype)


def _above_loc(*inputs: Any) -> tuple[Any, None]:
    return inputs[-2], None


@transforms._default_transform.register(_Draws)
def _transform(op: _Draws, rv: Any) -> Any:
    return transforms.Interval(bounds_fn=_above_loc) if has_threshold(_FAMILIES[op.name]) else None


class _Adapter(Continuous):
    @classmethod
    def _of(cls, *params: Any, **options: Any) -> Any:
        return super().dist([pt.as_tensor_variable(one).astype("float64") for one in params], **options)


class _OfPair(_Adapter):
    @classmethod
    def dist(
        cls,
        mu1: Any,
        mu2: Any,
        sigma1: Any,
        sigma2: Any,
        rho: Any,
        loc: Any = 0,
        scale: Any = 1,
        **options: Any,
    ) -> Any:
        return cls._of(mu1, mu2, sigma1, sigma2, rho, loc, scale, **options)


class LognormalSum(_OfPair):
    """`lnstats.lognormal_sum`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import LognormalSum
    >>> print(f"{pm.icdf(LognormalSum.dist(0, 0, 1, 1, 0.5), 0.99).eval():.2f}")
    17.41
    """

    rv_op = _draws(lognormal_sum)


class LogLognormalSum(_OfPair):
    """`lnstats.log_lognormal_sum`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import LogLognormalSum
    >>> print(f"{pm.icdf(LogLognormalSum.dist(0, 0, 1, 1, 0.5), 0.99).eval():.2f}")
    2.86
    """

    rv_op = _draws(log_lognormal_sum)


class NormalProduct(_OfPair):
    """`lnstats.normal_product`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import NormalProduct
    >>> print(f"{pm.logcdf(NormalProduct.dist(0, 0, 1, 1, 0), 0).eval():.4f}")
    -0.6931
    """

    rv_op = _draws(normal_product)


class GenLogisticSum(_Adapter):
    """`lnstats.genlogistic_sum`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import GenLogisticSum
    >>> print(f"{pm.logp(GenLogisticSum.dist(1, 1, 1), 0).eval():.4f}")
    -1.3863
    """

    rv_op = _draws(genlogistic_sum)

    @classmethod
    def dist(cls, a: Any, b: Any, n: Any, loc: Any = 0, scale: Any = 1, **options: Any) -> Any:
        return cls._of(a, b, n, loc, scale, **options)


class ThreeParamLognormal(_Adapter):
    """`lnstats.three_param_lognormal`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import ThreeParamLognormal
    >>> print(f"{pm.icdf(ThreeParamLognormal.dist(0.5, loc=10, scale=2), 0.5).eval():.1f}")
    12.0
    """

    rv_op = _draws(three_param_lognormal)

    @classmethod
    def dist(cls, s: Any, loc: Any = 0, scale: Any = 1, **options: Any) -> Any:
        return cls._of(s, loc, scale, **options)
