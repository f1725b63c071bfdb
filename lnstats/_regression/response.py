"""The family of a regression's response: which parameter the covariates move, and which are fixed."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lnstats._base.checks import choice, within
from lnstats._base.types import Array, Values
from lnstats._families.three_param_lognormal import three_param_lognormal
from lnstats._fitting.recipes import family_to_fit, recipe_of
from lnstats._fitting.request import Request, parameters_of, read_request, spellings_of
from lnstats._laws.parameter import STANDARD


class Response(NamedTuple):
    """`dist` is None if the caller named no family. A fixed value is a number, or has one for each row."""

    dist: Any
    on: str
    fixed: dict[str, Values]

    @classmethod
    def read(cls, dist: Any, on: Any, options: dict[str, Any]) -> "Response":
        """Fixed values are left as they were given."""
        family = three_param_lognormal if dist is None else family_to_fit(dist, three_param_lognormal)
        absorbs_scale = recipe_of(family).absorber(Request((), {}), "scale")
        usual = "scale" if family.a >= 0 or absorbs_scale else "loc"
        on, fixed = choice(usual if on is None else on, "on", ("scale", "loc")), by_name(family, options)
        if np.ndim(fixed.get(on, 0.0)):
            raise ValueError(
                f"The covariates move {on}, so `f{on}` must be one number. Pass each row's as `offset`."
            )
        return cls(None if dist is None and on == "scale" and not fixed else family, on, fixed)

    @property
    def family(self) -> Any:
        return three_param_lognormal if self.dist is None else self.dist

    @property
    def lognormal(self) -> bool:
        """Whether the logs are normal with a linear mean, and nothing else is fixed but a threshold."""
        plain = self.on == "scale" and self.fixed.keys() <= {"loc"} and not self.by_row
        return plain and type(self.family) is type(three_param_lognormal)

    @property
    def by_row(self) -> dict[str, Array]:
        return {name: values for name, values in self.fixed.items() if np.ndim(values)}

    def checked(self, name: str, values: Any) -> Values:
        """Return values of a fixed parameter that lie in its domain."""
        return within(values, f"f{name}", parameters_of(self.family)[name].domain)

    def take(self, rows: Array) -> "Response":
        return self._replace(fixed=self.fixed | {name: values[rows] for name, values in self.by_row.items()})

    def request(self, method: str) -> Request:
        """Return that for the law of a typical row. What the covariates move is held only if shapes replace it."""
        recipe, on = recipe_of(self.family), self.on
        typical = {
            f"f{name}": np.quantile(values, 0.5, method="lower") for name, values in self.fixed.items()
        }
        methods = tuple(name for name in recipe.methods if name in ("mle", "penalized"))
        options = ({"floc": 0.0} if on == "scale" else {}) | typical | {"method": method}
        request = replace(recipe.complete(read_request(self.family, methods, (), options)), of_residuals=True)
        if on in self.fixed:
            return request
        free = replace(request, fixed={name: value for name, value in request.fixed.items() if name != on})
        return free.holding({on: STANDARD[on]}) if recipe.absorber(free, on) else free


def by_name(family: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the values of keywords such as `floc`, by the names of their parameters."""
    names, fixed = spellings_of(tuple(parameters_of(family))), dict[str, Any]()
    for key, value in options.items():
        if key not in names:
            known = ", ".join("f" + name for name in parameters_of(family))
            raise TypeError(f"Unknown argument: {key}. To fix a parameter of {family.name}, use {known}.")
        if value is not None and fixed.setdefault(names[key], value) is not value:
            raise ValueError(f"`{names[key]}` is fixed more than once. Keep one of its keywords.")
    return fixed
