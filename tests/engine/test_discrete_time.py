import numpy as np
import pytest
from helpers import final
from pytest import approx
from scipy.special import expit

import epichoice as ec


def sis(beta=0.6, **more):
    flows = {
        "infection": {"from": "S", "to": "I", "by": "I", "transmission": "beta"},
        "recovery": {"from": "I", "to": "S", "rate": 0.1},
    }
    keys = {"parameters": {"beta": beta}, "compartments": {"S": "rest", "I": 0.1}, "flows": flows}
    return ec.Model(time="discrete", **keys | more)


def test_flows_schedules_and_events_follow_a_plain_loop():
    halve = {"halve": {"when": "I > 0.7", "set": {"I": "I / 2", "S": "S + I / 2"}}}
    result = ec.run(sis({"value": 0.6, "schedule": [[20.5, 0.2]]}, events=halve), 40)
    expected, i = [], 0.1
    for step in range(41):
        i = i / 2 if i > 0.7 else i
        expected.append(i)
        i += (0.6 if step < 20.5 else 0.2) * i * (1 - i) - 0.1 * i
    assert result.I.values == approx(expected, rel=1e-12)


def test_a_plain_map():
    model = ec.Model(time="discrete", variables={"x": {"initial": 0.2, "next": "2.5*x*(1 - x)"}})
    assert ec.run(model, at=[1, 2, 1000]).x.values == approx([0.4, 0.6, 0.6])


def test_logit_choice_jumps_to_the_softmax_and_a_timescale_slows_it():
    decision = {"payoffs": {"a": 1, "b": 0}, "rule": "logit", "rationality": 2, "timescale": "k"}
    model = ec.Model(time="discrete", parameters={"k": 1}, decisions={"x": decision})
    assert final(model, "x", 1) == approx(expit(2))
    assert final(model, "x", 1, parameters={"k": 4}) == approx(0.75 * 0.5 + 0.25 * expit(2))


def test_a_replicating_share_comes_back_from_next_to_one():
    from mpmath import mp, mpf

    decision = {"payoffs": {"a": "where(t < 100, 0.5, -0.5)", "b": 0}}
    with mp.workdps(60):
        x = mpf(0.5)
        for step in range(272):
            x += x * (1 - x) * (0.5 if step < 100 else -0.5)
    assert 0.01 < x < 0.99
    assert final(ec.Model(time="discrete", decisions={"x": decision}), "x", 272) == approx(float(x))


def test_a_probability_outside_0_and_1_names_its_flow():
    with pytest.raises(ec.ModelError, match=r"flow 'infection', I\*beta, is above 1"):
        ec.run(sis(20))
    with pytest.raises(ec.RunError, match=r"t = 2: the probability of the flow 'infection'"):
        ec.run(sis(2))


def test_probabilities_of_leaving_must_not_add_up_to_more_than_one():
    flows = {name: {"from": "I", "to": "S", "rate": 0.6} for name in ("cure", "luck")}
    with pytest.raises(ec.ModelError, match="leaving I, by 'cure' and 'luck', add up"):
        ec.run(sis(flows=flows))


def test_times_are_whole_steps():
    assert np.array_equal(ec.run(sis(), 3).time, [0, 1, 2, 3])
    with pytest.raises(ec.InputError, match="whole"):
        ec.run(sis(), at=[1.5])
