"""Whether a run gets to the chosen outcome, what it goes through, and where else it could end."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from epichoice.dynamics.equilibria.finder import search_rest_sets
from epichoice.dynamics.equilibria.stability import linearise
from epichoice.engine.integrate import integrate
from epichoice.engine.machine_code import Array
from epichoice.engine.settings import Solver
from epichoice.games.supports import NashSearch
from epichoice.policy.targeting.question import Question, Spot
from epichoice.policy.targeting.results import Approach
from epichoice.steady.region import Region

_SOLVER = Solver(rtol=1e-9, max_steps=300_000)
_POINTS = 1500
_SETTLED = 0.05
_WAVE = 1.2
"""A rise by this factor from a trough is a wave."""


def approach(question: Question, spot: Spot) -> Approach:
    """Runs until it arrives, or for many times as long as arriving should take."""
    model, space = question.at(spot.value), question.space
    names, start = model.system.state_names, model.declaration.start
    point, scale = space.point(spot.state), Region(space, model).scale
    growth = question.growth(spot)
    longest = min(max(100 / abs(growth), 1e4), 1e7) if growth else 1e6
    length = 25.0
    while True:
        length *= 4
        steps = np.union1d(np.linspace(0, length, _POINTS), np.geomspace(1e-5, 1, _POINTS) * length)
        times = start + (np.unique(np.round(steps)) if model.system.discrete else steps)
        states = integrate(model, times, _SOLVER).values[:, : len(names)]
        late = times > start + 0.7 * length
        apart = np.abs(states[late][:, [*map(names.index, space.names)]] - point)
        levels = question.levels(spot.value, states)
        # On a threshold the last of the way takes for ever, and on a continuum it has no one end.
        near = (apart < (1e-3 if growth else 1e-2) * (np.abs(point) + 1e-3 * scale)) | (
            (point == 0) | (point == space.high)
        ) & (apart < (1e-7 if growth else 1e-4) * scale)
        away = np.abs(levels - spot.level) > _SETTLED * (abs(spot.level) or np.abs(levels).max())
        arrives = bool(near.all() and not away[late].any())
        if arrives or length >= longest:
            break
    infectious = [*map(names.index, space.infection.infectious)]
    prevalence = states[:, infectious].sum(axis=1) if infectious else levels
    return Approach(
        arrives=arrives,
        settling_time=float(times[np.flatnonzero(away).max(initial=-1) + 1]) if arrives else None,
        peak=_highest_wave(prevalence),
        trough=float(prevalence.min()),
        late_range=(float(levels[late].min()), float(levels[late].max())),
        times=times,
        levels=levels,
    )


def _highest_wave(prevalence: Array) -> float | None:
    """A start that is high, and only falls, is no wave."""
    risen = prevalence > _WAVE * np.minimum.accumulate(prevalence) + 1e-9 * prevalence.max()
    return float(prevalence[risen].max()) if risen.any() else None


def rivals(question: Question, spot: Spot, seed: int) -> Iterator[tuple[Mapping[str, float], bool]]:
    """The other outcomes at this value, each with whether it is a point of a continuum."""
    model, space = question.at(spot.value), question.space
    point, region = space.point(spot.state), Region(space, model)

    def differs(other: Array) -> bool:
        return bool((np.abs(other - point) > 1e-4 * region.scale).any())

    if question.game:
        search = NashSearch(question.game, region, question.parameters(spot.value))
        for other, on_continuum in search.equilibria(seed):
            if differs(other) and question.is_nash(question.spot(spot.value, space.state(other))):
                yield space.state(other), on_continuum
        return
    for rest in search_rest_sets(model):
        if rest.dimension:
            attracting = (x for x in rest.sample if rest.attracts_at(x) and differs(x))
            yield from ((space.state(x), True) for x in islice(attracting, 1))
        elif differs(rest.point) and linearise(rest, rest.point).verdict == "stable":
            yield space.state(rest.point), False
