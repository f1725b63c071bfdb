"""Any family's methods in PyTensor: by its closed form, by its rule, or by a call back to the exact kernel.

A graph first holds the exact kernel, as one operation that knows its own derivatives. When it is compiled, a rewrite
puts the rule in front, and leaves that operation only the rows that the guard refuses. JAX gets its own version.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.random.op import RandomVariable

from lnstats._fitting.request import parameters_of
from lnstats._samplers.exact import Job
from lnstats._samplers.forms import FORMS
from lnstats._samplers.rules import Library, Query, Tensor

_MOST_NODES = 600  # beyond this the exact kernel is about as quick
_MOST_CELLS = 4e6  # nodes times rows, in one array
_DEPTH = 8.0  # serves tails down to 1e-12, and mostly beyond

# PyMC 6 would say at every compilation that Numba has to call Python for these, which no user can change.
warnings.filterwarnings("ignore", f"Numba will use object mode to run (lnstats\\.)?({'|'.join(FORMS)})")


def _library(rank: int) -> Library:
    def integrate(
        terms: Callable[[Tensor], list[Tensor]], start: Tensor, stop: Tensor, count: Tensor
    ) -> list[Tensor]:
        step = (stop - start) / pt.ceil(count)
        nodes = start + step * (pt.arange(pt.ceil(count).astype("int64")) + 0.5)
        return [one.sum(axis=0) * step for one in terms(pt.shape_padright(nodes, rank))]

    def largest(values: Tensor, among: Tensor) -> Tensor:
        return pt.concatenate([pt.where(among, values, -np.inf).ravel(), [-np.inf]]).max()

    return Library(pt, pt.erfc, lambda q: -np.sqrt(2) * pt.erfcinv(2 * q), largest, integrate)


def _doubles(*values: Any) -> list[Tensor]:
    return [pt.as_tensor_variable(one).astype("float64") for one in values]


def evaluate(family: str, method: str, *arguments: Any) -> Tensor:
    """Return a method of the family with this name. The arguments are those of a `Job`."""
    found = FORMS[family].by_formula(_library(0), method, *_doubles(*arguments))
    return Pointwise(family, method)(*arguments)[0] if found is None else found


class _Broadcasting(Op):
    """Its results are doubles, with the shape that its inputs broadcast to."""

    def _applied(self, inputs: list[Tensor], count: int) -> Apply:
        whole = pt.add(*inputs).type
        inputs = [pt.shape_padleft(one, whole.ndim - one.ndim) for one in inputs]
        return Apply(self, inputs, [whole() for _ in range(count)])

    def infer_shape(self, *arguments: Any) -> Any:
        node, shapes = arguments[-2:]  # the arguments before them differ between versions
        return [pt.broadcast_shape(*shapes, arrays_are_shapes=True)] * len(node.outputs)


class Pointwise(_Broadcasting):
    """A method and its derivative in each argument; or their derivatives in the argument with the index `by`."""

    __props__ = ("family", "method", "by")
    by: int | None = None

    def __init__(self, family: str, method: str, by: int | None = None) -> None:
        self.family, self.method, self.by = family, method, by

    def __str__(self) -> str:
        return f"lnstats.{self.family}.{self.method}"

    def job(self, entries: Iterable[int]) -> Job:
        return Job(self.family, self.method, tuple(entries), self.by)

    def make_node(self, *arguments: Any) -> Apply:
        return self._applied(_doubles(*arguments), 1 + len(arguments))

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        _OnRows(self.job(range(len(outputs)))).perform(node, [np.array(True), *inputs], outputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        used = [entry for entry, one in enumerate(cotangents) if not isinstance(one.type, DisconnectedType)]
        if self.by is not None:
            raise self.job(used).refusal()
        found = []
        for index, argument in enumerate(inputs):
            slopes = [outputs[1 + index], *Pointwise(self.family, self.method, index)(*inputs)[1:]]
            total = pt.add(*(cotangents[entry] * slopes[entry] for entry in used))
            spread = [axis for axis, single in enumerate(argument.type.broadcastable) if single]
            found.append(total.sum(axis=spread, keepdims=True))
        return found

    if not hasattr(Op, "pullback"):
        L_op = pullback  # its name in PyMC 5


_vectorize_node.register(Pointwise, lambda op, _, *inputs: op.make_node(*inputs))


class _OnRows(_Broadcasting):
    """What a `Pointwise` is compiled to: the entries that are used, for the rows that a mask picks."""

    __props__ = ("job",)

    def __init__(self, job: Job) -> None:
        self.job = job

    def __str__(self) -> str:
        return f"lnstats.{self.job.family}.{self.job.method}"

    def make_node(self, *inputs: Tensor) -> Apply:
        return self._applied(list(inputs), len(self.job.entries))

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, found in zip(outputs, self.job.on_rows(*inputs)):
            output[0] = found


class Draws(RandomVariable):
    """Its `name` is a family's."""

    dtype = "floatX"

    @classmethod
    def of(cls, name: str) -> "Draws":
        return cls(name=name, signature=",".join(["()"] * len(parameters_of(FORMS[name].family))) + "->()")

    @property
    def _print_name(self) -> tuple[str, str]:
        name = type(FORMS[self.name].family).__name__
        return name, f"\\operatorname{{{name}}}"

    def rng_fn(self, rng: Any, *arguments: Any) -> Any:
        return FORMS[self.name].family.rvs(*arguments[:-1], size=arguments[-1], random_state=rng)


