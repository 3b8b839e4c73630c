"""Eighteen age groups, each step in a new process with no compiled model in the cache.

python benchmarks/groups.py CONTACT_MATRIX.csv AGE_DISTRIBUTION.csv
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import print_machine


def command(cache, *arguments):
    """The seconds that a command takes, and its JSON."""
    shutil.rmtree(cache / "models", ignore_errors=True)
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "epichoice", *map(str, arguments), "--json"],
        check=True,
        capture_output=True,
        env=os.environ | {"EPICHOICE_CACHE": str(cache)},
    )
    return time.perf_counter() - start, json.loads(done.stdout)


def measure(contacts, sizes, folder):
    cache, model = folder / "cache", folder / "groups.toml"
    command(cache, "equilibria", "sis-protection")  # the solvers are compiled once a computer
    matrix, heads = np.loadtxt(contacts, delimiter=","), np.loadtxt(sizes, delimiter=",")[:, 1]
    radius = np.abs(np.linalg.eigvals(matrix)).max() / np.average(matrix.sum(axis=1), weights=heads)
    for sees in ("own", "everyone"):
        files = ["--contacts", contacts, "--sizes", sizes, "--out", model]
        seconds, made = command(cache, "split", "seirs-distancing", *files, "--sees", sees)
        print(f"payoffs see {sees}: split into {len(made['states'])} states in {seconds:.1f} s")
        print(
            f"  load, compile and run to t = 1: {command(cache, 'run', model, '--at', 1)[0]:.1f} s"
        )
        seconds, found = command(cache, "equilibria", model)
        print(f"  equilibria: {seconds:.1f} s; the first is {found['equilibria'][0]['stability']}")
        print(f"    complete: {found['complete']} ({found['completeness']})")
        print(f"    R0 {found['reproduction_number']:.12f}; directly {0.8 / 0.2 * radius:.12f}")
        seconds, found = command(cache, "target", model, "--goal", "I=0.02", "--by", "epsilon=1:4")
        print(f"  target: {seconds:.1f} s; {found['parameters']}, reached: {found['reached']}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        measure(*sys.argv[1:], Path(scratch))
