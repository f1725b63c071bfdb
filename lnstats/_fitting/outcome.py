"""What a fit reports: its parameters, and how it went."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.request import Named

#: In log-likelihood. A later candidate must gain more to displace an earlier one.
NEGLIGIBLE_GAIN = 1e-6
UNCONVERGED = "The search did not converge"


class Note(NamedTuple):
    """Something that the user should know. Notes with one template tell of the same kind of trouble."""

    template: str
    figures: tuple[float | str, ...] = ()

    def __str__(self) -> str:
        return self.template.format(*self.figures) if self.figures else self.template


@dataclass(frozen=True)
class Outcome:
    """How the fit of one sample went."""

    #: The estimator really used; empty if the sample was refused.
    method: str
    #: Whether the estimator asked for was used, and converged.
    success: bool = True
    #: The parts of a `FitWarning`, or of the error if the sample was refused.
    notes: tuple[Note, ...] = ()
    #: Parameters that were running to an edge of their domain, and that edge.
    diverging: tuple[tuple[str, float], ...] = ()
    #: Whether a search stopped short.
    stalled: bool = False
    #: Parameters that the data leave open.
    undetermined: tuple[str, ...] = ()

    @classmethod
    def refusal(cls, reason: str) -> "Outcome":
        return cls("").failing(reason)

    @classmethod
    def restored(cls, method: str, success: bool, warning: str, *rest: object) -> "Outcome":
        """Return an outcome that was stored with its notes as one text."""
        return cls(method, success, (Note(warning),) if warning else (), *rest)  # type: ignore[arg-type]

    @property
    def refused(self) -> bool:
        return not self.method

    @property
    def at_normal_limit(self) -> bool:
        """Whether the family ran off to the normal law, where its parameters mean little one by one."""
        return self.method == "normal_limit"

    @property
    def warning(self) -> str:
        """The text of the notes."""
        return " ".join(map(str, self.notes))

    @property
    def message(self) -> str:
        """The warning, and then what a penalty has settled."""
        if self.method != "penalized" or not self.undetermined:
            return self.warning
        names, pronoun = ", ".join(self.undetermined), "them" if self.undetermined[1:] else "it"
        return (
            f"{self.warning} The data leave {names} open, and a weak penalty has settled {pronoun}. Rely on the "
            "fitted distribution, and not on each estimate."
        ).strip()

    def noting(self, template: str, *figures: float | str) -> "Outcome":
        """Return this outcome with one more note."""
        return replace(self, notes=(*self.notes, Note(template, figures)))

    def failing(self, template: str, *figures: float | str) -> "Outcome":
        """Return this outcome as no success, for this reason."""
        return replace(self.noting(template, *figures), success=False)

    def stalling(self, advice: str = "") -> "Outcome":
        """Return this outcome as that of a search which stopped short. The advice continues the sentence."""
        return replace(self.failing(UNCONVERGED + advice), stalled=True)

    def prefaced(self, text: str) -> "Outcome":
        """Return this outcome with a note before its own, unless it has that one."""
        return replace(self, notes=tuple(dict.fromkeys((Note(text.strip()), *self.notes))))

    def as_fallback(self, reason: str) -> "Outcome":
        """Return this outcome as that of an estimator which took the place of the one asked for."""
        return replace(self.prefaced(reason), success=False)


class Found(NamedTuple):
    """The estimate for one sample; none, if that was refused."""

    params: Named
    outcome: Outcome


@dataclass(frozen=True)
class Estimates:
    """A row of parameters and an outcome for each sample of a batch; a refused sample's row is NaN."""

    params: Array
    outcomes: list[Outcome]

    @classmethod
    def blank(cls, samples: int, parameters: int) -> "Estimates":
        return cls(np.full((samples, parameters), np.nan), [Outcome("", False)] * samples)

    def take(self, rows: Array) -> "Estimates":
        return Estimates(self.params[rows], [self.outcomes[row] for row in rows])

    def put(self, rows: Array, part: "Estimates") -> None:
        """Fill in the results for these row numbers."""
        self.params[rows] = part.params
        for row, outcome in zip(rows.tolist(), part.outcomes):
            self.outcomes[row] = outcome

    def at_edges(self, names: tuple[str, ...]) -> Array:
        """Return the parameters, with each diverging one at the edge that it was heading for."""
        params = self.params.copy()
        for row, outcome in enumerate(self.outcomes):
            for name, edge in outcome.diverging:
                params[row, names.index(name)] = edge
        return params

    def mark(self, chosen: Array, outcome: Outcome) -> None:
        """Give one outcome to the rows of a mask."""
        for row in chosen.nonzero()[0].tolist():
            self.outcomes[row] = outcome
            if outcome.refused:
                self.params[row] = np.nan