def _on_rows(graph: Any, node: Any, rows: Tensor = np.True_) -> dict[Tensor, Tensor]:
    """Map the results that are used to the exact kernel's, for these rows."""
    used = [one for one in node.outputs if graph.clients[one]]
    op = _OnRows(node.op.job(one.index for one in used))
    return dict(zip(used, op(pt.as_tensor_variable(rows), *node.inputs, return_list=True)))


@node_rewriter([Pointwise])
def _rule_first(graph: Any, node: Any) -> dict[Tensor, Tensor]:
    op, rank = node.op, node.outputs[0].ndim
    if op.by is not None or not FORMS[op.family].has_rule(op.method):
        return _on_rows(graph, node)
    size = pt.prod(pt.broadcast_shape(*node.inputs)) if rank else 1
    most_nodes = pt.minimum(_MOST_NODES, _MOST_CELLS / pt.maximum(size, 1))
    request = Query(_library(rank), op.method == "logodds", np.True_, _DEPTH, most_nodes)
    gradient, sound, _ = FORMS[op.family].by_rule(request, *node.inputs)
    return {
        old: pt.where(sound, gradient[old.index], new) for old, new in _on_rows(graph, node, ~sound).items()
    }


@node_rewriter([Pointwise, Draws])
def _for_jax(graph: Any, node: Any) -> dict[Tensor, Tensor] | None:
    # Importing PyTensor's module for JAX changes JAX's settings, so that waits until now.
    _teach_jax()
    return _on_rows(graph, node) if isinstance(node.op, Pointwise) else None


@cache
def _teach_jax() -> None:
    import jax.numpy as jnp
    from pytensor.link.jax.dispatch import jax_funcify
    from pytensor.link.jax.dispatch.random import jax_sample_fn

    from lnstats._samplers import on_jax

    @jax_funcify.register(_OnRows)
    def on_all_rows(op: _OnRows, **_: Any) -> Any:
        def found(_: Any, *arguments: Any) -> Any:
            entries = on_jax.entries(op.job, *map(on_jax.floats, arguments))
            return entries if len(entries) > 1 else entries[0]

        return found

    @jax_sample_fn.register(Draws)
    def draws(op: Draws, node: Any) -> Any:
        def sample(key: Any, size: Any, dtype: Any, *params: Any) -> Any:
            shape = jnp.broadcast_shapes(*map(jnp.shape, params)) if size is None else tuple(size)
            return on_jax.draws(op.name, key, shape, *map(on_jax.floats, params)).astype(dtype)

        return sample


# Both come after the rewrites that might reorder the rule's arithmetic.
optdb.register("lnstats_for_jax", in2out(_for_jax), "jax", position=1.6)
optdb.register("lnstats_rule_first", in2out(_rule_first), "fast_run", position=1.7)
