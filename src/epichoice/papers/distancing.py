"""Khazaei, Paarporn, Garcia and Eksin (2021): the catalogue's seirs-distancing."""

from collections.abc import Mapping


def infectious_share(parameters: Mapping[str, float]) -> float:
    """The paper's c0: at an endemic equilibrium, I / (1 - S)."""
    alpha, eta, mu = parameters["alpha"], parameters["eta"], parameters["mu"]
    return eta * mu / (eta * mu + alpha * mu + alpha * eta)


def full_defection(parameters: Mapping[str, float]) -> dict[str, float]:
    """Lemma 3."""
    susceptible = parameters["alpha"] / parameters["beta"]
    return {"S": susceptible, "I": (1 - susceptible) * infectious_share(parameters), "x": 0.0}


def interior(parameters: Mapping[str, float], *, as_printed: bool = False) -> dict[str, float]:
    """Lemma 4, for mirrored games. The paper prints S = 1 - c0 I for S = 1 - I / c0."""
    infectious = (parameters["n0"] - 0.5) / parameters["epsilon"]
    c0 = infectious_share(parameters)
    susceptible = 1 - (c0 * infectious if as_printed else infectious / c0)
    cooperating = 1 - parameters["alpha"] / (parameters["beta"] * susceptible)
    return {"S": susceptible, "I": infectious, "x": cooperating}


def payoff_without_infection(parameters: Mapping[str, float], entry: str) -> float:
    """R, S, T or P of the game at n0."""
    n = parameters["n0"]
    return (1 - n) * parameters[f"{entry}_0"] + n * parameters[f"{entry}_1"]


def payoff_ratios(parameters: Mapping[str, float]) -> tuple[float, float]:
    """The paper expects growing waves when the first exceeds the second."""
    p = parameters
    return (
        (p["R_0"] - p["T_0"]) / (p["S_0"] - p["P_0"]),
        (p["T_1"] - p["R_1"]) / (p["P_1"] - p["S_1"]),
    )
