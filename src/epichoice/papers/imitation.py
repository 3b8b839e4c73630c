"""Frieswijk, Zino, Ye, Rizzo and Cao (2022): the catalogue's sis-imitation."""

from collections.abc import Mapping
from math import sqrt


def equilibria(parameters: Mapping[str, float]) -> list[tuple[float, float, bool]]:
    """Lemma 2: x, I and whether it is stable, for each equilibrium."""
    mu, c, zeta = parameters["mu"], parameters["c"], parameters["zeta"]
    contact = parameters["alpha"] * parameters["lambda"]
    endemic = 1 - mu / (2 * contact)
    found = [(0.0, 0.0, endemic <= 0), (1.0, 0.0, False)]
    if endemic > 0:
        found.append((0.0, endemic, zeta * endemic <= 1 + c))
    discriminant = (c + 3 - zeta) ** 2 + 8 * (zeta * endemic - 1 - c)
    for sign in (1, -1) if discriminant > 0 else ():
        x = (c + 3 - zeta + sign * sqrt(discriminant)) / 4
        if 0 < x < endemic:
            stable = 4 * contact / zeta * (1 - x) ** 2 < mu < 2 * (1 - x) * (contact - x)
            found.append((x, 1 - mu / (2 * contact * (1 - x)), stable))
    return found


def risk_thresholds(parameters: Mapping[str, float]) -> dict[str, float]:
    """Proposition 2: the zeta at which protection begins, and the bounds of conditions a and c."""
    mu, c = parameters["mu"], parameters["c"]
    contact = parameters["alpha"] * parameters["lambda"]
    ratio, scale = mu / contact, contact / (2 * contact - mu)
    root = sqrt((contact - 1) ** 2 + 2 * mu)
    return {
        "onset": 2 * scale * (1 + c),
        "a": c - 1 + 25 / 8 * ratio + 2.5 * sqrt(ratio * (c - 1 + 25 / 16 * ratio)),
        "c": scale * ((c + 1) * (1 + root) + contact * (c - 3) + 2 * mu),
    }
