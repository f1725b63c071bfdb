"""Any family's methods in JAX: by its closed form, by its rule, or by a call back to the exact kernel.

Each row's result depends on that row alone. So a derivative is an array of the same shape, which is found forward, in
the loop over the nodes, and JAX never has to run that loop backward.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.experimental.buffer_callback import buffer_callback

from lnstats._samplers.exact import Job
from lnstats._samplers.forms import FORMS
from lnstats._samplers.rules import Answer, Library, Query, Tensor

_MOST_NODES = 2500  # beyond this the exact kernel is about as quick
# In nodes times rows: that of the exact kernel's table, which serves any number of rows of one law.
_TABLE_COST = 4e6
_FIRST_DEPTH = 4.5  # serves tails down to 1e-5; it is doubled for any rows beyond
_SPARE_LOG = 25.0  # between the least integral and underflow


def _integrate(
    terms: Callable[[Tensor], list[Tensor]], start: Tensor, stop: Tensor, count: Tensor
) -> list[Tensor]:
    """Take one node at a time, so that no array is larger than the data."""
    step = (stop - start) / jnp.ceil(count)

    def add(index: Tensor, sums: list[Tensor]) -> list[Tensor]:
        return [total + one for total, one in zip(sums, terms(start + step * (index + 0.5)))]

    zeros = [jnp.zeros(one.shape, one.dtype) for one in jax.eval_shape(terms, start)]
    return [total * step for total in lax.fori_loop(0, jnp.ceil(count).astype(int), add, zeros)]


def _largest(values: Tensor, among: Tensor) -> Tensor:
    return jnp.max(jnp.where(among, lax.stop_gradient(values), -jnp.inf), initial=-jnp.inf)


JAX = Library(jnp, lax.erfc, jax.scipy.special.ndtri, _largest, _integrate)


def floats(value: Any) -> Tensor:
    """Return it as an array, in the precision that JAX is set to. Under `jit` a constant can still be checked."""
    with jax.ensure_compile_time_eval():
        return jnp.asarray(value, jnp.result_type(float))


@partial(jax.jit, static_argnums=(0, 1))
def evaluate(family: str, method: str, *arguments: Tensor) -> Tensor:
    """Return a method of the family with this name. The arguments are those of a `Job`."""
    arguments = tuple(map(floats, arguments))
    found = FORMS[family].by_formula(JAX, method, *arguments)
    return _value(family, method, *arguments) if found is None else found


def entries(job: Job, *arguments: Tensor) -> list[Tensor]:
    """Return those of a job, such that JAX can differentiate them as far as the second order."""
    if job.by is not None:
        return _last(job, *arguments)
    return [evaluate(*job[:2], *arguments)] if job.entries == (0,) else _gradient(job, *arguments)


def uniform(key: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return draws strictly between 0 and 1."""
    return jnp.maximum(jax.random.uniform(key, shape), jnp.finfo(jnp.result_type(float)).eps / 4)


def draws(family: str, key: Tensor, shape: tuple[int, ...], *params: Tensor) -> Tensor:
    """Return them as functions of the parameters and of draws that are free of those."""
    form, (*shapes, loc, scale) = FORMS[family], params
    if form.draw is None:
        return evaluate(family, "ppf", uniform(key, shape), *params)
    found = loc + scale * form.draw(JAX, *jax.random.normal(key, (2, *shape)), *shapes)
    return jnp.where(form.valid(params), found, jnp.nan)


def _moving(tangents: tuple[Tensor, ...]) -> dict[int, Tensor]:
    return {index: one for index, one in enumerate(tangents) if not isinstance(one, SymbolicZero)}


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _value(family: str, method: str, *arguments: Tensor) -> Tensor:
    return _last(Job(family, method, (0,)), *arguments)[0]


@partial(_value.defjvp, symbolic_zeros=True)
def _first_order(family: str, method: str, arguments: Any, tangents: Any) -> Any:
    moving = _moving(tangents)
    value, *slopes = _gradient(Job(family, method, (0, *(1 + index for index in moving))), *arguments)
    return value, sum(map(operator.mul, slopes, moving.values()))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradient(job: Job, *arguments: Tensor) -> list[Tensor]:
    return _last(job, *arguments)


