"""A flat likelihood may have a higher maximum further along a ridge, or rise again towards a limiting law.

So a shape is held at values far apart, and each of those nested fits starts from the last. They stop at a pole, which
is no estimate however high it is, and where the family's functions lose their digits.
"""

from dataclasses import replace

import numpy as np

from lnstats._base.types import Array
from lnstats._fitting.model import Model
from lnstats._numerics.ascent import Trial, maximise_locally

_STRIDE, _STRIDES = 1.5, 6  # in a shape's coordinate, and their number from 0: out to a factor of 8,000
_SOFTNESS = 0.01  # a miss of the held value that costs half a unit of log-likelihood
_VALLEY = 4.0  # in log-likelihood; a profile that has fallen so far is followed no further
# Of a nested fit: its steps, its tolerance, and the most that it may have left to gain.
_STEPS, _GAIN, _SETTLED = 15, 1e-4, 2e-3


class Ridge:
    """The profile of one coordinate, from the middle of some starts outwards. `best` is the highest maximum so far."""

    def __init__(self, model: Model, name: str, best: Trial, starts: list[Array]) -> None:
        self.model, self.name, self.best = model, name, best
        self.index = list(model.space.links).index(name)
        self.starts = [best.point, *starts]
        #: The sides, -1 and 1, on which it ends in a pole.
        self.poles: set[int] = set()
        first = round(np.median([start[self.index] for start in starts]) / _STRIDE)
        middle = self._followed(range(first, first + 1), [])
        down, up = (
            self._followed(range(first + side, side * (_STRIDES + 1), side), middle) for side in (-1, 1)
        )
        # A maximum whose tails fail gives way to a nested fit that is nearly as likely.
        sound = model.keeps_tails(best.point)
        self.to_beat = best.value - (0.0 if sound else _VALLEY / 2)
        self.profile = sorted(
            [*down, *middle, *up, *[best] * sound], key=lambda trial: trial.point[self.index]
        )

    @property
    def humps(self) -> list[Trial]:
        """The other points that are higher than their neighbours, or than their only one."""
        values = [-np.inf, *(trial.value for trial in self.profile), -np.inf]
        return [
            self.model.objective().at(trial.point)
            for trial, before, after in zip(self.profile, values, values[2:])
            if before <= trial.value > after and trial is not self.best
        ]

    @property
    def confined(self) -> Model:
        """The model as far as the profile could be followed. A pole is left open, to show if a hump leads to it."""
        link = self.model.space.links[self.name]
        low = link.low if -1 in self.poles else self.profile[0].point[self.index]
        high = link.high if 1 in self.poles else self.profile[-1].point[self.index]
        return self.model.with_links({self.name: replace(link, low=low, high=high)})

    def on_pole(self, trial: Trial) -> bool:
        """Whether it has closed in on some values, where the best maximum has not."""
        space = self.model.space
        pressed = space.at_limits(trial.point).keys() - space.at_limits(self.best.point).keys()
        irregular = {name for name, moves_end in zip(space.links, self.model.irregular) if moves_end}
        return bool(pressed & irregular) or self.model.has_spike(trial, self.best)

    def _followed(self, strides: range, known: list[Trial]) -> list[Trial]:
        found = list(known)
        for stride in strides:
            last = [trial.point for trial in found[-2:]]
            ahead = [2 * last[1] - last[0]] if len(last) > 1 else []
            here, gain = self._nested(stride * _STRIDE, [*last, *ahead, *self.starts])
            if self.on_pole(here):
                self.poles.add(strides.step)
                break
            if not (gain < _SETTLED and self.model.keeps_tails(here.point)):
                break
            found.append(here)
            if last and here.value < min(found[-2].value, self.best.value - _VALLEY):
                break
        return found[len(known) :]

    def _nested(self, level: float, starts: list[Array]) -> tuple[Trial, float]:
        """Return the fit with the coordinate held at this level, and what it has left to gain."""
        objective = self.model.objective(lambda points: (points[..., self.index] - level) / _SOFTNESS)
        points = np.array(starts)
        points[:, self.index] = level
        start = max(objective.at_each(list(np.clip(points, *objective.box))), key=lambda trial: trial.value)
        if start.value == -np.inf:
            return self.best, np.inf
        trial, _, gain = maximise_locally(objective, start, _STEPS, _GAIN, exact=True)
        return trial, gain
