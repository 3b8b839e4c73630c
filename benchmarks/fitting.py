"""Fits: the coverage of intervals on simulated data, then the 1918 cities and 16 US states.

python benchmarks/fitting.py coverage [REPLICATES]
python benchmarks/fitting.py cities|states [FOLDER of surveillance data]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks
from timing import print_machine

import epichoice as ec

DATA = Path(__file__).parents[2] / "shared/data/surveillance"
TRUTH = {"beta": 0.35, "loss": 60.0, "reported": 0.3, "k": 20.0, "surveyed": 400.0}

MASKS = ec.Model(
    "masks",
    parameters={
        "beta": {"value": 0.5, "fit": [0.15, 1]},
        "loss": {"value": 20, "fit": [5, 500]},
        "reported": {"value": 0.5, "fit": [0.02, 1]},
        "k": {"value": 5, "fit": [1, 2000]},
        "surveyed": {"value": 100, "fit": [10, 10000]},
    },
    compartments={"S": "rest", "I": 1e-4, "R": 0},
    flows={
        "infection": {
            "from": "S",
            "to": "I",
            "by": "I",
            "transmission": "beta",
            "susceptibility": {"mask": 0.3, "none": 1},
        },
        "recovery": {"from": "I", "to": "R", "rate": 0.2},
        "waning": {"from": "R", "to": "S", "rate": 0.01},
    },
    decisions={
        "x": {
            "payoffs": {"mask": -2, "none": "-loss * I"},
            "rule": "logit",
            "rationality": 1,
            "timescale": 10,
            "initial": 0.1,
        }
    },
    observations={
        "cases": {
            "flow": "infection",
            "population": 1e6,
            "reporting": "reported",
            "dispersion": "k",
        },
        "masked": {"value": "x", "sample_size": "surveyed"},
    },
)


def true_means(days):
    """By SciPy, from equations written by hand."""

    def rates(t, state):
        S, I, R, x, _ = state
        new = TRUTH["beta"] * (1 - 0.7 * x) * S * I
        wish = 1 / (1 + np.exp(2 - TRUTH["loss"] * I))
        return [0.01 * R - new, new - 0.2 * I, 0.2 * I - 0.01 * R, (wish - x) / 10, new]

    y = solve_ivp(
        rates, (0, days[-1]), [1 - 1e-4, 1e-4, 0, 0.1, 0], "DOP853", days, rtol=1e-10, atol=1e-14
    ).y
    return 1e6 * TRUTH["reported"] * np.diff(y[4], prepend=0), y[3]


def coverage(replicates=400):
    days = 7.0 * np.arange(1, 53)
    (cases, masked), random, k, n = (
        true_means(days),
        np.random.default_rng(0),
        TRUTH["k"],
        TRUTH["surveyed"],
    )
    rows, start = [], time.perf_counter()
    for seed in range(int(replicates)):
        data = {
            "cases": pd.Series(random.negative_binomial(k, k / (k + cases)), days),
            "masked": pd.Series(random.beta(n * masked, n * (1 - masked)), days),
        }
        for x in ec.fit(MASKS, data, seed=seed).estimates.values():
            inside = (x.low or -np.inf) <= TRUTH[x.name] <= (x.high or np.inf)
            rows.append((x.name, x.value, inside))
    table = pd.DataFrame(rows, columns=["name", "estimate", "inside"]).groupby("name", sort=False)
    print(
        pd.DataFrame(
            {"truth": TRUTH, "median": table.estimate.median(), "coverage": table.inside.mean()}
        )
    )
    print(f"{(time.perf_counter() - start) / int(replicates):.2f} s a fit")


def compared(fits):
    rows = {
        name: {
            "seconds": seconds,
            "AIC": fit.aic,
            "AIC gain": fit.rivals[0].aic - fit.aic,
            **(
                {"held-out gain": fit.rivals[0].held_out_score - fit.held_out_score}
                if fit.held_out_score
                else {}
            ),
            "at bounds": sum("end of its range" in x and ": " not in x for x in fit.doubts),
            "streaks": any("streaks" in doubt for doubt in fit.doubts),
        }
        for name, (fit, seconds) in fits.items()
    }
    table = pd.DataFrame(rows).T.astype(float)
    print(table.round(2), table.agg(["min", "median", "max"]).round(2), sep="\n")
    print(f"behaviour gains over 2 in AIC in {(table['AIC gain'] > 2).sum()} of {len(table)}")
    if "held-out gain" in table:
        print(f"and scores better on held-out weeks in {(table['held-out gain'] > 0).sum()}")
    print(f"residuals run in streaks in {table['streaks'].sum():.0f}\n")


def timed(*arguments, **options):
    start = time.perf_counter()
    return ec.fit(*arguments, against=["no-behaviour"], **options), time.perf_counter() - start


def cities(folder=DATA):
    """Those with a second peak that stands out by a fifth of the highest."""
    path, fits = Path(folder) / "historic/flu1918-us-cities-weekly.csv", {}
    unknowns = dict.fromkeys(["d_c", "k", "dispersion"])
    unknowns |= {
        "beta": (0.4, 3),
        "fatality": (0.002, 0.1),
        "dying": (2, 35),
        "seed": (1e-14, 0.05),
    }
    for city, rows in pd.read_csv(path).dropna(subset=["deaths", "population"]).groupby("city"):
        if (
            len(rows) >= 20
            and len(find_peaks(rows.deaths, prominence=0.2 * rows.deaths.max())[0]) >= 2
        ):
            influenza = {"N": rows.population.iloc[0], "latent": 1.5, "infectious": 2}
            fits[city] = timed(
                "awareness",
                path,
                unknowns,
                parameters=influenza,
                reading=ec.Reading(where={"city": city}, start="1918-08-31"),
            )
    compared(fits)


def states(folder=DATA):
    us = Path(folder) / "us"
    files = [us / "nyt-us-states.csv", us / "oi-google-mobility-state-daily.csv"]
    for only in (["deaths", "mobility"], ["deaths"]):
        fits = {}
        for state in pd.read_csv(us / "oi-state-population.csv").itertuples():
            reading = ec.Reading(
                region=str(state.statefips),
                only=only,
                cumulative=["deaths"],
                every=7,
                since="2020-03-07",
                until="2021-03-06",
            )
            fits[state.statename] = timed(
                "distancing-deaths",
                files,
                parameters={"N": state.state_pop2019},
                reading=reading,
                hold_out=28,
            )
        print(" and ".join(only))
        compared(fits)


if __name__ == "__main__":
    print_machine()
    warnings.simplefilter("ignore", ec.DoubtfulResult)
    {"coverage": coverage, "cities": cities, "states": states}[sys.argv[1]](*sys.argv[2:])
