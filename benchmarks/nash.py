"""Warm solves of stationary Nash equilibria.

python benchmarks/nash.py
"""

from functools import partial
from pathlib import Path

from timing import command_seconds, median_seconds, print_machine

import epichoice as ec

if __name__ == "__main__":
    print_machine()
    for source in (
        "sis-foresight",
        Path(__file__).parent.parent / "examples/sirs-distancing-levels.toml",
    ):
        model = ec.load(source)
        whole, bare = (
            median_seconds(partial(ec.nash, model, optimum=wanted)) for wanted in (True, False)
        )
        print(f"{model.name}: {whole * 1e3:.1f} ms, {bare * 1e3:.1f} ms without the social optimum")
    print(f"epichoice nash sis-foresight: {command_seconds('nash', 'sis-foresight'):.2f} s")
