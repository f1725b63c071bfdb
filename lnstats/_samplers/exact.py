"""The exact kernel, as a sampler calls back into it: for some rows, with derivatives, and without needless warnings."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import PROBABILITY
from lnstats._base.types import Array, Values
from lnstats._base.warnings import AccuracyWarning, guarded, held_warnings, pass_on, warn
from lnstats._fitting.request import parameters_of
from lnstats._laws.parameter import Parameter
from lnstats._numerics.differences import extrapolated_slope
from lnstats._samplers.forms import FORMS

_QUANTILES = "ppf", "isf"
_SUMMARIES = "mean", "var", "entropy"
# A sampler tries absurd parameters while it tunes its steps, and rejects them. So doubt about accuracy matters
# only if it lasts for this many calls in a row, as it would in a chain that stays there.
_LASTING = 30
_DOUBTED: Counter[tuple[str, str]] = Counter()
_AIM, _ALLOWED = 1e-7, 1e-4  # relative errors of a derivative by differences


class Job(NamedTuple):
    """Some entries of a gradient. Entry 0 is a method's value, and the others are its derivatives in each argument.

    The arguments are ``(x, *shapes, loc, scale)``. A summary, such as "mean", has no x; and one such as
    "truncated mean" ends with the two limits.
    """

    family: str
    method: str
    entries: tuple[int, ...]
    #: If given, the entries are differentiated once more, in the argument with this index.
    by: int | None = None

    def on_rows(self, rows: Array, *arguments: Array) -> list[Array]:
        """Return the entries where a mask holds, and 0 elsewhere."""
        shape = np.broadcast(rows, *arguments).shape
        out = np.zeros((len(self.entries), *shape))
        if out.size and rows.all():  # parameters that are not spread out can share a table
            for index, one in enumerate(self._found(*(np.asarray(one, float) for one in arguments))):
                out[index] = one
        elif out.size and rows.any():
            rows = np.broadcast_to(rows, shape)
            for index, one in enumerate(self._found(*_taken(arguments, shape, rows))):
                out[index, rows] = one
        return [out[index, ...] for index in range(len(out))]

    def refusal(self) -> NotImplementedError:
        """Return the error for a third derivative."""
        return NotImplementedError(
            f"lnstats gives first and second derivatives of {self.family}, and no others. Use a method that needs "
            "no more, such as NUTS, variational inference or a Laplace approximation."
        )

    def _found(self, *arguments: Array) -> list[Array]:
        if self.by is not None:
            return self._replace(by=None)._slopes(self.by, *arguments)
        if not self.method.endswith(_SUMMARIES):
            whole = self._gradient(*arguments)
            return [whole[entry] for entry in self.entries]
        value = self._replace(entries=(0,))
        return [
            value._slopes(entry - 1, *arguments)[0] if entry else self._summary(*arguments)
            for entry in self.entries
        ]

    def _summary(self, *arguments: Array) -> Array:
        form, (*truncated, name) = FORMS[self.family], self.method.split()
        if not truncated:
            return getattr(form.family, name)(*arguments)

        def of_one_law(*values: float) -> float:
            *params, low, high = values
            law = form.family(*params)
            possible = form.valid(params) and max(low, law.support()[0]) < high
            return getattr(law.truncate(low, high), name)() if possible else np.nan

        # NumPy would report the flags that the package's own integrals have set.
        with np.errstate(all="ignore"):
            return np.vectorize(of_one_law, [float])(*arguments)

    def _gradient(self, x: Array, *params: Array) -> list[Array]:
        """Where the value is infinite the derivatives are 0.

        A censored model evaluates both of its branches for every row, and multiplies the unused one's derivatives by 0.
        """
        with held_warnings() as held:
            value, found = FORMS[self.family].family._call(*params).gradient(self.method, x)
        _DOUBTED[self[:2]] = run = _DOUBTED[self[:2]] + 1 if held else 0
        if run >= _LASTING:
            pass_on(held)
        infinite = np.isinf(value)
        return [value, *(np.where(infinite, 0.0, one) for one in found.values())]

    def _long_step(self, index: int, *arguments: Array) -> Values:
        """Return one for an argument, that stays inside its domain."""
        parameters, at = [*parameters_of(FORMS[self.family].family).values()], arguments[index]
        if self.method.endswith(_SUMMARIES):
            if index < len(parameters):
                return parameters[index].unit(at)
            return (abs(at) + arguments[-3]) * (1 if index > len(parameters) else -1)  # the limits step apart
        if self.method in _QUANTILES or index not in (0, len(arguments) - 2):
            return [Parameter("q", PROBABILITY), *parameters][index].unit(at)
        # So do x and loc, since an end of the support or a pole lies where they meet.
        x, *_, loc, scale = arguments
        return (x - loc + np.copysign(scale, x - loc)) * (-1 if index else 1)

    def _slopes(self, index: int, *arguments: Array) -> list[Array]:
        """Take differences of the entries in one argument. An infinite entry has the slope 0."""
        shape = np.broadcast(*arguments).shape

        def flat(array: Values) -> Array:
            return np.broadcast_to(array, shape).ravel()

        def moved_values(moved: Array, rows: Array) -> Array:
            # The entries of one point take the same steps, and so share its calls.
            points, first, back = np.unique(point[rows], return_index=True, return_inverse=True)
            parts = _taken(arguments, shape or (1,), np.unravel_index(points, shape or (1,)))
            parts[index] = moved[:, first]
            # A long step may go astray, and the estimate of the error shows if that matters.
            with held_warnings():
                return np.array(self._found(*parts))[entry[rows], :, back].T

        with guarded():
            values = np.array([flat(one) for one in self._found(*arguments)])
            step = flat(self._long_step(index, *arguments))
            entry, point = np.nonzero(np.isfinite(values) & np.isfinite(step))
            known, step = values[entry, point], step[point]
            slope, error = extrapolated_slope(moved_values, flat(arguments[index])[point], known, step, _AIM)
            if not (error <= _ALLOWED * (abs(slope) + np.maximum(1, abs(known)) / abs(step))).all():
                warn(
                    "Some derivatives were taken by differences, and have fewer than four digits.",
                    AccuracyWarning,
                )
        found = np.where(np.isnan(values), np.nan, 0.0)
        found[entry, point] = slope
        return list(found.reshape(len(found), *shape))


def _taken(arguments: tuple[Array, ...], shape: tuple[int, ...], rows: Any) -> list[Array]:
    """An argument that is the same for all rows stays a scalar, which is quicker."""
    parts = (one.flat[0] if one.size == 1 else np.broadcast_to(one, shape)[rows] for one in arguments)
    return [np.asarray(one, float) for one in parts]
