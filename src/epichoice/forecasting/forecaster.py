"""Running the filter up to an origin, and on from there without reports."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from epichoice.engine.machine_code import Array
from epichoice.errors import ComputationError, InputError, ModelError, RunError
from epichoice.fitting.alignment import after_the_start, calendar_for
from epichoice.fitting.calendar import Calendar, days_in_a_unit
from epichoice.fitting.streams import LONGEST_STEP, Stream, Streams, usual_step
from epichoice.fitting.unknowns import Wanted, unknowns_of
from epichoice.forecasting.coordinates import uncertain_numbers
from epichoice.forecasting.kalman import DEGREES_OF_FREEDOM, Belief, Filter
from epichoice.model.model import Model

LEVELS = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99])
"""The quantiles that the forecast hubs ask for."""
FEWEST_REPORTS = 4
_MOST_STEPS = 20_000
# Data may begin in mid-epidemic, when every compartment has long been filled.
_WARM_UP = 6
_LOST = 2.0
_WIDEST = 20


@dataclass(frozen=True)
class Setting:
    model: Model
    unknowns: Wanted
    held: Collection[str]
    drift: Mapping[str, float | str]
    start: object
    switched_off: Collection[str] = ()


@dataclass(frozen=True)
class Outlook:
    quantiles: Array
    """By horizon and level."""
    numbers: Mapping[str, float]
    """The uncertain numbers, as last learnt."""
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


class Forecaster:
    """It is given only the reports up to each origin. Steps that it has taken before are reused."""

    def __init__(self, setting: Setting) -> None:
        if setting.model.system.triggers:
            raise InputError(
                f"{setting.model.name} has events, which a forecast cannot restart from. Write "
                "them as schedules, or with where(...)."
            )
        self._setting = setting
        self._filters: dict[object, Filter] = {}
        self._taken: dict[object, Belief] = {}

    def forget(self) -> None:
        self._taken.clear()

    def outlook(
        self, streams: Streams, target: str, origin: float, step: float, horizons: int
    ) -> Outlook:
        """`origin` and `step` are in ticks."""
        kalman, notes = self._filter(streams, step), list[str]()
        observer, guesses = kalman.observer, kalman.guess[None]
        lead = _WARM_UP * step * kalman.learns_the_seed
        calendar = calendar_for(observer, guesses, streams, self._setting.start, notes, lead)
        streams = after_the_start(observer, guesses, streams, calendar)
        if len(streams.by_name[target]) < FEWEST_REPORTS:
            raise InputError(
                f"fewer than {FEWEST_REPORTS} reports of {target} follow the model's start."
            )
        steps = int(np.ceil((origin - calendar.first_tick) / step - 1e-9))
        if steps > _MOST_STEPS:
            raise InputError(
                f"the model starts {steps:,} reports before the origin. Give a later --start."
            )
        lag = self._lag(kalman, streams, calendar, origin, step)

        def anchor(end: float) -> float:
            """A time before all that the reports after `end` are about."""
            return max(float(calendar.time(np.array(end - lag))), calendar.start)

        belief, history = kalman.prior(), hash((id(kalman), calendar, lag))
        try:
            for end in origin - step * np.arange(steps)[::-1]:
                due = {name: _due(x, end - step, end) for name, x in streams.by_name.items()}
                said = [
                    (x.begins.tobytes(), x.ends.tobytes(), x.values.tobytes()) for x in due.values()
                ]
                if (history := hash((history, end, *said))) not in self._taken:
                    self._taken[history] = kalman.updated(
                        belief, observer.reports(due, calendar), anchor(end)
                    )
                belief = self._taken[history]
            quantiles, now = [], belief
            for end in origin + step * np.arange(1, horizons + 1):
                due = {target: _next_report(streams.by_name[target], end)}
                centre, scale, belief = kalman.predicted(
                    belief, observer.reports(due, calendar), anchor(end)
                )
                quantiles.append(centre + scale * stdtrit(DEGREES_OF_FREEDOM, LEVELS))
        except (RunError, ModelError, np.linalg.LinAlgError) as error:
            raise ComputationError(
                f"the filter lost the model before {calendar.label(origin)}: {error} Narrow the "
                "ranges of the unknowns, or lower the drift."
            ) from None
        law, uncertain = observer.distributions[target], kalman.uncertain
        values = law.unlink(np.array(quantiles))
        numbers = uncertain.coordinates.decode(now.mean[: len(uncertain.names)])
        values = np.maximum(values - 1, 0) if law.counts else values
        doubts = [*streams.doubts, *_doubts(kalman, now)]
        if law.counts and values[-1, -2] > _WIDEST * (values[-1, LEVELS.size // 2] + 1):
            doubts.append(
                f"the last 95% interval reaches over {_WIDEST} times its median. So little is "
                "known "
                "that the upper quantiles mean nothing"
            )
        return Outlook(
            values,
            dict(zip(uncertain.names, numbers.tolist(), strict=True)),
            (*streams.notes, *notes),
            tuple(doubts),
        )

    def _filter(self, streams: Streams, step: float) -> Filter:
        setting, key = self._setting, (*streams.by_name, step)
        if key not in self._filters:
            unit = days_in_a_unit(setting.model) if streams.dated else 1.0
            unknowns = unknowns_of(setting.model, setting.unknowns, setting.held)
            uncertain = uncertain_numbers(
                setting.model, unknowns.without(setting.switched_off), setting.drift, step / unit
            )
            self._filters[key] = Filter(
                setting.model, list(streams.by_name), uncertain, step / unit
            )
        return self._filters[key]

    def _lag(
        self, kalman: Filter, streams: Streams, calendar: Calendar, origin: float, step: float
    ) -> float:
        """How long before a step begins its reports can reach back, in ticks."""
        delays, lags = kalman.observer.delays(kalman.guess[None])[0], [0.0]
        for delay, stream in zip(delays, streams.by_name.values(), strict=True):
            if len(stream):
                due = origin - step * np.floor((origin - stream.ends) / step + 1e-9)
                lags.append(
                    float((due - step - _usual_begins(stream)).max())
                    + delay * calendar.ticks_per_unit
                )
        return max(lags)


def _usual_begins(stream: Stream) -> Array:
    return np.maximum(stream.begins, stream.ends - LONGEST_STEP * usual_step(stream.ends))


def _due(stream: Stream, after: float, until: float) -> Stream:
    """An increase over a gap in a running total reaches back too far to be used."""
    due = (stream.ends > after + 1e-9) & (stream.ends <= until + 1e-9)
    return stream.where(due & (stream.begins == _usual_begins(stream)))


def _next_report(stream: Stream, end: float) -> Stream:
    return Stream(
        np.array([end - np.median(stream.ends - stream.begins)]), np.array([end]), np.zeros(1)
    )


def _doubts(kalman: Filter, belief: Belief) -> list[str]:
    doubts = [
        f"the last reports of {name} lie far {'above' if surprise > 0 else 'below'} what the "
        "model expected, so it may have lost track. Widen the ranges, or raise the drift"
        for name, surprise in zip(kalman.observer.observations, belief.surprises, strict=True)
        if abs(surprise) > _LOST
    ]
    if not kalman.uncertain.drift.any():
        doubts.append(
            "nothing drifts, and one fixed curve is usually too sure of itself. Try --drift on "
            "transmission, as in --drift beta=0.03"
        )
    return doubts
