import json

import numpy as np
import pytest
from helpers import final, ode
from pytest import approx

import epichoice as ec


def event_times(result):
    return [event["time"] for event in json.loads(result.attrs["events"])]


@pytest.mark.parametrize(
    "pulse",
    [
        "where(1 < t < 1.05, 20, 0)",
        "20 * (t > 1 and t < 1.05)",
        "where(abs(t - 1.025) < 0.025, 20, 0)",
        "where((t - 1) * (t - 1.05) < 0, 20, 0)",
    ],
)
def test_a_short_pulse_is_not_stepped_over(pulse):
    assert final(ode(u=(1, f"-u + {pulse}")), "u", 2) == approx(0.5125669289, abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("where(sin(t) > 0.9999, 1, 0)", 159 * 2 * np.arccos(0.9999)),
        ("where(mod(t, 7) < 0.01, 1, 0)", 143 * 0.01),
        ("max(0, 0.001 - abs(t - 500))", 1e-6),
        ("floor(t / 100)", 4500),
        ("where(floor(t) == 3, 1, 0)", 1),
    ],
)
def test_every_switch_is_found_while_nothing_else_moves(rate, total):
    assert final(ode(x=(0, rate)), "x", 1000) == approx(total, rel=1e-8)


def test_a_state_that_barely_passes_a_threshold_is_seen():
    model = ode(x=(0, "y"), y=(1, "-x"), above=(0, "where(x > 0.999999, 1, 0)"))
    assert final(model, "above", 4) == approx(2 * np.arccos(0.999999), rel=1e-3)


def test_a_branch_with_no_value_beyond_its_threshold():
    model = ode(x=(1, "-1"), area=(0, "where(x > 0, sqrt(x), 0)"))
    assert final(model, "area", 3) == approx(2 / 3, rel=1e-8)


def test_a_smooth_pulse_in_a_state_is_not_stepped_over():
    assert final(ode(c=(0, "1"), x=(0, "exp(-(c - 523.4)^2)")), "x", 1000) == approx(np.sqrt(np.pi))


ROWS = [[1, 2.0], [3, 4.0], [4, 0.5]]


@pytest.mark.parametrize(
    ("interpolation", "values", "integral"),
    [("step", [2, 2, 2, 4, 0.5, 0.5], 11), ("linear", [2, 2, 3, 4, 0.5, 0.5], 11.25)],
)
def test_a_table_is_exact_at_its_rows_and_holds_its_ends(interpolation, values, integral):
    model = ode({"k": {"schedule": ROWS, "interpolation": interpolation}}, x=(0, "k"))
    result = ec.run(model, at=[0, 1, 2, 3, 4, 6])
    assert result.k.values.tolist() == values
    assert result.x[-1] == approx(integral, rel=1e-13)


def test_a_change_dated_before_the_start_does_not_move_later_ones():
    model = ode({"k": {"value": 9, "schedule": [[-5, 1], [2, 3]]}}, x=(0, "k"))
    assert ec.run(model, at=[2, 3]).x.values == approx([2, 5], rel=1e-13)


def test_a_schedule_can_be_written_in_parameters():
    model = ode(
        {"k": {"value": 1, "schedule": [["day", "2 * cut"]]}, "day": 1, "cut": 2}, x=(0, "k")
    )
    assert final(model, "x", 5, parameters={"day": 4, "k": 3}) == approx(16)


def test_setting_a_parameter_that_its_schedule_overrides_is_refused():
    with pytest.raises(ec.ModelError, match="would have no effect"):
        ode({"k": {"schedule": [[0, 1], [2, 3]]}}, x=(0, "k")).with_values({"k": 5})


def vaccination(total):
    flows = {"jabs": {"from": "S", "to": "V", "total": total}}
    return ec.Model(population=100, compartments={"S": 100, "V": 0}, flows=flows)


def test_a_flow_that_empties_its_compartment_is_named():
    with pytest.raises(ec.RunError, match="S falls below 0, because the flow 'jabs'") as failure:
        ec.run(vaccination("where(t < 30, 10, 0)"), 40)
    assert failure.value.time == approx(10)


def test_the_offered_cure_for_an_emptied_compartment_works():
    result = ec.run(vaccination("where(S > 0, 10, 0)"), 40)
    assert result.S.values == approx(np.maximum(0, 100 - 10 * result.time.values), abs=1e-9)
    assert result.S.min() == 0


def test_events_are_located():
    bounce = {"bounce": {"when": "h < 0", "set": {"v": "-v / 2"}}}
    result = ec.run(ode(events=bounce, h=(5, "v"), v=(0, "-10")), 2.8)
    assert event_times(result) == approx([1, 2, 2.5, 2.75], abs=1e-10)
    with pytest.raises(ec.RunError) as failure:
        ec.run(ode(events=bounce, h=(5, "v"), v=(0, "-10")), 4)
    assert failure.value.time == approx(3, abs=1e-5)


def test_two_events_make_a_thermostat():
    events = {"off": {"when": "x > 2", "set": {"k": -1}}, "on": {"when": "x < 1", "set": {"k": 1}}}
    result = ec.run(ode({"k": 1}, events, x=(1.5, "k * x")), 2)
    assert event_times(result) == approx(np.log([4 / 3, 8 / 3, 16 / 3]), abs=1e-10)
    assert set(result.k.values) == {-1, 1}


def test_an_event_that_holds_at_the_start_fires_and_once_means_once():
    events = {"reset": {"when": "x >= 1", "set": {"x": 0}, "once": True}}
    assert ec.run(ode(events=events, x=(2, "1")), at=[0, 3]).x.values == approx([0, 3])


def test_an_event_can_seed_an_empty_compartment():
    keys = ec.load("sir").to_dict()
    keys["events"] = {"seed": {"when": "t >= 30", "set": {"I": "I + 0.01", "S": "S - 0.01"}}}
    late = ec.run(ec.Model.from_dict(keys), at=[29, 30, 80], initial={"I": 0})
    assert late.I.values == approx([0, 0.01, final(ec.load("sir"), "I", 50)], rel=1e-8)


def test_an_event_leaves_other_states_beyond_double_precision():
    events = {"turn": {"when": "t >= 1", "set": {"k": "-k", "other": 1}}}
    model = ode({"k": 3000}, events, z=(0.3, "k*z*(1 - z)"), other=(0, "0"))
    assert final(model, "z", 2) == approx(0.3, abs=1e-8)


def test_an_event_can_take_a_state_out_of_its_chart():
    model = ode(events={"flip": {"when": "t >= 1", "set": {"x": "-x"}}}, x=(1, "-x"))
    assert final(model, "x", 2) == approx(-np.exp(-2))


def test_bad_events_fail_by_name():
    limited = {"k": {"value": 1, "max": 2}}
    with pytest.raises(ec.RunError, match="'boost' sets k to 3"):
        ec.run(ode(limited, {"boost": {"when": "t > 1", "set": {"k": 3}}}, x=(0, "k")))
    loop = {"a": {"when": "k > 0", "set": {"k": -1}}, "b": {"when": "k < 0", "set": {"k": 1}}}
    with pytest.raises(ec.RunError, match="set each other off"):
        ec.run(ode({"k": 1}, loop, x=(0, "k")))
