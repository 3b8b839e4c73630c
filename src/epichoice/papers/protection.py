"""Satapathi, Dhar, Hota and Srivastava (2022, 2023): sis-protection and siri-protection."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    I: float
    z_S: float
    stable: bool


def table_1(parameters: Mapping[str, float]) -> dict[str, Row]:
    """The equilibria that exist on z_I = 0, by the paper's names, when c_IU > c_IP."""
    alpha, beta, gamma = parameters["alpha"], parameters["beta_p"], parameters["gamma"]
    y_u, y_p = 1 - gamma / beta, 1 - gamma / (alpha * beta) if alpha else -float("inf")
    y_int = indifference(parameters, beta)
    rows = {"E0": Row(0.0, 0.0, False), "E1": Row(0.0, 1.0, gamma > beta)}
    if y_u > 0:
        rows["E2"] = Row(y_u, 1.0, y_u < y_int)
    if y_p < y_int < y_u:
        rows["E3"] = Row(y_int, (gamma / (beta * (1 - y_int)) - alpha) / (1 - alpha), True)
    if y_p > 0:
        rows["E4"] = Row(y_p, 0.0, y_p > y_int)
    return rows


def name_of(state: Mapping[str, float]) -> str:
    """The papers' name for an equilibrium on z_I = 0."""
    if state["I"] == 0:
        return "E1" if state["z_S"] == 1 else "E0"
    return {1.0: "E2", 0.0: "E4"}.get(state["z_S"], "E3")


def indifference(parameters: Mapping[str, float], beta: float) -> float:
    """The prevalence at which protection just pays: y_int for beta_p, y_hat for beta_p_hat."""
    return parameters["c_P"] / (parameters["L"] * (1 - parameters["alpha"]) * beta)


def gain_from_no_protection(parameters: Mapping[str, float], risk: Any) -> Any:
    """The papers' Delta F, at a force of infection."""
    return parameters["c_P"] - parameters["L"] * (1 - parameters["alpha"]) * risk


def transcritical_points(parameters: Mapping[str, float]) -> list[float]:
    """The values of gamma at T0 to T3."""
    alpha, beta = parameters["alpha"], parameters["beta_p"]
    susceptible = 1 - indifference(parameters, beta)
    return [alpha * beta, beta, beta * susceptible, alpha * beta * susceptible]


def fast_behaviour_limit(parameters: Mapping[str, float]) -> tuple[int, float]:
    """Proposition 2 of the reinfection paper: its case, and the prevalence that is reached."""
    return _endemic_level(parameters, parameters["beta_p"])


def reinfection_limit(parameters: Mapping[str, float]) -> tuple[int, float]:
    """Propositions 4 and 5, for siri-protection: the case (as in 5), and the endemic prevalence."""
    return _endemic_level(parameters, parameters["beta_p_hat"])


def _endemic_level(parameters: Mapping[str, float], beta: float) -> tuple[int, float]:
    alpha, gamma = parameters["alpha"], parameters["gamma"]
    unprotected, protected = 1 - gamma / beta, 1 - gamma / (alpha * beta)
    threshold = indifference(parameters, beta)
    if unprotected <= 0:
        return 1, 0.0
    if unprotected < threshold:
        return 2, unprotected
    return (3, threshold) if protected < threshold else (4, protected)


def siri_threshold(beta: float, beta_hat: float, gamma: float) -> float:
    """Theorem 1, case 4: from R = 0, the initial prevalence above which SIRI turns endemic."""
    r0, r1 = beta / gamma, beta_hat / gamma
    m = (1 - r1) / (r0 - r1)
    return float(1 - m * (r0 * m) ** (-r0 / r1))
