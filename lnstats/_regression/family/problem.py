"""What a regression with any family is given, and how its covariates place each row's law.

The *baseline* is the law of a row at the centre of the covariates. A row's linear predictor multiplies the baseline's
scale by its exponential, or is added to its loc. Undoing that gives the *residuals*, one sample of the baseline.
Parameters are those of the baseline, and then a slope for each of the basis's columns but the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from lnstats._base.types import Array, Values, lazy
from lnstats._data.observations import EQUAL_SPACINGS, Observations
from lnstats._fitting.family_model import Absorber, FamilyModel
from lnstats._fitting.fitters import fitter_of
from lnstats._fitting.model import Named
from lnstats._fitting.request import Request
from lnstats._fitting.summary import NORMAL_IQR
from lnstats._numerics.differences import dot
from lnstats._regression.basis import Basis
from lnstats._regression.inputs import Inputs
from lnstats._regression.new_rows import NewRows
from lnstats._regression.separation import ALONG, Separation, separating

_UNMOVED = 1e-7  # by a direction of separation, but for rounding
_LONG, _ROWS_AT_ONCE = 5000, 2**15  # rows; each block builds the family's tables anew


@dataclass(frozen=True, eq=False)
class FamilyProblem:
    """`data` are measured from `origin`, and `covariates` has a row for each of theirs."""

    dist: Any
    on: str
    request: Request
    basis: Basis
    data: Observations
    covariates: NewRows
    origin: float
    #: The basis's columns at the baseline, and its offset.
    centre: Array
    centre_offset: float
    #: Of the slopes. The centre is that of the other rows, so the baseline does not run off with them.
    separation: Separation

    @classmethod
    def of(cls, inputs: Inputs) -> "FamilyProblem":
        (dist, on, _), basis, rows = inputs.response, inputs.bases[0], NewRows.fitted(inputs)
        request, data = inputs.response.request(inputs.method), inputs.data
        model = fitter_of(dist).plain_model
        loc = rows.fixed.get("loc", request.fixed.get("loc", 0.0))
        data = data.opened(loc) if on == "scale" and dist.a == 0 else data
        below, above = data.open_ends
        sides = (1 * above - below) * (
            np.sign(np.where(above, data.low, data.high) - loc) if on == "scale" else 1
        )
        origin = data.ceiling - request.fixed.get("loc", 0.0) if on == "loc" else 0.0
        if on in request.fixed and not model.absorber(request, on):  # the intercept is then the caller's own
            centre, offset, origin = -basis.centres @ basis.rotation, 0.0, 0.0
            separation = separating(basis.columns[1:] - centre[:, None], sides, ~(below | above))
        else:
            directions, heading = separating(basis.columns, sides, ~(below | above))
            stay = (np.abs(rows.mean @ directions) < _UNMOVED).all(axis=1)
            weights = data.frequencies * (stay if stay.any() else 1)
            centre = np.average(rows.mean[:, 1:], 0, weights)
            offset = float(weights @ rows.offset / weights.sum())
            separation = Separation(np.linalg.qr(directions[1:])[0], heading[1:])
        source, data = model.evaluable(data.shifted(origin), request)
        order = np.argsort(_kinds(data).astype(np.int8), kind="stable")
        return cls(
            dist,
            on,
            request,
            basis,
            data.take(order),
            rows.take(source[order]),
            origin,
            centre,
            offset,
            separation,
        )

    @property
    def model(self) -> type[FamilyModel]:
        return fitter_of(self.dist).plain_model

    @property
    def absorber(self) -> Absorber | None:
        """How the shapes stand in for the intercept, if they do."""
        return self.model.absorber(self.request, self.on) if self.on in self.request.fixed else None

    @lazy
    def design(self) -> Array:
        """A row for each slope."""
        return np.ascontiguousarray((self.covariates.mean[:, 1:] - self.centre).T)

    @lazy
    def slopes(self) -> tuple[str, ...]:
        """Their names, which no family's parameter can have."""
        return tuple(map(str, range(len(self.centre))))

    @property
    def dimension(self) -> int:
        return self.model.dimension(self.request) + len(self.slopes)

    def unit(self, params: Named) -> float:
        """Return the change in the predictor that moves a row by about its deviation."""
        lower, middle, upper = self.dist.ppf(
            [0.25, 0.5, 0.75], *(params[name] for name in self.request.names[:-2])
        )
        spread = (upper - lower) / NORMAL_IQR
        return spread * params["scale"] if self.on == "loc" else spread / max(abs(middle), spread)

    def runs_off(self, jacobian: Array) -> Array:
        """Return whether each quantity follows a direction of separation. The slopes' derivatives come last."""
        along = jacobian[:, jacobian.shape[1] - len(self.slopes) :] @ self.separation.directions
        return np.linalg.norm(along, axis=1) > ALONG * np.linalg.norm(jacobian, axis=1)

    def take(self, rows: Any) -> "FamilyProblem":
        return replace(self, data=self.data.take(rows), covariates=self.covariates.take(rows))

    @lazy
    def sketch(self) -> "FamilyProblem":
        """Enough of the rows for a start."""
        count = len(self.data.low)
        if count <= _LONG:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(count, _LONG // 3, replace=False)))

    @lazy
    def blocks(self) -> list["FamilyProblem"]:
        """The rows in order. A long sample's are cut up, and need no masks where a block has only one kind."""
        if (count := len(self.data.low)) <= _LONG:
            return [self]
        firsts = np.searchsorted(np.maximum.accumulate(_kinds(self.data)), range(4))
        cuts = np.unique([*firsts, *range(0, count, _ROWS_AT_ONCE), count])
        return [self.take(slice(*ends)) for ends in pairwise(cuts)]

    def predictor(self, slopes: Array) -> Array:
        """Return that of the data's rows, along the last axis."""
        return slopes @ self.design + (self.covariates.offset - self.centre_offset)

    def placed(self, baseline: Sequence[Values], predictor: Values, fixed: dict[str, Array]) -> list[Values]:
        """Return the family's parameters for rows with this predictor, and these values of their own."""
        params = dict(zip(self.request.names, baseline)) | fixed
        params[self.on] = (
            params[self.on] + predictor if self.on == "loc" else params[self.on] * np.exp(predictor)
        )
        return list(params.values())

    def in_rows(self, params: Sequence[Values], rows: NewRows) -> list[Values]:
        """Return the family's parameters in the caller's own units. They broadcast against the rows."""
        slopes = self._stacked(params[len(self.request.names) :])
        predictor = dot(slopes, rows.mean[..., 1:] - self.centre) + (rows.offset - self.centre_offset)
        return self.placed(params, predictor + self.origin, rows.fixed)

    def _stacked(self, slopes: Sequence[Values]) -> Array:
        return np.stack(slopes, axis=-1) if len(slopes) else np.empty(0)

    def row_params(self, params: Named) -> list[Values]:
        """Return the family's parameters for the data's rows."""
        predictor = self.predictor(np.array([params[name] for name in self.slopes]))
        return self.placed([params[name] for name in self.request.names], predictor, self.covariates.fixed)

    def _places(self, params: Named) -> tuple[Values, Values]:
        """Return each row's loc, and its scale over the baseline's."""
        *_, loc, scale = self.row_params(params)
        return loc, scale / params["scale"]

    def residuals(self, params: Named) -> Observations:
        loc, stretch = self._places(params)
        return self.data.mapped(lambda y: params["loc"] + (y - loc) / stretch)

    def spaced(self, params: Named) -> "FamilyProblem":
        """Replace exact values by the spacings between their residuals, whose likelihood no pole can lift."""
        source, spacings = self.residuals(params).spacings(EQUAL_SPACINGS)
        other = self.take(source)
        loc, stretch = other._places(params)
        ends = spacings.mapped(lambda residual: loc + (residual - params["loc"]) * stretch)
        data = other.data.widened(ends.low, ends.high, other.data.exact & ~spacings.exact)
        return replace(other, data=replace(data, weights=spacings.weights))

    def named(self, params: Sequence[Values]) -> tuple[Array, dict[str, Values]]:
        """Return the coefficients, along a last axis, and the family's parameters where every covariate is 0."""
        names, basis = self.request.names, self.basis
        family, slopes = dict(zip(names, params)), self._stacked(params[len(names) :])
        change = self.origin - self.centre_offset - slopes @ self._from_zero
        intercept = self._level(family) + (0.0 if self.absorber else change)
        coefficients = slopes @ (basis.to_named[:, 1:] * (basis.unit == 0)[:, None]).T
        family = self.absorber(family, change) if self.absorber else family
        return coefficients + np.multiply.outer(intercept, basis.unit), family

    def from_named(self, named: Named) -> Named:
        """Invert that."""
        basis, names = self.basis, self.request.names
        coefficients = np.array([named[name] for name in basis.names])
        slopes = basis.from_named(coefficients)[1:]
        intercept = coefficients @ basis.unit / (basis.unit @ basis.unit)
        change = self.origin - self.centre_offset - slopes @ self._from_zero
        level = intercept - change
        given = {self.on: level if self.on == "loc" else np.exp(level)} | self.request.fixed
        family = {name: given[name] if name in given else named[name] for name in names}
        return (self.absorber(family, -change) if self.absorber else family) | dict(zip(self.slopes, slopes))

    def _level(self, family: dict[str, Values]) -> Values:
        return family["loc"] if self.on == "loc" else np.log(family["scale"])

    @property
    def _from_zero(self) -> Array:
        """How far the columns are at the baseline from where every covariate is 0."""
        return self.centre + self.basis.centres @ self.basis.rotation


def _kinds(data: Observations) -> Array:
    """Number the rows that are exact, bounded, open below, and open above."""
    return ~data.exact * (1 + np.isinf(data.low) + 2 * np.isinf(data.high))
