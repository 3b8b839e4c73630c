"""SBML and XPPAUT files against outside answers: python benchmarks/interchange.py [PART ...]

The parts are suite, stochastic, biomodels, catalogue, examples and fuzz.
"""

import contextlib
import io
import re
import resource
import shutil
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import outside_suites as outside
from helpers import stacked

import epichoice as ec

RUNS = 10_000


def first_line(error):
    return str(error).partition("\n")[0][:110]


def suite(folder):
    """Each case as it is, and again after we wrote it as SBML and read the equations back."""
    verdicts = Counter()
    for case in outside.cases("semantic", "events"):
        try:
            verdict = "pass" if outside.excess_error(case) <= 1 else "WRONG"
            again = outside.exported(next(case.glob("*.xml")), folder / "case.xml")
            verdicts["pass after export"] += outside.excess_error(case, again) <= 1
        except ec.EpichoiceError as error:
            verdict = f"{type(error).__name__}: {first_line(error)}"
        verdicts[verdict.partition(":")[0]] += 1
        if verdict != "pass":
            print(f"  {case.name} {verdict}")
    print(dict(verdicts))


def stochastic(folder):
    totals = Counter()
    for case in outside.cases("stochastic"):
        means, variances = outside.stochastic_scores(case, RUNS, seed=int(case.name))
        z, y = int((np.abs(means) >= 3).sum()), int((np.abs(variances) >= 5).sum())
        totals.update({"cases": 1, "points": means.size, "|Z| >= 3": z, "|Y| >= 5": y})
        if z or y:
            worst = f"{np.abs(means).max():.2f}, {np.abs(variances).max():.2f}"
            print(f"  {case.name}: {z} means and {y} variances outside; largest |Z|, |Y| {worst}")
    print(f"{RUNS:,} runs each: {dict(totals)}")


def biomodels(folder):
    times = np.linspace(0, 100, 201)
    for path in sorted((outside.SBML / "biomodels").glob("*.xml")):
        model = ec.load(path)
        names = model.system.state_names
        ours = stacked(ec.run(model, at=times), names)
        gap = outside.relative_gap(ours, outside.in_roadrunner(path, names, times))
        print(f"  {path.stem}: {len(names)} states, gap to libroadrunner {gap:.1e}")


def catalogue(folder):
    for listing in ec.models():
        worst = {}
        for preset in (None, *listing.presets):
            model = ec.load(listing.name).with_values(preset=preset)
            for reader, gap in outside.gaps_after_export(model, folder).items():
                worst[reader] = max(worst.get(reader, (0, "")), (gap, preset or "default"))
        found = ", ".join(f"{who} {gap:.0e} ({where})" for who, (gap, where) in worst.items())
        print(f"  {listing.name}, {1 + len(listing.presets)} settings: {found}")


def examples(folder):
    """The .ode files that come with XPPAUT: their rates against XPPAUT's own, at random states."""
    import xpplab

    verdicts = Counter()
    shutil.copytree(Path(xpplab.__file__).parent / "examples", folder / "examples")
    for path in sorted((folder / "examples").glob("*.ode")):
        try:
            model = outside.load_quietly(path)
            verdict = "agree" if outside.gap_in_rates(model, path) < 1e-9 else "DIFFER"
        except ec.InputError as error:
            verdict = f"refused: {re.split(r'[.:] ', first_line(error))[0]}"
        except xpplab.EngineError:
            verdict = "read, but XPPAUT refuses it"
        verdicts[verdict] += 1
        if verdict == "DIFFER":
            print(f"  {path.name} {verdict}")
    print("\n".join(f"  {count:3} {verdict}" for verdict, count in verdicts.most_common()))


def fuzz(folder, count=5000):
    """Anything but a model or an InputError ends this with a traceback."""
    import damaged_files

    resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
    groups = {"extreme": damaged_files.extreme_files().values()}
    groups |= {kind: damaged_files.mutants(kind, count, 1) for kind in damaged_files.KINDS}
    for group, files in groups.items():
        verdicts, slowest = Counter(), 0.0
        for suffix, text in files:
            path, start = folder / f"model{suffix}", time.process_time()
            path.write_text(text, "utf-8")
            verdicts[damaged_files.verdict(path)] += 1
            slowest = max(slowest, time.process_time() - start)
        print(f"  {group}: {dict(verdicts)}, slowest {slowest:.2f} s")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    parts = {f.__name__: f for f in (suite, stochastic, biomodels, catalogue, examples, fuzz)}
    warnings.simplefilter("ignore", ec.DoubtfulResult)
    for name in sys.argv[1:] or parts:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
            parts[name](Path(scratch))
