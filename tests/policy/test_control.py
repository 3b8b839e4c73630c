import numpy as np
import pytest
from casadi_peer import BUDGET, CAP, MASKS, casadi_cost, ours
from helpers import ode, scipy_solution
from pytest import approx

import epichoice as ec

STEERED = ode({"u": 0}, y=(1, "u"))


@pytest.fixture(scope="module")
def plan():
    return ours(10, starts=2)


def test_the_linear_quadratic_regulator():
    """The least integral of y^2 + u^2 is tanh T, with u = -sinh(T - t) / cosh T."""
    found = ec.control(STEERED, {"u": (-2, 2)}, "y^2 + u^2", 2, intervals=40, starts=2)
    assert 0 < found.cost / np.tanh(2) - 1 < 1e-3
    middles = found.schedule.index + 0.025
    assert found.schedule["u"].to_numpy() == approx(-np.sinh(2 - middles) / np.cosh(2), abs=2e-3)
    assert [x.cost for x in found.outcomes[1:]] == approx([2 - 6 / 7, 2])
    assert found.constant["u"] == approx(-3 / 7, abs=1e-4)


def test_a_plan_that_begins_later_leaves_the_past_alone():
    found = ec.control(STEERED, {"u": (-2, 2)}, "y^2 + u^2", 5, since=3, intervals=1, starts=1)
    assert (found.cost, found.schedule["u"][3.0]) == approx((2 - 6 / 7, -3 / 7), abs=1e-4)
    assert ec.run(found.model, at=[3])["y"].item() == 1


def test_a_dated_model_takes_dates_and_wrong_types_are_named():
    dated = ec.Model.from_dict(
        STEERED.to_dict() | {"start_date": "2024-01-01", "time_unit": "weeks"}
    )
    found = ec.control(
        dated, {"u": (-2, 2)}, "y^2", "2024-01-29", since="2024-01-15", intervals=2, starts=1
    )
    assert found.schedule.index.tolist() == [2, 3]
    with pytest.raises(ec.InputError, match="cap cannot be a str"):
        ec.control(dated, {"u": (0, 1)}, "y", cap="y=1")


def test_bryson_and_denhams_problem_with_its_cap():
    """Turning a mass round within a distance l < 1/6 costs 4 / (9 l)."""
    model = ode({"u": 0}, x=(0, "v"), v=(1, "u"))
    ends = {"(t >= 1) * (v + 1)": 0, "-(t >= 1) * x": 0}
    found = ec.control(
        model, {"u": (-10, 10)}, "u^2 / 2", 1, cap={"x": 1 / 9, **ends}, intervals=60, starts=1
    )
    assert found.cost == approx(4, rel=1e-3)
    assert found.outcomes[0].peaks["x"] <= (1 + 1e-5) / 9


def test_a_budget_goes_where_it_does_most_and_a_map_sums():
    model = ec.Model(
        time="discrete", parameters={"u": 0, "w": 0}, variables={"y": {"next": "y + t * u + w"}}
    )
    by = {"u": (0, 1), "w": (0, 1)}
    found = ec.control(model, by, until=6, final_cost="-y", budget={"u + w": 2.5}, starts=2)
    assert found.schedule["u"].to_numpy() == approx([0, 0, 0, 0.5, 1, 1], abs=1e-4)
    assert found.cost == approx(-10.5, abs=1e-4)


def test_an_epidemic_costs_what_casadi_finds(plan):
    assert plan.cost == approx(casadi_cost(10), rel=1e-3)
    assert [x.within_limits for x in plan.outcomes] == [True, False, False]


def test_the_plan_keeps_its_limits_under_scipy(plan):
    state, peak = [0.999, 0.001, 0.02, 0.0], 0.0
    for u in plan.schedule["subsidy"]:

        def rates(t, y, u=u):
            new = 0.3 * (1 - 0.7 * y[2]) * y[0] * y[1]
            wish = 1 / (1 + np.exp(-4 * (u - 1 + 8 * y[1])))
            return [-new, new - 0.1 * y[1], (wish - y[2]) / 5, u * y[2]]

        path = scipy_solution(rates, state, np.linspace(0, 20, 2001))
        state, peak = path[:, -1], max(peak, path[1].max())
    assert peak == approx(CAP, rel=1e-5) and state[3] <= BUDGET * (1 + 1e-5)


def test_run_and_agents_follow_the_saved_plan(cli, write, plan):
    write(MASKS.toml, "m.toml")
    for name in ("plan.csv", "plan.toml"):
        ec.save(plan, name)
    ec.plot(plan, "plan.png")
    expected = plan.outcomes[0].run["R"].values[-1]
    for model in (("plan.toml",), ("m.toml", "--schedule", "plan.csv")):
        assert cli("run", *model, "--json").json["values"]["R"][-1] == approx(expected, rel=1e-4)
    crowd = cli("agents", *model, "--size", "50000", "--runs", "2", "--at", "200", "--json").json
    assert crowd["mean"]["R"] == approx([expected], abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("--by u=-1:1 --cost u^2 --cap y=0.5", 1, "infeasible"),
        (
            "--by u=-1:1 --cost u^2 --cap (t>0.9)*y<=0.5 --budget abs(u)=0.1",
            1,
            "The nearest spends",
        ),
        ("--by u=0:1 --cost y --cap y=2 --cap y=3", 2, "twice"),
        ("--by u=-1:1", 2, "what is to be made small"),
        ("--by v=0:1 --cost y", 2, "no parameter 'v'"),
        ("--by u=1:0 --cost y", 2, "the lower first"),
        ("--by u=0:1 --cost yy", 2, "Did you mean 'y'"),
        ("--by u=0:1 --cost y --cap y>=1", 2, "FORMULA=MOST"),
        ("--by u=0:1 --cost y --intervals 0", 2, "--intervals"),
    ],
)
def test_refusals(cli, write, arguments, code, message):
    write(STEERED.toml, "m.toml")
    outcome = cli("control", "m.toml", "--until", "1", "--intervals", "4", *arguments.split())
    assert outcome.code == code and message in outcome.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time;U;remarks\n0;2,5;start\n", ""),
        ("time,w,u\n0,1,\n", "a cell is empty"),
        ("time,uu\n0,1\n", "Did you mean 'u'"),
    ],
)
def test_schedule_files_as_people_save_them(cli, write, text, message):
    write(ode({"u": 0, "w": 0}, y=(0, "u + w")).toml, "m.toml")
    outcome = cli("run", "m.toml", "--schedule", write(text, "s.csv"), "--at", "2", "--json")
    assert message in outcome.err
    assert outcome.code == 2 if message else outcome.json["values"]["y"] == approx([5])
