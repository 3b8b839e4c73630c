"""An outcome that changes continuously with the lever, and where it takes a given level."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from epichoice.policy.targeting.question import Spot

Between = Callable[[Spot, Spot, float], Spot | None]
"""The outcome at a fraction of the way from one spot to the next, if it can be found."""


class _Lost(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Track:
    spots: list[Spot]
    lasts: bool
    """Stable, or in a question about Nash equilibria, one of those."""
    between: Between

    def meetings(self, level: float, within: float) -> Iterator[list[Spot]]:
        """Each place with this level: one spot, or several in a row where the track is flat."""
        for hit, spots in groupby(self.spots, lambda spot: abs(spot.level - level) <= within):
            if hit:
                yield list(spots)

    def add_crossings(self, level: float) -> None:
        for first, last in list(pairwise(self.spots)):
            if (first.level - level) * (last.level - level) < 0:
                self._refine(
                    first,
                    last,
                    lambda at: brentq(lambda s: at(s) - level, 0, 1, xtol=1e-14, disp=False),
                )

    def add_turning_points(self, within: float) -> None:
        """A level just short of an extreme would otherwise be missed between two spots."""
        spots = list(self.spots)
        for before, middle, after in zip(spots, spots[1:], spots[2:], strict=False):
            rise, fall = middle.level - before.level, middle.level - after.level
            if rise * fall >= 0 and max(abs(rise), abs(fall)) > within < min(abs(rise), abs(fall)):
                for ends in ((before, middle), (middle, after)):
                    self._refine(*ends, _extreme_finder(-np.sign(rise)))

    def add_edges(self, level: float, within: float) -> None:
        """Where a flat part begins and ends."""
        for first, last in list(pairwise(self.spots)):
            if (abs(first.level - level) <= within) != (abs(last.level - level) <= within):

                def bisect(at: Callable[[float], float]) -> float:
                    on, off = (0.0, 1.0) if abs(at(0.0) - level) <= within else (1.0, 0.0)
                    for _ in range(22):
                        middle = (on + off) / 2
                        on, off = (
                            (middle, off) if abs(at(middle) - level) <= within else (on, middle)
                        )
                    return on

                self._refine(first, last, bisect)

    def _refine(
        self, first: Spot, last: Spot, search: Callable[[Callable[[float], float]], float]
    ) -> None:
        """Insert the spot that a search over the fractions between two others ends at."""
        seen = {0.0: first, 1.0: last}

        def level_at(fraction: float) -> float:
            if fraction not in seen:
                if (spot := self.between(first, last, fraction)) is None:
                    raise _Lost
                seen[fraction] = spot
            return seen[fraction].level

        try:
            best = search(level_at)
            level_at(best)
        except _Lost:
            # Newton's method fails where branches cross, so what is nearest to that must do.
            best = next(reversed(seen))
        if 0 < best < 1:
            place = next(index for index, spot in enumerate(self.spots) if spot is last)
            self.spots.insert(place, seen[best])


def _extreme_finder(sign: float) -> Callable[[Callable[[float], float]], float]:
    def find(at: Callable[[float], float]) -> float:
        found = minimize_scalar(lambda s: sign * at(s), bounds=(0, 1), options={"xatol": 1e-6})
        return min((0.0, 1.0, float(found.x)), key=lambda s: sign * at(s))

    return find
