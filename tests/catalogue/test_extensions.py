"""The catalogue's models of vaccination and fatigue, against their equations."""

import numpy as np
from helpers import scipy_solution, stacked
from pytest import approx

import epichoice as ec


def test_vaccination_has_its_equilibrium_and_hopf_point():
    (hopf,) = ec.bifurcate("sir-vaccination", {"kappa": (1e-4, 1e-3)}).points
    mu, infected = 1 / 18250, 1 / 5000
    beta = 10 * (0.1 + mu)
    coverage = 0.9 - infected * beta / (10 * mu)
    assert (hopf.state["I"], hopf.state["x"]) == approx((infected, coverage))
    # Routh and Hurwitz: the cubic's a2 a1 equals a0.
    a2, a1 = beta * infected + mu, beta**2 * infected / 10
    kappa = a2 * a1 / (mu * beta * coverage * (1 - coverage))
    assert (hopf.kind, hopf.parameters["kappa"]) == ("hopf", approx(kappa, rel=1e-7))
    assert (coverage, kappa) == approx((0.5348, 3.74e-4), rel=1e-3)


def test_fatigue_follows_its_equations():
    def rates(t, y):
        i, x, fatigue = y
        gain = 2 * x + 0.9 * 16 * i**2 - 4 - 0.5 * fatigue
        return [3 * (1 - 0.9 * x) * i * (1 - i) - i, x * (1 - x) * gain, (x - fatigue) / 10]

    times = np.array([3.0, 30.0])
    result = stacked(ec.run("sis-fatigue", at=times), ["I", "x", "F"])
    assert result == approx(scipy_solution(rates, [0.3, 0.3, 0], times), rel=1e-7)
    plain, original = (
        ec.run("sis-fatigue", at=times, preset="original"),
        ec.run("sis-imitation", at=times),
    )
    assert stacked(plain, ["I", "x"]) == approx(stacked(original, ["I", "x"]), rel=1e-8)
