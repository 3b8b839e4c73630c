"""Published test systems, from the AUTO-07p demos and the MatCont manual, and a few hard cases."""

from helpers import ode

import epichoice as ec

REACTION = ode({"D": 0}, u=(0, "-u + D*(1-u)*exp(v)"), v=(0, "-4*v + 18*D*(1-u)*exp(v)"))
LORENZ = ode({"r": 280}, x=(1, "10*(y - x)"), y=(1, "x*(r - z) - y"), z=(1, "x*y - 8/3*z"))
BRATU = ode({"a": 0}, x=(0, "y - 2*x + a*exp(x)"), y=(0, "x - 2*y + a*exp(y)"))
CATALYST = ode(
    {"q": 2.204678, "k": 0.4},
    x=(0.001137, "5*(1-x-y-s)^2 - 2*x^2 - 10*x*y"),
    y=(0.891483, "q*(1-x-y-s) - 0.1*y - 10*x*y"),
    s=(0.062345, "0.0675*((1-x-y-s) - k*s)"),
)
CONTROL = ode({"a": 1.2}, x=(0, "y"), y=(0, "z"), z=(0, "-a*z - y - x + x^2"))
BEDS = ec.Model(
    parameters={"b": 0.02, "m1": 10.45},
    expressions={"N": "S + I + R", "m": "10 + (m1 - 10)*b/(I + b)"},
    variables={
        "S": {"initial": 195, "rate": "20 - 0.1*S - 11.5*S*I/N", "min": 0},
        "I": {"initial": 0.05, "rate": "11.5*S*I/N - (1.1 + m)*I", "min": 0},
        "R": {"initial": 4, "rate": "m*I - 0.1*R", "min": 0},
    },
)
TAKENS = ode({"a": -0.1, "b": -0.5}, x=(0, "y"), y=(0, "a + b*x + x^2 - x*y"))
TWISTED = ode(
    {"p": 0.2},
    x=(0.1, "p*x - y - (x - 2*y)*(x^2 + y^2)"),
    y=(0, "x + p*y - (2*x + y)*(x^2 + y^2)"),
)
NARROW = ode(
    {"p": 0.5},
    x=(0.1, "(1e-4 - p^2)*x - y - x*(x^2 + y^2)"),
    y=(0, "x + (1e-4 - p^2)*y - y*(x^2 + y^2)"),
)
TWINS = ec.Model(
    parameters={"beta": 0.3},
    compartments={"S1": 0.4, "I1": 0.1, "S2": 0.4, "I2": 0.1},
    flows={
        name: flow
        for s, i in (("S1", "I1"), ("S2", "I2"))
        for name, flow in {
            f"to_{i}": {"from": s, "to": i, "by": i, "transmission": "2 * beta"},
            f"to_{s}": {"from": i, "to": s, "rate": 0.1},
        }.items()
    },
)
VACCINATION = ec.Model(
    parameters={"kappa": 1e-3, "mu": "1/(50*365)", "gamma": 0.1, "omega": 5000},
    variables={
        "S": {"initial": 0.1, "rate": "mu*(1-x) - 10*(gamma + mu)*S*I - mu*S", "min": 0},
        "I": {"initial": 1e-4, "rate": "10*(gamma + mu)*S*I - (gamma + mu)*I", "min": 0},
        "x": {"initial": 0.5, "rate": "kappa*x*(1-x)*(omega*I - 1)", "min": 0, "max": 1},
    },
)


def random_protection(draw):
    """Parameters of sis-protection that meet the paper's assumptions."""
    beta_p = draw.uniform(0.05, 1)
    return {
        "beta_p": beta_p,
        "beta_u": beta_p * draw.uniform(1.05, 3),
        "alpha": draw.uniform(0.05, 0.95),
        "gamma": beta_p * draw.uniform(0.05, 1.3),
        "c_P": draw.uniform(0.2, 3),
        "L": 10 ** draw.uniform(1, 2.5),
        "c_IU": draw.uniform(1.1, 3),
    }
