"""One call's shapes, loc and scale: checked, broadcast, and applied to a law in standard form."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lnstats._base.checks import NOT_NEGATIVE, POSITIVE, choice, probabilities, real, require, whole, within
from lnstats._base.types import Array, Random, Values
from lnstats._base.warnings import AccuracyWarning, guarded, held_warnings, warn
from lnstats._laws.evaluator import TABLE_PAYS, Evaluator
from lnstats._laws.integrals import MOST_ORDER, entropy, expectation, raw_moment, shortfall, stop_loss
from lnstats._laws.law import FAR_OUT, Law, lost_mass, require_distribution
from lnstats._laws.parameter import LOC
from lnstats._numerics.points import blocks, some
from lnstats._numerics.special import EPS

POINTS_FOR_OWN_TABLE = 2 * TABLE_PAYS  # for each set of shapes; a loop over sets has costs of its own
SPREAD_BLOCK = 2**16  # points with their own parameters, handled at once; bounds the temporaries
_LEAST_UNIFORM = 2.0**-54  # half the generator's step, in place of a draw of 0


class Laws:
    """A class of laws, and the evaluator for the latest scalar shapes. A `fixed` law is the only one."""

    #: What stands in for shapes, if the laws are listed.
    places: tuple[Array, ...] = ()

    def __init__(self, cls: type[Law], fixed: Law | None = None, tol: float | None = None) -> None:
        """`tol` is the absolute error of the cdf that the caller asked for."""
        self.cls, self.tol = cls, tol
        self.at: Callable[..., Law] = cls
        self._latest: tuple[tuple[float, ...], Evaluator] | None = ((), Evaluator(fixed)) if fixed else None

    def evaluator(self, shapes: Sequence[float]) -> Evaluator:
        """The latest is swapped whole, so that threads may share it."""
        latest = self._latest
        if latest is None or latest[0] != tuple(shapes):
            latest = self._latest = tuple(shapes), Evaluator(self.at(*shapes))
        return latest[1]

    def apart(self) -> "Laws":
        """Return laws whose tables no other caller's shapes can displace."""
        return Laws(self.cls) if self.cls.parameters else self


class ListedLaws(Laws):
    """An array of laws without shapes. The one that is given `varies`, and has a point for each of them."""

    def __init__(self, listed: Law, shape: tuple[int, ...]) -> None:
        super().__init__(type(listed))
        self.at, self.places = listed.take, (np.arange(math.prod(shape)).reshape(shape),)


