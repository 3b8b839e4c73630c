"""`target` against closed forms."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import final, ode
from pytest import approx

import epichoice as ec
from epichoice.errors import ComputationError, DoubtfulResult


def target(model, goal, by, **options):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", DoubtfulResult)
        result = ec.target(model, goal, by, **options)
    assert [str(warning.message) for warning in warned] == list(result.doubts)
    return result


def says(result, words):
    return any(words in doubt for doubt in result.doubts)


def test_the_cost_that_gives_a_prevalence(cli):
    goal = ["--goal", "I=0.12", "--by", "c_P=0:3"]
    outcome = cli("target", "sis-protection", *goal, "--json", "--out", "t.csv", "--plot", "t.svg")
    assert outcome.json["parameters"] == approx({"c_P": 0.72}, abs=1e-10)
    assert outcome.json["state"] == approx({"S": 0.88, "I": 0.12, "z_S": 17 / 33, "z_I": 0})
    assert outcome.json["reached"] and "large waves" in outcome.err
    run = ec.run("sis-protection", at=np.linspace(100, 200, 2001), parameters={"c_P": 0.72})
    assert outcome.json["approach"]["peak"] == approx(float(run.I.max()), rel=1e-3)
    assert float(next(csv.DictReader(Path("t.csv").read_text().splitlines()))["c_P"]) == approx(
        0.72
    )
    assert "is met at c_P = 0.72" in Path("t.svg").read_text()


def test_a_goal_out_of_reach(cli):
    outcome = cli("target", "sis-protection", "--goal", "I=0.4", "--by", "c_P=0:5", "--json")
    found = outcome.json
    assert not found["reached"] and "out of reach" in outcome.err
    assert (found["parameters"]["c_P"], found["achieved"]) == approx((2, 1 / 3))
    assert found["equally_good"] == [approx([2, 5])] and "no effect" in found["reason"]


@pytest.mark.parametrize("seed", range(4))
def test_any_prevalence_on_the_mixed_branch(seed):
    draw = np.random.default_rng(seed)
    loss, alpha, beta = draw.uniform(40, 120), draw.uniform(0.1, 0.5), draw.uniform(0.12, 0.19)
    # Up to the very end of the branch, where another crosses it.
    level = (1 - 0.1 / beta) * (1 - 10.0 ** -(0.3 + 2 * seed))
    numbers = {"L": loss, "alpha": alpha, "beta_p": beta}
    found = target("sis-protection", {"I": level}, {"c_P": (0.01, 12)}, parameters=numbers)
    assert found.reached
    assert found.parameters["c_P"] == approx(level * loss * (1 - alpha) * beta, rel=1e-7)


def test_of_many_values_the_nearest_to_the_present_one():
    found = target("sis", {"I": 0}, {"gamma": (0.05, 0.6)})
    beta = ec.load("sis").parameters["beta"]
    assert found.parameters["gamma"] == approx(beta) and says(found, "marginally stable")
    already = target("sis", {"I": 0}, {"gamma": (0.05, 0.6)}, parameters={"gamma": 0.5})
    assert already.parameters == {"gamma": 0.5} and not already.doubts


def test_a_goal_that_only_an_unstable_equilibrium_meets():
    found = target("sis-imitation", {"I": 0.25}, {"zeta": (0, 15)})
    assert (found.parameters["zeta"], found.achieved) == approx((9, 1 / 3))
    assert "Hopf" in found.reason and f"zeta = {104 / 9:.6g}, but it is unstable" in found.reason
    with pytest.raises(ComputationError, match="no stable outcome"):
        target("sis-imitation", {"I": 0.25}, {"zeta": (10, 15)})


def test_bistability_is_reported():
    found = target("siri", {"I": 0.3}, {"gamma": (0.1, 0.3)})
    assert found.parameters["gamma"] == approx(0.25 * 0.7)
    assert says(found, "bistable: 'disease-free'") and says(found, "does not settle")


def test_folds_jumps_and_turning_points():
    cusp = ode({"p": 0}, u=(-1, "p + u - u^3"))
    found = target(cusp, {"u": 0.7}, {"p": (-1, 1)})
    assert found.parameters["p"] == approx(0.7**3 - 0.7) and not found.approach.arrives
    assert len(found.other_outcomes) == 1
    skipped = target(cusp, {"u": 0.2}, {"p": (-1, 1)})
    assert skipped.achieved == approx(3**-0.5, abs=1e-6) and "skips it" in skipped.reason

    hill = ode({"p": 0}, u=(0, "1 - (p - 0.3)^2 - u"))
    top = target(hill, {"u": 2}, {"p": (-1, 1)})
    assert top.parameters["p"] == approx(0.3, abs=1e-5) and "turns back" in top.reason
    both = target(hill, {"2 * u": 2 - 2e-6}, {"p": (-1, 1)})
    assert np.array(both.equally_good)[:, 0] == approx([0.299, 0.301])
    assert "a wider one" in target(hill, {"u": -5}, {"p": (-1, 1)}).reason


def test_a_final_size_and_a_count():
    keys = ec.load("sir").to_dict()
    keys["flows"]["infection"]["count"] = "cases"
    beta = 0.1 * np.log(0.99 / 0.5) / 0.5
    for goal in ({"R": 0.5}, {"cases": 0.49}):
        found = target(ec.Model.from_dict(keys), goal, {"beta": (0, 1)})
        assert found.parameters["beta"] == approx(beta, rel=1e-7) and says(found, "continuum")


def test_people_who_look_ahead():
    model, question = ec.load("sis-foresight"), ({"I": 0.8}, {"C_P": (1, 8)})
    logit = target(model, *question)
    assert final(model, "I", 500, parameters=logit.parameters) == approx(0.8)
    rational = target(model, {"I": 0.8698487220}, question[1], nash=True)
    assert rational.parameters["C_P"] == approx(5.75, abs=1e-7)


def test_a_model_with_too_many_branches_to_follow():
    split = ec.split("sis-protection", [1, 1, 1], by_group={"c_P": [0.2, 1, 3]})
    found = target(split, {"I": 0.18}, {"c_P_g2": (0.5, 2)})
    assert found.parameters["c_P_g2"] == approx(0.18 * 6) and says(found, "others may exist")


@pytest.mark.parametrize(
    ("goal", "by", "message"),
    [
        ("J=0.1", "c_P=0:1", "no state or expression 'J'"),
        ("I<=0.1", "c_P=0:1", "write --goal NAME=VALUE"),
        ("I=12%", "c_P=0:1", "0.05 for 5%"),
        ("gamma=0.1", "c_P=0:1", "must depend on the state"),
        ("I=0.1", "c_P=1", "write --by NAME=LO:HI"),
        ("I=0.1", "cP=0:1", "Did you mean 'c_P'"),
        ("I=0.1", "alpha=0:2", "out of bounds"),
    ],
)
def test_bad_input(cli, goal, by, message):
    outcome = cli("target", "sis-protection", "--goal", goal, "--by", by)
    assert outcome.code == 2 and message in outcome.err