@partial(_gradient.defjvp, symbolic_zeros=True)
def _second_order(job: Job, arguments: Any, tangents: Any) -> Any:
    moving = _moving(tangents)
    # The value's own change comes from its gradient, which has more digits than differences would.
    needed = tuple({*job.entries, *(1 + index for index in moving)})
    known = dict(zip(needed, _last(job._replace(entries=needed), *arguments)))
    slopes = tuple(entry for entry in job.entries if entry)
    columns = [
        {0: known[1 + index], **dict(zip(slopes, _last(job._replace(entries=slopes, by=index), *arguments)))}
        for index in moving
    ]
    changes = [
        sum(column[entry] * one for column, one in zip(columns, moving.values())) for entry in job.entries
    ]
    return [known[entry] for entry in job.entries], changes


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _last(job: Job, *arguments: Tensor) -> list[Tensor]:
    """Do a job by the rule where that is sound, and else by the exact kernel. It has no derivative."""
    shape = jnp.broadcast_shapes(*map(jnp.shape, arguments))
    found, rows = [floats(jnp.zeros(shape)) for _ in job.entries], jnp.ones(shape, bool)
    if FORMS[job.family].has_rule(job.method):
        found, rows = _ever_deeper(partial(_by_rule, job, arguments), found, rows)
    return _patched(job, found, rows, arguments)


@_last.defjvp
def _refuse(job: Job, *_: Any) -> Any:
    raise job.refusal()


def _by_rule(job: Job, arguments: tuple[Tensor, ...], depth: Tensor, rows: Tensor) -> Answer:
    one_law = all(one.size == 1 for one in arguments[1:-2])
    most_nodes = min(_MOST_NODES, _TABLE_COST / max(rows.size, 1)) if one_law else _MOST_NODES
    request = Query(JAX, job.method == "logodds", rows, depth, most_nodes)

    def answer(moved: Tensor = None) -> tuple[list[Tensor], list[Tensor]]:
        given = (moved if index == job.by else one for index, one in enumerate(arguments))
        gradient, *masks = FORMS[job.family].by_rule(request, *given)
        return [gradient[entry] for entry in job.entries], masks

    if job.by is None:
        found, masks = answer()
    else:
        at = arguments[job.by]
        _, found, masks = jax.jvp(answer, (at,), (jnp.ones_like(at),), has_aux=True)
    return Answer(found, *masks)


def _ever_deeper(
    rule: Callable[[Tensor, Tensor], Answer], found: list[Tensor], rows: Tensor
) -> tuple[list[Tensor], Tensor]:
    """Apply a rule at greater depths while some rows need that. Return the results, and the rows still without."""
    deepest = math.sqrt(-2 * (math.log(jnp.finfo(found[0].dtype).tiny) + _SPARE_LOG))

    def again(state: Any) -> Any:
        depth, too_deep, found, missing = state
        answer = rule(depth, too_deep)
        taken = too_deep & answer.sound
        found = [jnp.where(taken, new, old) for new, old in zip(answer.gradient, found)]
        return 2 * depth, answer.too_deep, found, missing & ~taken

    start = floats(_FIRST_DEPTH), rows, found, rows
    return lax.while_loop(lambda state: (state[0] < deepest) & state[1].any(), again, start)[2:]


def _patched(job: Job, found: list[Tensor], rows: Tensor, arguments: tuple[Tensor, ...]) -> list[Tensor]:
    """Put the exact kernel's results into some rows."""
    results = [jax.ShapeDtypeStruct(one.shape, one.dtype) for one in found]

    def call(*arrays: Any) -> list[Any]:
        with np.errstate(over="ignore"):  # in single precision
            return [one.astype(results[0].dtype) for one in job.on_rows(*map(np.asarray, arrays))]

    def fill(_: Any, buffers: list[Any], *arrays: Any) -> None:
        for buffer, one in zip(buffers, call(*arrays)):
            np.asarray(buffer)[...] = one

    def patch(state: Any) -> Any:
        rows, found = state
        # With equal ranks, `vmap` lines its axes up.
        aligned = (lax.broadcast_to_rank(one, rows.ndim) for one in (rows, *arguments))
        new = lax.platform_dependent(
            *aligned,
            # On a CPU, `pure_callback` copies a large argument on a thread that parallel chains may all be holding.
            cpu=buffer_callback(fill, results, vmap_method="expand_dims"),
            default=partial(jax.pure_callback, call, results, vmap_method="expand_dims"),
        )
        return jnp.zeros_like(rows), [jnp.where(rows, *pair) for pair in zip(new, found)]

    # A loop of at most one turn. Under `vmap`, a `cond` would take both branches every time.
    return lax.while_loop(lambda state: state[0].any(), patch, (rows, found))[1]
