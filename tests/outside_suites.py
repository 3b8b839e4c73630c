"""The SBML Test Suite's way of judging a simulator, and the peers that read our exports."""

import re
import warnings

import numpy as np
import pandas as pd
from helpers import ROOT, stacked

import epichoice as ec
from epichoice.model.evaluate import evaluate

SBML = ROOT.parent / "shared" / "data" / "sbml"


def cases(*kinds):
    return sorted(folder for kind in kinds for folder in (SBML / kind).glob("[0-9]*"))


def load_quietly(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ec.DoubtfulResult)
        return ec.load(path)


def _settings_and_results(folder):
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    table = pd.read_csv(folder / f"{folder.name}-results.csv")
    table.columns = [heading.strip().removesuffix(".1") for heading in table.columns]
    return settings, table.iloc[:, 0].to_numpy(float), table.iloc[:, 1:]


def _as_asked(name, path, series, settings):
    """An identifier's series, as the amount or concentration that the case asks for."""
    import libsbml

    document = libsbml.readSBML(str(path))
    species = document.getModel().getSpecies(name)
    if species is None:
        return series(name)
    as_amount = name in settings["amount"].replace(",", " ").split()
    home = document.getModel().getCompartment(species.getCompartment())
    if as_amount == species.getHasOnlySubstanceUnits() or home.getSpatialDimensionsAsDouble() == 0:
        return series(name)
    return series(name) * series(home.getId()) ** (1 if as_amount else -1)


def _series(model, result):
    def series(name):
        name = {"time": "time_2"}.get(name, name)
        return result[name].values if name in result else model.parameters[name]

    return series


def excess_error(folder, path=None):
    """The largest error of a deterministic case, as a multiple of what the suite allows."""
    original = next(folder.glob("*.xml"))
    settings, times, expected = _settings_and_results(folder)
    model = load_quietly(path or original)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ec.DoubtfulResult)
        series = _series(model, ec.run(model, at=times, check=False))
    worst = 0.0
    for name, wanted in expected.astype(float).items():
        allowed = float(settings["absolute"]) + float(settings["relative"]) * np.abs(wanted.values)
        gaps = np.abs(_as_asked(name, original, series, settings) - wanted.values)
        worst = max(worst, np.nan_to_num(gaps / np.maximum(allowed, 1e-300), nan=np.inf).max())
    return worst


def stochastic_scores(folder, runs, seed=0):
    """The suite's Z (means) and Y (variances), at each time at which there is any spread."""
    path = next(folder.glob("*.xml"))
    settings, times, expected = _settings_and_results(folder)
    model = load_quietly(path)
    series = _series(model, ec.agents(model, at=times, runs=runs, seed=seed, threads=1))
    means, variances = [], []
    for name in settings["variables"].replace(",", " ").split():
        counts = _as_asked(name, path, series, settings)
        mean, sd = (expected[f"{name}-{moment}"].values for moment in ("mean", "sd"))
        assert np.allclose(counts[:, sd == 0], mean[sd == 0])
        counts, mean, sd = counts[:, sd > 0], mean[sd > 0], sd[sd > 0]
        means += [*np.sqrt(runs) * (counts.mean(axis=0) - mean) / sd]
        variances += [*np.sqrt(runs / 2) * (((counts - mean) ** 2).mean(axis=0) / sd**2 - 1)]
    return np.array(means), np.array(variances)


def in_roadrunner(path, names, times):
    """One row for each name. Times are even, and start at 0."""
    import roadrunner

    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-18
    runner.integrator.maximum_num_steps = 1_000_000
    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    chosen = [f"[{name}]" if name in species else name for name in names]
    return np.array(runner.simulate(0, times[-1], len(times), selections=chosen)).T


def in_xppaut(path, **options):
    """Columns by their names in upper case, in single precision."""
    import xpplab

    with xpplab.load(path) as model:
        run = model.run(**options)
        return {name.upper(): np.array(run[name], float) for name in run.columns}


def relative_gap(ours, theirs):
    """The largest difference, against the size that each row reaches."""
    ours, theirs = np.atleast_2d(ours, theirs)
    sizes = np.maximum(np.abs(ours).max(axis=1, keepdims=True), 1e-9)
    return float(np.nan_to_num(np.abs(ours - theirs) / sizes, nan=np.inf).max())


def exported(model, path):
    """Without the enclosed model, so that whoever reads it has only the equations."""
    ec.convert(load_quietly(model), path)
    path.write_text(re.sub(r"(?m)^#\|.*\n", "", path.read_text("utf-8")), "utf-8")
    return path


def gaps_after_export(model, folder):
    """By reader: how far its trajectory of the exported model is from ours."""
    names, end = model.system.state_names, model.declaration.until or 100
    times = np.linspace(0, end, 51 if end % 50 == 0 else 11)
    ours = stacked(ec.run(model, at=times, check=False), names)
    sbml, ode = (exported(model, folder / f"export{suffix}") for suffix in (".xml", ".ode"))
    renamed = dict(
        re.findall(r"(\w+) is called (\w+)", " ".join(ec.convert(model, folder / "_.ode")))
    )
    in_ode = [renamed.get(name, name) for name in names]
    columns = in_xppaut(ode)
    rows = np.abs(columns["T"][:, None] - times).argmin(axis=0)
    theirs = {
        "libroadrunner": in_roadrunner(sbml, names, times),
        "XPPAUT": [columns[name.upper()][rows] for name in in_ode],
        "ours from SBML": stacked(ec.run(load_quietly(sbml), at=times, check=False), names),
        "ours from .ode": stacked(ec.run(load_quietly(ode), at=times, check=False), in_ode),
    }
    return {reader: relative_gap(ours, values) for reader, values in theirs.items()}


def gap_in_rates(model, path):
    """Between our reading of an .ode file and XPPAUT's: the start, and the rates near it."""
    import xpplab

    system, draw, worst = model.system, np.random.default_rng(0), 0.0
    with xpplab.load(path) as peer:
        start = np.array([*model.initial.values()])
        assert len(peer.variables) == start.size
        if not any(isinstance(x.initial, str) for x in model.declaration.variables.values()):
            assert np.allclose(start, [*peer.initial_conditions.values()], rtol=1e-12, atol=0)
        for time in (0.37, 1.91, 23.3):
            state = start + draw.uniform(0.01, 0.3, start.size)
            values = {**model.parameters, **dict(zip(system.state_names, state, strict=True))}
            ours = [evaluate(rate, values | {"t": time}) for rate in system.rates]
            ours, theirs = ours + state * system.discrete, peer.rhs(list(state), time)
            gaps = np.abs(ours - theirs) / (1 + np.abs(theirs))
            worst = max(worst, np.nan_to_num(gaps, nan=np.inf)[np.isfinite(theirs)].max(initial=0))
    return worst
