"""Which event fires next, when several are due at one instant."""

from collections.abc import Callable, Iterator, Sequence

from epichoice.engine.machine_code import Array
from epichoice.errors import ModelError, RunError
from epichoice.model.system import Trigger

_LONGEST_CASCADE = 100


class Agenda:
    """An event is due when its condition turns true. Without priorities, the oldest goes first."""

    def __init__(self, triggers: Sequence[Trigger]) -> None:
        self._triggers = triggers
        self.held = [not trigger.at_start for trigger in triggers]
        """Whether each condition held when last seen."""
        self.frozen: Array | None = None
        """For an event that fires with the values from when it fell due: those of all events."""
        self._spent: set[int] = set()
        self._waiting: list[tuple[int, Array | None]] = []
        self._looks_between = any(
            one.priority is not None or one.frozen or not one.persistent for one in triggers
        )

    def due(
        self,
        time: float,
        conditions: Callable[[], Array],
        assigned: Callable[[], Array],
        priority: Callable[[int], float],
    ) -> Iterator[int]:
        """Each event in turn. The caller carries it out before asking for the next."""
        index = 0
        for _ in range(_LONGEST_CASCADE * len(self._triggers)):
            if self._looks_between or not self._waiting:
                self._look((conditions() > 0).tolist(), assigned)
            if not self._waiting:
                return
            index, self.frozen = self._waiting.pop(self._next(time, priority))
            if self._triggers[index].once:
                self._spent.add(index)
            yield index
        if self._triggers:
            raise RunError(
                time,
                f"the event '{self._triggers[index].name}' and others set each other off without "
                "end. Leave a gap between their thresholds.",
            )

    def _look(self, holds: list[bool], assigned: Callable[[], Array]) -> None:
        triggers = self._triggers
        self._waiting += [
            (index, assigned() if triggers[index].frozen else None)
            for index, (now, before) in enumerate(zip(holds, self.held, strict=True))
            if now and not before
        ]
        self._waiting = [
            (index, values)
            for index, values in self._waiting
            if (holds[index] or triggers[index].persistent) and index not in self._spent
        ]
        self.held = holds

    def _next(self, time: float, priority: Callable[[int], float]) -> int:
        ranks = {
            place: priority(index)
            for place, (index, _) in enumerate(self._waiting)
            if self._triggers[index].priority is not None
        }
        if not ranks:
            return 0
        best = max(ranks, key=ranks.__getitem__)
        first = self._triggers[self._waiting[best][0]]
        for place, rank in ranks.items():
            other = self._triggers[self._waiting[place][0]]
            if other is not first and rank == ranks[best] and _order_matters(first, other):
                raise ModelError(
                    f"at t = {time:.7g} the events '{first.name}' and '{other.name}' are due with "
                    "equal priority, and their order matters. Give them different priorities.",
                    ("events", other.name, "priority"),
                )
        return best


def _order_matters(first: Trigger, second: Trigger) -> bool:
    def touched(trigger: Trigger) -> set[str]:
        read = [] if trigger.frozen else [*trigger.assignments.values()]
        read += [] if trigger.persistent else [trigger.condition]
        return {*trigger.assignments, *(x.name for value in read for x in value.free_symbols)}

    return bool(
        first.assignments.keys() & touched(second) or second.assignments.keys() & touched(first)
    )
