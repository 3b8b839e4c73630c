"""What is computed at each point. A job is all that a worker needs, and compiles where it runs."""

import threading
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epichoice.engine.chart import choose_chart
from epichoice.engine.lanes.batch import Batch, compiled_batch, suits_lanes
from epichoice.engine.machine_code import Array
from epichoice.engine.program import compiled_program
from epichoice.errors import (
    ComputationError,
    DoubtfulResult,
    EpichoiceError,
    InputError,
    ModelError,
)
from epichoice.formats.sweep_store import DOUBTFUL, FAILED, INVALID, OK
from epichoice.model.model import Model
from epichoice.sweeps import one_point
from epichoice.sweeps.measures import Measure, wanted_for
from epichoice.sweeps.starts import Starts
from epichoice.version import __version__

# Building graphs is not safe in two threads at once, and holds the GIL anyway.
_outside_lanes = threading.Lock()


@dataclass(frozen=True)
class Job:
    model: Model
    names: tuple[str, ...]
    measures: tuple[Measure, ...]
    end: float
    rtol: float
    limit: str | None
    size: int | None
    runs: int
    choices: str
    seed: int
    version: str = __version__

    @property
    def is_a_game(self) -> bool:
        return self.measures[0].of_a_game

    def lanes(self) -> tuple[Batch, Starts] | None:
        with _outside_lanes:
            return (
                None
                if self.limit or self.size or self.is_a_game
                else _lanes(self.model, self.names, self.measures)
            )

    def compute(
        self, points: Array, cancelled: threading.Event | None = None
    ) -> dict[str, NDArray[Any]]:
        """A column for each measure, then the status and its reason."""
        if self.version != __version__:
            raise InputError(f"a worker has epichoice {__version__}. Install {self.version} on it.")
        cancelled = cancelled or threading.Event()
        values, done = (
            np.full((len(self.measures), len(points)), np.nan),
            np.zeros(len(points), bool),
        )
        status, reasons = np.full(len(points), OK, np.int8), np.full(len(points), "", object)
        if lanes := self.lanes():
            self._in_lanes(*lanes, points, values, done, cancelled)
        for index in np.flatnonzero(~done):
            if cancelled.is_set():
                break
            values[:, index], status[index], reasons[index] = self._alone(points[index])
        return {
            **dict(zip(map(str, self.measures), values, strict=True)),
            "status": status,
            "reason": reasons,
        }

    def _in_lanes(
        self,
        batch: Batch,
        starts: Starts,
        points: Array,
        values: Array,
        done: NDArray[np.bool_],
        cancelled: threading.Event,
    ) -> None:
        given, population, valid = starts.at(points)
        if not valid.all():
            given, population = {name: x[valid] for name, x in given.items()}, population[valid]
        start, half = self.model.declaration.start, (self.end - self.model.declaration.start) / 2
        late = start + (half // 1 if self.model.system.discrete else half)
        done[valid], facts = batch.run(
            given, population, (start, late, self.end), self.rtol, cancelled
        )
        with np.errstate(all="ignore"):
            for row, measure in zip(values, self.measures, strict=True):
                row[valid] = measure.value(facts | {"late length": self.end - late})
                done[valid] &= np.isfinite(facts.get((measure.series, "value"), row[valid]))
                done &= np.isfinite(row) | (measure.kind == "period")

    def _alone(self, point: Array) -> tuple[list[float] | float, int, str]:
        given = dict(zip(self.names, point.tolist(), strict=True))
        parameters = {name: given.pop(name) for name in self.names if name in self.model.parameters}
        try:
            with _outside_lanes, warnings.catch_warnings(action="ignore", category=DoubtfulResult):
                found, doubts = self._analyse(self.model.with_values(parameters, given))
        except EpichoiceError as error:
            reason = error.problem if isinstance(error, ModelError) else str(error)
            return np.nan, FAILED if isinstance(error, ComputationError) else INVALID, reason
        return found, DOUBTFUL if doubts else OK, "; ".join(doubts)

    def _analyse(self, model: Model) -> one_point.Found:
        if self.is_a_game:
            return one_point.of_a_game(model, self.measures, self.seed)
        if self.size:
            return one_point.of_agents(
                model,
                self.measures,
                self.end,
                size=self.size,
                runs=self.runs,
                choices=self.choices,
                seed=self.seed,
            )
        return one_point.of_a_run(model, self.measures, self.end, self.rtol, self.limit)


@lru_cache(maxsize=16)
def _lanes(
    model: Model, names: tuple[str, ...], measures: tuple[Measure, ...]
) -> tuple[Batch, Starts] | None:
    system, wanted = model.system, wanted_for(measures)
    program = compiled_program(system, choose_chart(system, list(model.initial.values())))
    return (
        (compiled_batch(program, wanted), Starts(model, names))
        if suits_lanes(program, wanted)
        else None
    )
