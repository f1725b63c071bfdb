"""The families as PyMC distributions. Needs the extra ``lnstats[pymc]``."""

from typing import Any

from lnstats._base.checks import optional
from lnstats._fitting.request import has_threshold
from lnstats._samplers.forms import FORMS, MIXTURES, mixture_arguments

optional("pymc", "lnstats.pymc", "pymc")

import pytensor.tensor as pt
from pymc.distributions import Continuous, transforms
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.moments.means import _mean
from pymc.distributions.shape_utils import maybe_resize
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob

from lnstats._samplers.on_pytensor import Draws, Pointwise, evaluate

__all__ = [
    "GenLogisticSum",
    "LogLognormalSum",
    "LognormalMixture",
    "LognormalSum",
    "NormalProduct",
    "ThreeParamLognormal",
]

_Draws, _Evaluate = Draws, Pointwise  # the names in models that version 0.3 stored


def _checked(op: Draws, method: str, value: Any, rng: Any, size: Any, *params: Any) -> Any:
    """Evaluate a method, given a random variable's inputs."""
    found = evaluate(op.name, "logodds" if method in ("logcdf", "logsf") else method, value, *params)
    conditions, check = FORMS[op.name].conditions(params), check_parameters
    if method == "ppf":
        found, check = check_icdf_value(found, value), check_icdf_parameters
    elif method != "logpdf":
        found = -pt.softplus(found if method == "logsf" else -found)
    return maybe_resize(check(found, *conditions.values(), msg=", ".join(conditions)), size)


_logprob.register(Draws, lambda op, values, *inputs, **_: _checked(op, "logpdf", *values, *inputs))
for _dispatch, _method in (_logcdf, "logcdf"), (_logccdf, "logsf"), (_icdf, "ppf"):
    _dispatch.register(Draws, lambda op, *arguments, method=_method, **_: _checked(op, method, *arguments))


@_support_point.register(Draws)
def _start(op: Draws, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    """A centred product has its pole at the median, so a chain starts beside that."""
    return pt.broadcast_to(evaluate(op.name, "ppf", 0.6, *params), rv.shape).astype(rv.dtype)


@_mean.register(Draws)
def _expected(op: Draws, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    return pt.broadcast_to(evaluate(op.name, "mean", *params), rv.shape).astype(rv.dtype)


def _above_loc(*inputs: Any) -> tuple[Any, None]:
    return inputs[-2], None


@transforms._default_transform.register(Draws)
def _transform(op: Draws, rv: Any) -> Any:
    if not has_threshold(FORMS[op.name].family):
        return None
    loc = pt.get_underlying_scalar_constant_value(rv.owner.inputs[-2], raise_not_constant=False)
    return (
        transforms.Interval(bounds_fn=_above_loc) if isinstance(loc, pt.Variable) or loc else transforms.log
    )


class _Adapter(Continuous):
    @classmethod
    def _of(cls, *params: Any, **options: Any) -> Any:
        return super().dist([pt.as_tensor_variable(one) for one in params], **options)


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

    rv_op = Draws.of("lognormal_sum")


class LogLognormalSum(_OfPair):
    """`lnstats.log_lognormal_sum`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import LogLognormalSum
    >>> print(f"{pm.icdf(LogLognormalSum.dist(0, 0, 1, 1, 0.5), 0.99).eval():.2f}")
    2.86
    """

    rv_op = Draws.of("log_lognormal_sum")


class NormalProduct(_OfPair):
    """`lnstats.normal_product`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import NormalProduct
    >>> print(f"{pm.logcdf(NormalProduct.dist(0, 0, 1, 1, 0), 0).eval():.4f}")
    -0.6931
    """

    rv_op = Draws.of("normal_product")


class GenLogisticSum(_Adapter):
    """`lnstats.genlogistic_sum`, with the same parameters after the variable's name.

    Examples
    --------
    >>> import pymc as pm
    >>> from lnstats.pymc import GenLogisticSum
    >>> print(f"{pm.logp(GenLogisticSum.dist(1, 1, 1), 0).eval():.4f}")
    -1.3863
    """

    rv_op = Draws.of("genlogistic_sum")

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

    rv_op = Draws.of("three_param_lognormal")

    @classmethod
    def dist(cls, s: Any, loc: Any = 0, scale: Any = 1, **options: Any) -> Any:
        return cls._of(s, loc, scale, **options)


class LognormalMixture(_Adapter):
    """`lnstats.LognormalMixture`. After the variable's name come k mus, k sigmas, k - 1 weights, `loc` and `scale`.

    The number of components follows from theirs.

    Examples
    --------
    >>> import numpy as np, pymc as pm
    >>> from lnstats.pymc import LognormalMixture
    >>> print(f"{np.exp(pm.logcdf(LognormalMixture.dist(0, 3, 0.5, 0.5, 0.6), 4.5).eval()):.4f}")
    0.5998
    """

    @classmethod
    def dist(cls, *params: Any, **options: Any) -> Any:
        form, ordered, options = mixture_arguments(*params, **options)
        return _MIXTURES[form.family.name]._of(*ordered, **options)


_MIXTURES: dict[str, Any] = {
    name: type(name, (_Adapter,), {"rv_op": Draws.of(name)})
    for name in (form.family.name for form in MIXTURES)
}