class Call:
    """Invalid parameters give `badvalue`, as in SciPy."""

    def __init__(self, laws: Laws, badvalue: float, shapes: Sequence[Any], loc: Any, scale: Any) -> None:
        self.laws, self.badvalue, self.parameters = laws, badvalue, laws.cls.parameters
        self.loc, self.scale = real(loc, "loc"), real(scale, "scale")
        self.shapes = [real(value, parameter.name) for value, parameter in zip(shapes, self.parameters)]
        self.shapes = self.shapes or list(shapes or laws.places)
        arrays = [value.shape for value in (*self.shapes, self.loc, self.scale) if value.ndim]
        self.shape: tuple[int, ...] = np.broadcast_shapes(*arrays) if arrays else ()
        self.varies = False
        if arrays:
            self.shapes = [_constant(value) for value in self.shapes]
            self.varies = any(value.ndim for value in self.shapes)
        valid, self.requirement = laws.cls.admits(*self.shapes)
        for value, parameter in zip(self.shapes, self.parameters):
            valid = valid & parameter.domain.holds(value)
        self.valid_shapes: Values = valid
        self.valid = self.valid_shapes & (self.scale > 0) & (self.loc == self.loc)
        self.standard = not self.shape and self.loc == 0 and self.scale == 1

    @property
    def evaluator(self) -> Evaluator:
        """The evaluator of valid scalar shapes."""
        return self.laws.evaluator(self.shapes)

    def require_valid(self, zero_scale: bool = False) -> None:
        """Raise a ValueError that names the first invalid parameter."""
        if not np.all(self.valid):
            for value, parameter in zip((*self.shapes, self.loc), (*self.parameters, LOC)):
                within(value, parameter.name, parameter.domain)
            within(self.scale, "scale", NOT_NEGATIVE if zero_scale else POSITIVE)
            if not np.all(self.valid_shapes):
                raise ValueError(f"Domain error in arguments: {self.requirement}.")
            if not np.all(self.valid | (self.scale == 0)):
                raise ValueError(
                    "Domain error in arguments: the distribution's `_argcheck` refuses these shapes."
                )

    def law(self, shape: tuple[int, ...]) -> Law:
        """Return the law for valid shapes; any arrays of them are broadcast to `shape` and flattened."""
        if self.varies:
            return self.laws.at(*(_flatten(value, shape) for value in self.shapes))
        return self.evaluator.law

    def pointwise(self, method: str, x: Any) -> Values:
        """Evaluate one of the eight pointwise methods."""
        inverse = method in ("ppf", "isf")
        x = real(x, "q" if inverse else "x")
        with guarded():
            if self.standard and self.valid:
                return self._standard(method, x)[()]
            out = self._standard(method, x if inverse else (x - self.loc) / self.scale)
            if inverse:
                out = out * self.scale + self.loc
            elif method == "pdf":
                out /= self.scale
            elif method == "logpdf":
                out -= np.log(self.scale)
        shape = np.broadcast_shapes(x.shape, self.shape)
        if out.shape != shape or not np.all(self.valid):
            out = np.where(np.broadcast_to(self.valid, shape), out, self.badvalue)
        return out[()]

    def gradient(self, method: str, x: Any) -> tuple[Values, dict[str, Values]]:
        """Return one of those methods or "logodds", and its derivatives in its argument and in each parameter."""
        inverse = method in ("ppf", "isf")
        x, scale = real(x, "q" if inverse else "x"), self.scale
        with guarded():
            z = x if inverse or self.standard else (x - self.loc) / scale
            value, by_x, *by_shapes = self._standard(method, z, derivatives=True)
            if inverse:
                found = [self.loc + scale * value, *(scale * one for one in (by_x, *by_shapes))]
                found += [np.where(np.isnan(value), np.nan, 1.0), value]
            else:
                by_scale = -np.where((by_x == 0) | (z == 0), 0.0, z * by_x)
                if method.endswith("pdf"):
                    by_scale = np.where(value == np.inf, np.nan, by_scale) - (
                        value if method == "pdf" else value > -np.inf
                    )
                found = [value - np.log(scale) if method == "logpdf" else value, by_x / scale, *by_shapes]
                found += [-found[1], by_scale / scale]
                found = [one / scale for one in found] if method == "pdf" else found
        shape = np.broadcast_shapes(x.shape, self.shape)
        if not (all(np.shape(one) == shape for one in found) and np.all(self.valid)):
            found = [np.where(np.broadcast_to(self.valid, shape), one, self.badvalue) for one in found]
        names = "x", *(parameter.name for parameter in self.parameters), "loc", "scale"
        return found[0][()], {name: one[()] for name, one in zip(names, found[1:])}

    def _standard(self, method: str, x: Array, derivatives: bool = False) -> Array:
        """With `derivatives`, a new first axis runs over the rows of `Evaluator.gradient`."""
        rows = (2 + len(self.parameters),) if derivatives else ()
        evaluate = Evaluator.gradient if derivatives else Evaluator.evaluate
        if not self.varies:
            if not self.valid_shapes:
                return np.full(rows + x.shape, np.nan)
            evaluator = self.evaluator.serving(x.size)
            out = evaluate(evaluator, method, x.reshape(-1)).reshape(rows + x.shape)
            if self.laws.tol or not evaluator.law.exact:
                _check_errors(evaluator, method, x, out[0] if derivatives else out, self.laws.tol)
            return out
        sets = np.broadcast_shapes(*(value.shape for value in self.shapes))
        shape = np.broadcast_shapes(x.shape, sets)
        if np.prod(shape) > POINTS_FOR_OWN_TABLE * np.prod(sets) and self.laws.cls.table_pays < np.inf:
            # Each of a few sets of parameters gets its own table, as for a grid of curves.
            out, shapes = np.empty(rows + shape), [np.broadcast_to(value, sets) for value in self.shapes]
            for index in np.ndindex(sets):
                where = (..., *(k if length > 1 else slice(None) for k, length in zip(index, sets)))
                one = Call(self.laws, np.nan, [value[index] for value in shapes], 0, 1)
                out[where] = one._standard(method, np.broadcast_to(x, shape)[where], derivatives)
            return out

        def spread(points: Array, *shapes: Array) -> Array:
            out = np.empty((*rows, points.size))
            for block in blocks(points.size, SPREAD_BLOCK):
                law = self.laws.at(*(value[block] for value in shapes))
                out[..., block] = evaluate(Evaluator(law), method, points[block])
            return out

        return _on_valid(spread, self.valid_shapes, shape, [x, *self.shapes], np.nan)

    def summary(self, compute: Callable[..., Sequence[Values] | Array], *extra: Values) -> Array:
        """Stack the results of ``compute(law, loc, scale, *extra)``, each shaped like the call."""
        shape = np.broadcast_shapes(self.shape, *(value.shape for value in extra))
        count = len(self.shapes) if self.varies or not self.valid_shapes else 0

        def flat(*values: Array) -> Array:
            law = self.laws.at(*values[:count]) if count else self.evaluator.law
            return np.array(np.broadcast_arrays(values[-1], *compute(law, *values[count:]))[1:], dtype=float)

        values = [*self.shapes[:count], self.loc, self.scale, *extra]
        with guarded():
            return _on_valid(flat, self.valid, shape, values, self.badvalue)

    def stats(self, letters: str) -> Array:
        """Return those of the mean, variance, skewness and kurtosis that `letters` names, in that order."""

        def compute(law: Law, loc: Array, scale: Array) -> list[Values]:
            mean, std = scaled_mean_and_std(law, scale)
            found = [loc + mean, std * std]
            if "s" in letters or "k" in letters:
                found += law.stats()[2:]
            return [value for value, letter in zip(found, "mvsk") if letter in letters]

        return self.summary(compute)

    def moment(self, order: Any) -> Values:
        """Return a raw moment."""
        order = whole(order, "The order of a moment", 0, MOST_ORDER)
        return self.summary(lambda law, loc, scale: [raw_moment(self._serving(law, 1), order, loc, scale)])[0]

    def entropy(self) -> Values:
        """Return the differential entropy."""

        def compute(law: Law, _: Array, scale: Array) -> list[Values]:
            standard = law.entropy()
            if standard is None and not law.varies:
                standard = entropy(self.evaluator)
            elif standard is None:  # each set of parameters needs its own table
                standard = np.array([entropy(Evaluator(law.take(k))) for k in range(scale.size)])
            return [standard + np.log(scale)]

        return self.summary(compute)[0]

    def expect(self, function: Callable[[Array], Array], low: Any, high: Any, conditional: bool) -> Values:
        """Integrate a vectorised function against the density, for each set of parameters in turn."""
        low, high = _limits(low, high)

        def one(evaluator: Evaluator, loc: float, scale: float, start: float, stop: float) -> float:
            ends = (np.sort([start, stop]) - loc) / scale
            value = expectation(
                evaluator, lambda x: function(loc + scale * x), ends[0], ends[1], conditional, features=True
            )
            return -value if stop < start and not conditional else value

        def compute(law: Law, *values: Array) -> list[Values]:
            shared = None if law.varies else self.evaluator
            return [[one(shared or Evaluator(law.take(k)), *row) for k, row in enumerate(zip(*values))]]

        return self.summary(compute, low, high)[0]

    def stop_loss(self, k: Any) -> Values:
        """Return the expected excess over `k`."""

        def compute(law: Law, loc: Array, scale: Array, strikes: Array) -> list[Values]:
            return [scale * stop_loss(self._serving(law, strikes.size), (strikes - loc) / scale)]

        return self.summary(compute, real(k, "k"))[0]

    def expected_shortfall(self, p: Any, side: str) -> Values:
        """Return the mean beyond a quantile."""
        sign = 1 if choice(side, "side", ("upper", "lower")) == "upper" else -1

        def compute(law: Law, loc: Array, scale: Array, chances: Array) -> list[Values]:
            return [loc + scale * shortfall(self._serving(law, chances.size), chances, sign)]

        return self.summary(compute, probabilities(p, "p"))[0]

    def contributions(self, low: Any, high: Any) -> Array:
        """Return the conditional means of a sum's terms, along a new last axis."""
        low, high = _limits(low, high)
        require(~(low > high), "lb must not be above ub", lb=low, ub=high)

        def compute(law: Any, loc: Array, scale: Array, start: Array, stop: Array) -> Array:
            (first, last), ends = law.support(), (np.array([start, stop]) - loc) / scale
            inside = ~((ends[1] <= first) | (ends[0] >= last))
            require(inside, "The range must reach inside the sum's support", lb=start, ub=stop)
            found = scale * law.contributions(*ends)
            # Only the limit nearer to the middle has to be well known.
            nearest = np.clip(law.mean_and_std()[0], *ends)
            if Evaluator(law).doubts(nearest[(nearest == ends).any(axis=0)]):
                warn(*FAR_OUT)
            return np.where(np.isnan(ends).any(axis=0), np.nan, found)

        return np.moveaxis(self.summary(compute, low, high), 0, -1)

    def _serving(self, law: Law, points: int) -> Evaluator:
        return Evaluator(law) if law.varies else self.evaluator.serving(points)

    def error(self, x: Any) -> Values:
        """Return the law's own estimate of the cdf's error, or else the bound that its 12 digits imply."""

        def compute(law: Law, loc: Array, scale: Array, points: Array) -> list[Values]:
            with held_warnings():  # the estimate is itself the news that they bring
                return [self._serving(law, points.size).errors((points - loc) / scale)[0]]

        return self.summary(compute, real(x, "x"))[0]

    def sample_valid(self, size: Any, rng: Random) -> Values:
        """Draw values in standard form, with NaN where the shapes are invalid."""
        if np.all(self.valid):
            return self.sample(size, rng)
        shape = self.shape if size is None else tuple(np.atleast_1d(size))

        def draw(places: Array, *shapes: Array) -> Array:
            return Call(self.laws, np.nan, shapes, 0, 1).sample(places.size, rng) if places.size else places

        return _on_valid(draw, self.valid, shape, [self.loc, *self.shapes], np.nan)[()]

    def sample(self, size: Any, rng: Random) -> Values:
        """Draw values. As in SciPy, invalid parameters are an error here, and a scale of 0 is allowed."""
        self.require_valid(zero_scale=True)
        lengths = self.shape if size is None else np.atleast_1d(size)
        shape = tuple(whole(length, "size", least=0) for length in lengths)
        spare = max(0, len(self.shape) - len(shape))
        padded = (1,) * spare + shape
        if any(own not in (1, asked) for own, asked in zip(self.shape[::-1], padded[::-1])):
            raise ValueError(f"size {size} does not match the parameters, which broadcast to {self.shape}.")
        law = self.law(padded)
        with guarded():
            require_distribution(law, "sampled")
            draws = law.sample(int(np.prod(shape)), rng)
            if draws is None:
                draws = self._standard(
                    "ppf", (1 - lost_mass(law)) * np.maximum(rng.random(padded), _LEAST_UNIFORM)
                )
            draws = draws.reshape(padded)
            return (draws if self.standard else draws * self.scale + self.loc).reshape(shape)[()]


