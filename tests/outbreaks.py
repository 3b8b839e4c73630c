"""An SIR outbreak solved by SciPy, and its reports, for tests of fits and forecasts."""

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import epichoice as ec

PEOPLE = 1e5


def sir(observations=None, parameters=None, **keys):
    ranges = {
        "beta": {"value": 0.5, "fit": [0.1, 1]},
        "gamma": {"value": 0.2, "fit": [0.03, 0.5]},
    }
    return ec.Model(
        parameters=ranges | (parameters or {}),
        compartments={"S": "rest", "I": 1e-3, "R": 0},
        flows={
            "infection": {"from": "S", "to": "I", "by": "I", "transmission": "beta"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma"},
        },
        observations=observations or {"cases": {"flow": "infection", "population": PEOPLE}},
        **keys,
    )


def solved(days, beta=0.3, gamma=0.1):
    """S and I."""

    def rates(t, y):
        return [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]]

    times = np.append(0, days)
    return odeint(rates, [1 - 1e-3, 1e-3], times, rtol=1e-12, atol=1e-15, tfirst=True)[1:].T


def incidence(days, **rates):
    return -PEOPLE * np.diff(solved(np.append(0, days), **rates)[0])


def daily_cases(last=90, seed=1):
    """Dated so that the model starts on Saturday, 2021-01-02."""
    days = np.arange(1.0, last + 1)
    counts = np.random.default_rng(seed).poisson(incidence(days))
    return pd.Series(counts, pd.Timestamp("2021-01-02") + pd.to_timedelta(days, "D"))
