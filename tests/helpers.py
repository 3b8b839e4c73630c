"""Small tools that many tests share."""

import os
from pathlib import Path

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp

import epichoice as ec

ROOT = Path(__file__).parent.parent
THOROUGH = bool(os.environ.get("EPICHOICE_THOROUGH"))
"""Set by benchmarks/thorough.py, to try many more random cases."""


def ode(parameters=None, events=None, **variables):
    """A model of plain variables, each given as (initial, rate)."""
    declared = {name: {"initial": start, "rate": rate} for name, (start, rate) in variables.items()}
    return ec.Model(parameters=parameters or {}, variables=declared, events=events or {})


def final(model, name, until, **options):
    return float(ec.run(model, at=[until], **options)[name][0])


def scipy_solution(rates, start, times, method="DOP853", rtol=1e-12, atol=1e-14, **options):
    """One row for each state."""
    solution = solve_ivp(
        rates, (0, times[-1]), start, method, times, rtol=rtol, atol=atol, **options
    )
    assert solution.success
    return solution.y


def stacked(result, names):
    return np.array([result[name].values for name in names])


def special_points(diagram):
    """(kind, parameter values...) for each point of a diagram's JSON."""
    return [(point["kind"], *point["parameters"].values()) for point in diagram["points"]]


def near(expected, tolerance):
    return [approx(point, abs=tolerance) for point in expected]
