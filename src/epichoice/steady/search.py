"""Finding roots on faces, and telling whether one is isolated."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from epichoice.engine.kernels.roots import find_roots, new_search
from epichoice.engine.machine_code import Array
from epichoice.progress import Progress
from epichoice.steady.faces import Faces
from epichoice.steady.region import Region

ON_BOUND = 1e-11
SAME_POINT = 1e-7
NUDGE = 1e-3

_SINGULAR = 1e-7
_WORK_BETWEEN_PAUSES = 2e6


class RootSearch:
    """The equations of `faces` at given parameters."""

    def __init__(
        self, faces: Faces, region: Region, parameters: Array, extra: Sequence[float] = ()
    ) -> None:
        self.faces, self.region = faces, region
        self.p = np.concatenate([parameters, region.totals, extra])

    def on_faces(self, pins: Array, starts_each: int, seed: int) -> Iterator[Array]:
        """The distinct roots that random starts lead to on each face."""
        draw = np.random.default_rng(seed)
        batch = max(1, int(_WORK_BETWEEN_PAUSES / (starts_each * (pins.shape[1] + 4) ** 3)))
        with Progress("searching") as progress:
            for first in range(0, len(pins), batch):
                progress.update(f"face {first + 1} of {len(pins)}")
                some = pins[first : first + batch]
                points, found = self.descend(some, self.region.starts(some, starts_each, draw))
                yield from points[found]

    def descend(self, pins: Array, starts: Array) -> tuple[Array, NDArray[np.bool_]]:
        """From starts[face, start], the points reached, and which are new roots on their face."""
        region = self.region
        box = (region.low, region.high, region.scale)
        points = np.ascontiguousarray(np.clip(starts, region.low, region.high))
        count = len(self.faces.equations)
        search = new_search(self.faces.function.address, count, self.p, box, pins.copy(), points)
        find_roots(search)
        # Dividing by the size of a strain makes any point next to its absence look like a root.
        for strain in self.faces.strains:
            present = points[..., strain].sum(axis=-1) > ON_BOUND * region.scale[strain].max()
            search.found[...] &= present | ~np.isnan(pins[:, strain[0], None])
        for bound in (region.low, region.high, 0.0):
            np.copyto(points, bound, where=np.abs(points - bound) < 0.1 * ON_BOUND * region.scale)
        return points, search.found

    def solve(self, pins: Array, start: Array) -> Array | None:
        points, found = self.descend(pins[None], start[None, None])
        return points[0, 0] if found[0, 0] else None

    def distance(self, a: Array, b: Array) -> float:
        return float((np.abs(a - b) / (self.region.scale + np.abs(b))).max())

    def flat_directions(self, pins: Array, point: Array) -> Array:
        """Directions within a face along which its equations do not change, to first order."""
        count, free = len(self.faces.equations), np.isnan(pins)
        values = self.faces.function(0.0, point, self.p)
        rows = np.concatenate([free, np.ones(count - free.size, bool)])
        units = (self.region.scale + np.abs(point))[free]
        matrix = values[2 * count :].reshape(count, -1)[rows][:, free] * units
        if not free.any() or not np.isfinite(matrix).all():
            return np.empty((0, point.size))
        matrix /= (np.abs(matrix).sum(axis=1) + 1e9 * values[count : 2 * count][rows] + 1e-300)[
            :, None
        ]
        _, sizes, axes = np.linalg.svd(matrix)
        directions = np.zeros(((sizes < _SINGULAR).sum(), point.size))
        directions[:, free] = axes[sizes < _SINGULAR] * units
        return directions

    def neighbours(self, pins: Array, point: Array) -> Iterator[Array]:
        """Other roots right beside this one. There are some only on a continuum."""
        flat = self.flat_directions(pins, point)
        if len(flat) > 1:
            mixes = np.random.default_rng(0).standard_normal((4 * len(flat), len(flat)))
            flat = np.vstack([flat, mixes / np.linalg.norm(mixes, axis=1)[:, None] @ flat])
        for direction in (*flat, *-flat):
            found = self.solve(pins, point + NUDGE * direction)
            if found is not None and 0.1 * NUDGE < self.distance(found, point) < 10 * NUDGE:
                yield found
