"""Carrying out a model's events."""

import math

from epichoice.engine.machine_code import Array
from epichoice.engine.position import Position
from epichoice.errors import RunError
from epichoice.model.model import Model
from epichoice.model.system import Trigger

_LONGEST_CASCADE = 100


class Events:
    """An event fires when its condition turns true, or is true at the start."""

    def __init__(self, triggers: tuple[Trigger, ...]) -> None:
        self._triggers = triggers
        self._held = [False] * len(triggers)
        self._spent: set[int] = set()
        self.log: list[tuple[float, str]] = []

    def fire_due(self, position: Position) -> None:
        """Fire in the order declared, each event seeing what the ones before it did."""
        if not self._triggers:
            return
        for _ in range(_LONGEST_CASCADE):
            holds = (position.evaluate(position.program.conditions) > 0).tolist()
            due = [
                index
                for index, (now, before) in enumerate(zip(holds, self._held, strict=True))
                if now and not before and index not in self._spent
            ]
            self._held = holds
            if not due:
                return
            for index in due:
                self._fire(index, position)
        raise RunError(
            position.time,
            f"the event '{self.log[-1][1]}' and others set each other off without end. "
            "Leave a gap between their thresholds.",
        )

    def _fire(self, index: int, position: Position) -> None:
        trigger = self._triggers[index]
        values = position.evaluate(position.program.assigned)
        changes = checked_assignments(position.model, index, values, position.time)
        _check_shares(trigger.name, changes, position)
        position.assign(changes)
        self.log.append((position.time, trigger.name))
        if trigger.once:
            self._spent.add(index)


def checked_assignments(model: Model, index: int, values: Array, time: float) -> dict[str, float]:
    """What one event sets, from the `values` of all events' assignments."""
    trigger, slack = model.system.triggers[index], 1e-12 * model.values.population
    first = sum(len(earlier.assignments) for earlier in model.system.triggers[:index])
    changes = dict(zip(trigger.assignments, values[first:].tolist(), strict=False))
    for name, value in changes.items():
        low, high = _bounds(name, model)
        if not (math.isfinite(value) and low - slack <= value <= high + slack):
            raise RunError(
                time,
                f"the event '{trigger.name}' sets {name} to {value:g}, outside "
                f"[{low:g}, {high:g}]. Limit it with min(...) or max(...).",
            )
        changes[name] = min(max(value, low), high)
    return changes


def _bounds(name: str, model: Model) -> tuple[float, float]:
    if declared := model.declaration.parameters.get(name):
        low = -math.inf if declared.min is None else declared.min
        return low, math.inf if declared.max is None else declared.max
    state = model.system.states[model.system.state_names.index(name)]
    return state.low, state.high


def _check_shares(event: str, changes: dict[str, float], position: Position) -> None:
    for choice in position.system.choices:
        names = choice.options.state_names
        if len(names) > 1 and changes.keys() & set(names):
            values = position.named_values() | changes
            if abs((total := sum(values[name] for name in names)) - 1) > 1e-9:
                raise RunError(
                    position.time,
                    f"after the event '{event}', {', '.join(names)} add up to {total:g}. "
                    "Set them so that they add up to 1.",
                )
