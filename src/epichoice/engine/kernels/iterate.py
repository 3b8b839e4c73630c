"""The loop for discrete time."""

import math

from epichoice.engine.kernels import workspace as status
from epichoice.engine.kernels.jit import call, entry_point
from epichoice.engine.kernels.workspace import Workspace


@entry_point
def iterate(w: Workspace) -> int:
    """Apply the map up to the clock's stop. Returns why it came back."""
    clock, margins = w.clock[0], w.samples[0]
    while clock["t"] < clock["stop"]:
        t, row = clock["t"], clock["next_output"]
        if clock["steps"] >= clock["pause_at"]:
            return status.PAUSED
        call(clock["margins"], t, w.y, w.p, margins)
        for margin in range(margins.size):
            if margins[margin] < 0.0:
                return status.CROSSED
        if row < w.times.size and w.times[row] == t:
            call(clock["outputs"], t, w.y, w.p, w.out[row])
            clock["next_output"] = row + 1
        call(clock["rates"], t, w.y, w.p, w.k[0])
        for i in range(w.y.size):
            if not math.isfinite(w.k[0, i]):
                return status.NOT_FINITE
        for i in range(w.y.size):
            w.y[i] = w.k[0, i]
        clock["t"] = t + 1.0
        clock["steps"] += 1
    return status.REACHED
