"""Maitra, Hota and Srivastava (2023): the catalogue's sis-foresight."""

from collections.abc import Mapping


def endemic_equilibrium(parameters: Mapping[str, float]) -> dict[str, float]:
    """Theorem 4.1 (C_P < C_U) and Theorem 4.5 (C_P > C_U), under Assumption 2.2."""
    alpha, gamma, delta = parameters["alpha"], parameters["gamma"], parameters["delta"]
    c_p, c_u, c_i = parameters["C_P"], parameters["C_U"], parameters["C_I"]
    if gamma * parameters["beta_P"] <= delta or c_p == c_u:
        raise ValueError("the theorems need gamma beta_P > delta and C_P different from C_U")
    if c_p < c_u:
        beta = parameters["beta_P"]
        none_above = (alpha * c_i * (beta - delta) * (1 - gamma)) / (
            1 - alpha * (1 - beta + (beta - delta) * (1 - gamma))
        )
        all_below = (alpha * c_i * (gamma * beta - delta) * (1 - gamma)) / (
            gamma * (1 - alpha * (1 - gamma * beta))
        )
        stake = c_i * (1 - gamma) - c_p * gamma
    else:
        beta = parameters["beta_U"]
        none_above = alpha * (beta - delta) * (1 - gamma) * (c_u + c_i) / (1 - alpha + alpha * beta)
        all_below = (alpha * (gamma * beta - delta) * (1 - gamma) * (c_u + c_i)) / (
            alpha * (gamma * beta - delta) + gamma * (1 - alpha) + gamma * alpha * delta
        )
        stake = (1 - gamma) * (c_i + c_u) - c_p
    if c_p >= none_above:
        protecting, infected = 0.0, 1 - delta / beta
    elif c_p <= all_below:
        protecting, infected = 1.0, 1 - delta / (gamma * beta)
    else:
        infected = c_p * (1 - alpha * (1 - delta)) / (alpha * beta * stake)
        protecting = (1 - delta / (beta * (1 - infected))) / (1 - gamma)
    return {"S": 1 - infected, "I": infected, "pi_S": protecting, "pi_I": float(c_p < c_u)}


def effective_transmission(parameters: Mapping[str, float], pi_s: float, pi_i: float) -> float:
    """The beta_eff of Lemma 2.1, under a policy."""
    beta = parameters["beta_U"] * (1 - pi_i) + parameters["beta_P"] * pi_i
    return beta * (1 - pi_s + parameters["gamma"] * pi_s)


def value_of_health(parameters: Mapping[str, float], pi_s: float, pi_i: float) -> float:
    """Lemma 3.2: V[S] - V[I] at a policy's endemic equilibrium."""
    c_p, c_u, c_i = parameters["C_P"], parameters["C_U"], parameters["C_I"]
    reward_gap = c_i + (pi_i - pi_s) * c_p + (1 - pi_i) * c_u
    beta = effective_transmission(parameters, pi_s, pi_i)
    return reward_gap / (1 - parameters["alpha"] * (1 - beta))
