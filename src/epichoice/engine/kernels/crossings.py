"""Finding the first time in a step at which a margin turns negative.

A margin can dip below zero and return within one step, so the ends of the step are not enough. The
step is scanned in windows, each halved until its margins are clear of zero or nearly straight.
"""

import math

import numpy as np

from epichoice.engine.kernels.dense import interpolate
from epichoice.engine.kernels.jit import call, kernel
from epichoice.engine.kernels.workspace import SAMPLES, Workspace

# Uneven, so that a periodic margin cannot look constant.
_FRACTIONS = np.array([0.0, 0.2113, 0.4721, 0.7639, 1.0])


@kernel
def first_crossing(w: Workspace, t: float, t_new: float) -> float:
    """The first double past a crossing, or infinity."""
    clock, h = w.clock[0], t_new - t
    narrowest = max(1e-9 * h, 2e-15 * abs(t_new))
    left = t
    while left < t_new:
        width = max(clock["scan_width"], narrowest)
        right = min(left + width, t_new)
        first_negative = -1
        for sample in range(SAMPLES - 1, -1, -1):
            if _is_negative(w, t, h, _time_of(sample, left, right), sample):
                first_negative = sample
        if first_negative == 0:
            return left
        if right - left > 2.0 * narrowest and not _is_resolved(w):
            clock["scan_width"] = (right - left) / 2.0
        elif first_negative > 0:
            before = _time_of(first_negative - 1, left, right)
            return _bisect(w, t, h, before, _time_of(first_negative, left, right))
        else:
            clock["scan_width"] = max(width, 2.0 * (right - left))
            left = right
    return math.inf


@kernel
def _time_of(sample: int, left: float, right: float) -> float:
    return right if sample == SAMPLES - 1 else left + float(_FRACTIONS[sample]) * (right - left)


@kernel
def _is_negative(w: Workspace, t: float, h: float, time: float, row: int) -> bool:
    interpolate(w.dense, (time - t) / h, w.trial)
    call(w.clock[0]["margins"], time, w.trial, w.p, w.samples[row])
    lowest = 0.0
    for margin in range(w.samples.shape[1] // 2):
        if w.samples[row, margin] < lowest:
            lowest = w.samples[row, margin]
    return lowest < 0.0


@kernel
def _is_resolved(w: Workspace) -> bool:
    count = w.samples.shape[1] // 2
    for margin in range(count):
        first, last = w.samples[0, margin], w.samples[SAMPLES - 1, margin]
        lowest, bend = math.inf, 0.0
        for sample in range(SAMPLES):
            value = w.samples[sample, margin]
            off_chord = abs(value - first - _FRACTIONS[sample] * (last - first))
            off_chord -= 8.0 * w.samples[sample, count + margin]
            lowest = min(lowest, value)
            if off_chord > bend:
                bend = off_chord
        if bend > 0.0 and lowest < 3.0 * bend and abs(last - first) < 10.0 * bend:
            return False
    return True


@kernel
def _bisect(w: Workspace, t: float, h: float, before: float, after: float) -> float:
    for _ in range(200):
        middle = before + (after - before) / 2.0
        if middle <= before or middle >= after:
            break
        if _is_negative(w, t, h, middle, 0):
            after = middle
        else:
            before = middle
    return after
