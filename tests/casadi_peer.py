"""One epidemic control problem, as a model of ours and by multiple shooting in CasADi."""

import epichoice as ec

MASKS = ec.Model(
    "masks",
    until=200,
    parameters={"subsidy": {"value": 0, "min": 0}},
    compartments={"S": "rest", "I": 0.001, "R": 0},
    flows={
        "infection": {
            "from": "S",
            "to": "I",
            "by": "I",
            "transmission": 0.3,
            "susceptibility": {"mask": 0.3, "none": 1},
        },
        "recovery": {"from": "I", "to": "R", "rate": 0.1},
    },
    decisions={
        "x": {
            "payoffs": {"mask": "subsidy - 1", "none": "-8 * I"},
            "rule": "logit",
            "rationality": 4,
            "timescale": 5,
            "initial": 0.02,
        }
    },
)
CAP, BUDGET = 0.08, 30.0


def ours(intervals, **options):
    limits = {"cap": {"I": CAP}, "budget": {"subsidy * x": BUDGET}}
    cost = "I + 0.05 * subsidy^2"
    return ec.control(MASKS, {"subsidy": (0, 1.5)}, cost, intervals=intervals, **limits, **options)


def casadi_cost(intervals, steps=400):
    """RK4 with the cap held at every step, solved by IPOPT."""
    import casadi as ca

    y, u, h = ca.SX.sym("y", 5), ca.SX.sym("u"), 200 / steps
    S, I, x = y[0], y[1], y[2]
    new, wish = 0.3 * (1 - 0.7 * x) * S * I, 1 / (1 + ca.exp(-4 * (u - 1 + 8 * I)))
    f = ca.Function(
        "f", [y, u], [ca.vertcat(-new, new - 0.1 * I, (wish - x) / 5, I + 0.05 * u**2, u * x)]
    )
    a = f(y, u)
    b = f(y + h / 2 * a, u)
    c = f(y + h / 2 * b, u)
    step = ca.Function("step", [y, u], [y + h / 6 * (a + 2 * b + 2 * c + f(y + h * c, u))])
    problem, start = ca.Opti(), ca.DM([0.999, 0.001, 0.02, 0, 0])
    states, levers = problem.variable(5, steps + 1), problem.variable(1, intervals)
    held = levers[0, [k * intervals // steps for k in range(steps)]]
    problem.minimize(states[3, -1])
    problem.subject_to(
        [states[:, 0] == start, states[:, 1:] == step.map(steps)(states[:, :-1], held)]
    )
    problem.subject_to(
        [states[1, :] <= CAP, states[4, -1] <= BUDGET, problem.bounded(0, levers, 1.5)]
    )
    problem.set_initial(levers, 0.5)
    problem.set_initial(states[:, 1:], step.mapaccum(steps)(start, 0.5))
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return float(problem.solve().value(states[3, -1]))
