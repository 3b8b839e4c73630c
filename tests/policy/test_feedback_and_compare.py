import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import epichoice as ec


def thermostat(delay="lag", **rule):
    """y rises at 1 while the measure is off, and falls at 2 while it is on."""
    return ec.Model(
        parameters={"high": 3, "low": 1, "lag": 0.25},
        variables={"y": {"rate": "1 - 3 * cool"}},
        feedback={"cool": {"watch": "y", "on": "high", "off": "low", "delay": delay} | rule},
    )


def switches(model, until):
    events = json.loads(ec.run(model, until).attrs["events"])
    return [x["time"] for x in events if x["event"] in ("cool_on", "cool_off")]


def test_a_measure_switches_at_its_levels():
    assert switches(thermostat(0), 8) == approx([3, 4, 6, 7])


def test_a_delay_makes_it_overshoot():
    # Up to 3.25, down to 0.5, up to 3.25.
    assert switches(thermostat(), 8) == approx([3.25, 4.625, 7.375])


def test_with_a_delay_one_level_is_enough():
    assert switches(thermostat(off="high"), 5) == approx([3.25, 3.625, 4.375, 4.75])


def test_a_spell_shorter_than_the_delay_is_replayed_whole():
    model = thermostat(5, watch="2 - abs(t - 2)", on=1.5, off=1)
    assert switches(model, 20) == approx([6.5, 8])


def test_the_levels_can_be_swept_and_the_model_saved():
    model = ec.Model.from_dict(thermostat().to_dict())
    found = ec.sweep(model, {"high": [2, 4], "lag": [0, 0.5]}, "peak:y", 12)
    assert found["peak:y"].values == approx(np.array([[2, 2.5], [4, 4.5]]), abs=1e-8)


def test_mistakes_point_at_the_rule():
    with pytest.raises(ec.ModelError, match=r"feedback\.cool: unknown name 'hihg'"):
        thermostat(on="hihg")
    with pytest.raises(ec.ModelError, match="cannot lie above"):
        thermostat(on=1, off=2)
    with pytest.warns(ec.DoubtfulResult, match="cool_on_less_off is below"):
        ec.run(thermostat(), 5, parameters={"low": 4})
    with pytest.raises(ec.RunError, match="Leave a gap"):
        ec.run(thermostat(0, off=4), 8)


GROWTH = ec.Model(
    until=2,
    parameters={"r": 1, "cut": 0},
    variables={"y": {"initial": 1, "rate": "r - cut"}},
    presets={"half": {"parameters": {"cut": 0.5}}},
)


def test_scenarios_of_each_kind_over_the_draws_of_a_fit(cli, write):
    write(GROWTH.toml, "m.toml")
    write("time,cut\n0,0\n1,1\n", "late.csv")
    draws = np.linspace(1, 3, 201).tolist()
    Path("fit.json").write_text(
        json.dumps({"parameters": {"r": 2}, "draws": {"r": draws}, "doubts": []})
    )
    scenarios = ["half", "late.csv", "fixed: r=1.5, y=0", "m.toml"]
    arguments = [word for x in scenarios for word in ("--scenario", x)]
    outcome = cli(
        "compare",
        "m.toml",
        *arguments,
        "--measure",
        "final:y",
        "--posterior",
        "fit.json",
        "--draws",
        "201",
        "--json",
        "--plot",
        "c.png",
    )
    keys = ("value", "low", "high", "change_low", "change_high")
    assert {x["scenario"]: [x[key] for key in keys] for x in outcome.json["table"]} == {
        "as it is": approx([5, 3.1, 6.9, 0, 0]),
        "half": approx([4, 2.1, 5.9, -1, -1]),
        "late.csv": approx([4, 2.1, 5.9, -1, -1]),
        "fixed": approx([3, 3, 3, -3.9, -0.1]),
        "m.toml": approx([5, 3.1, 6.9, 0, 0]),
    }
    assert outcome.json["table"][1]["share_lower"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--scenario"),
        ("--scenario hlaf", "Did you mean 'half'"),
        ("--scenario cutt=1", "Did you mean 'cut'"),
        ("--scenario half --posterior m.toml", "is not a fit"),
        ("--scenario half --posterior fit.json", "--samples"),
    ],
)
def test_refusals(cli, write, arguments, message):
    write(GROWTH.toml, "m.toml")
    write('{"parameters": {"r": 2}, "doubts": []}', "fit.json")
    outcome = cli("compare", "m.toml", *arguments.split())
    assert outcome.code == 2 and message in outcome.err


def test_a_scenario_keeps_what_it_changes_and_draws_the_rest(write):
    draws = {"parameters": {"r": 2}, "draws": {"r": np.linspace(1, 3, 21).tolist()}, "doubts": []}
    scenarios = {
        "edited": GROWTH.with_values({"r": 0.5}),
        "late": write("time,r\n1.5,0\n", "r.csv"),
    }
    with pytest.warns(ec.DoubtfulResult, match="r = 0.5, which is kept"):
        table = ec.compare(
            GROWTH, scenarios, "final:y", posterior=write(json.dumps(draws), "f.json")
        ).table
    assert table[["value", "low"]].to_numpy() == approx(np.array([[5, 3.1], [2, 2], [4, 2.575]]))