def scaled_mean_and_std(law: Law, scale: Array) -> tuple[Values, Values]:
    """Return them for scale * X, even if they overflow for X itself."""
    mean, std = law.mean_and_std()
    if np.isfinite(std).all():
        return scale * mean, scale * std
    first, second = law.scaled_moment(1, scale), law.scaled_moment(2, scale)
    large = np.sqrt(np.where(np.isnan(second), std, second))  # the mean is then negligible beside it
    return np.where(np.isnan(first), scale * mean, first), np.where(np.isfinite(std), scale * std, large)


def _check_errors(
    evaluator: Evaluator, method: str, argument: Array, result: Array, tol: float | None
) -> None:
    """Warn of doubtful points, and of a missed `tol`. Errors change slowly, so a spread stands for a large call."""
    x, (low, high) = (result if method in ("ppf", "isf") else argument).ravel(), evaluator.law.support()
    inside = (x > low) & (x < high)
    x, result = (x, result.ravel()) if inside.all() else (x[inside], result.ravel()[inside])
    if not x.size:
        return
    rows = np.union1d(np.arange(0, x.size, 1 + x.size // TABLE_PAYS), [x.argmin(), x.argmax()])
    with held_warnings() as reported:  # by the method itself, which has then said so in this call too
        error, doubtful = evaluator.errors(x[rows])
        worst = error.max()
        if doubtful.any() and rows.size < x.size:  # doubt grows outwards
            trusted = x[rows[~doubtful]]
            rows = np.flatnonzero((x < trusted.min(initial=np.inf)) | (x > trusted.max(initial=-np.inf)))
            error, doubtful = evaluator.errors(x[rows])
    if method in ("pdf", "cdf", "sf"):  # the doubt may be too small to show in a float
        doubtful = doubtful & (error > (0 if method == "pdf" else EPS * result[rows]))
    if doubtful.any():
        warn(*FAR_OUT)
    if tol and worst > tol and not reported:
        warn(
            f"The absolute error of the cdf is up to {worst:.1e} at these points, and not tol={tol:.1e}: the "
            "distribution is too narrow for floats, or the work allowed ran out. error(x) estimates it.",
            AccuracyWarning,
        )


def _limits(low: Any, high: Any) -> tuple[Values, Values]:
    return real(-np.inf if low is None else low, "lb"), real(np.inf if high is None else high, "ub")


def _flatten(value: Values, shape: tuple[int, ...]) -> Array:
    """Return one element for each position in `shape`."""
    return (value if value.shape == shape else np.broadcast_to(value, shape)).reshape(-1)


def _constant(value: Values) -> Values:
    """Return a scalar in place of an array that repeats one value, as SciPy's wrappers pass."""
    if value.ndim and value.size and value.flat[0] == value.flat[-1] and (value == value.flat[0]).all():
        return value.flat[0]
    return value


def _on_valid(
    compute: Callable[..., Values], valid: Values, shape: tuple[int, ...], values: list[Values], fill: float
) -> Array:
    """Call `compute` on flat arrays of the valid positions, and shape its last axis like the call."""
    flat = [_flatten(value, shape) for value in values]
    if not some(~valid):
        found = np.asarray(compute(*flat))
        return found.reshape(found.shape[:-1] + shape)
    valid = _flatten(np.asarray(valid), shape)
    found = np.asarray(compute(*(value[valid] for value in flat)))
    out = np.full((*found.shape[:-1], valid.size), fill)
    out[..., valid] = found
    return out.reshape(found.shape[:-1] + shape)
