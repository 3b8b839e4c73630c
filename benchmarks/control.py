"""`control` beside CasADi, on an epidemic with a cap and a budget."""

import sys
import time
from pathlib import Path

from timing import print_machine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from casadi_peer import casadi_cost, ours

print_machine()
for intervals in (20, 50, 100):
    start = time.perf_counter()
    plan = ours(intervals)
    middle = time.perf_counter()
    theirs = casadi_cost(intervals, 1000)
    print(
        f"{intervals} intervals: cost {plan.cost:.6f} in {middle - start:.1f} s; CasADi "
        f"{theirs:.6f} "
        f"in {time.perf_counter() - middle:.1f} s; apart by {plan.cost / theirs - 1:.1e}"
    )
