"""A parameter that changes in time."""

import math
from bisect import bisect_right
from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """`before` holds until the first time, and the last value after the last."""

    before: float
    times: tuple[float, ...]
    values: tuple[float, ...]
    linear: bool

    def piece(self, time: float) -> tuple[float, float, float]:
        """The value at `time`, its slope, and the time until which that slope holds."""
        passed = bisect_right(self.times, time)
        if passed == 0:
            return self.before, 0.0, self.times[0]
        value = self.values[passed - 1]
        if passed == len(self.times):
            return value, 0.0, math.inf
        start, end = self.times[passed - 1 : passed + 1]
        slope = (self.values[passed] - value) / (end - start) if self.linear else 0.0
        return value + slope * (time - start), slope, end
