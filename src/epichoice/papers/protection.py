"""Satapathi, Dhar, Hota and Srivastava (2022, 2023): the catalogue's sis-protection."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    I: float
    z_S: float
    stable: bool


def table_1(parameters: Mapping[str, float]) -> dict[str, Row]:
    """The equilibria that exist on z_I = 0, by the paper's names, when c_IU > c_IP."""
    alpha, beta, gamma = parameters["alpha"], parameters["beta_p"], parameters["gamma"]
    y_u, y_p = 1 - gamma / beta, 1 - gamma / (alpha * beta) if alpha else -float("inf")
    y_int = parameters["c_P"] / (parameters["L"] * (1 - alpha) * beta)
    rows = {"E0": Row(0.0, 0.0, False), "E1": Row(0.0, 1.0, gamma > beta)}
    if y_u > 0:
        rows["E2"] = Row(y_u, 1.0, y_u < y_int)
    if y_p < y_int < y_u:
        rows["E3"] = Row(y_int, (gamma / (beta * (1 - y_int)) - alpha) / (1 - alpha), True)
    if y_p > 0:
        rows["E4"] = Row(y_p, 0.0, y_p > y_int)
    return rows
