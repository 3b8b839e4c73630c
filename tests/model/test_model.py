import pickle
import tomllib

import pytest

import epichoice as ec


def test_python_and_toml_give_the_same_object(write):
    path = write("""
        format = 1
        name = "sis"
        [parameters]
        beta = { value = 0.3, min = 0 }
        [compartments]
        S = "rest"
        I = 0.01
        [flows]
        infection = { from = "S", to = "I", by = "I", transmission = "beta" }
    """)
    built = ec.Model(
        "sis",
        parameters={"beta": ec.Parameter(value=0.3, min=0)},
        compartments={"S": "rest", "I": 0.01},
        flows={"infection": ec.Flow(from_="S", to="I", by="I", transmission="beta")},
    )
    assert built == ec.load(path) and hash(built) == hash(ec.load(path))
    assert built != built.with_values({"beta": 0.4})


@pytest.mark.parametrize("listing", ec.models(), ids=lambda listing: listing.name)
def test_a_model_survives_pickle_and_its_own_text(listing):
    model = ec.load(listing.name)
    for copy in (pickle.loads(pickle.dumps(model)), ec.Model.from_dict(tomllib.loads(model.toml))):
        assert copy.declaration == model.declaration
        assert (copy.system.states, copy.system.rates) == (model.system.states, model.system.rates)


def test_a_model_is_immutable():
    model = ec.load("sis")
    with pytest.raises(AttributeError):
        model.system = None
    with pytest.raises(TypeError):
        model.parameters["beta"] = 1
    with pytest.raises(TypeError):
        model.declaration.flows.clear()
    assert model.with_values({"beta": "1/2"}).parameters["beta"] == 0.5
    assert model.parameters["beta"] == 0.3


def test_given_values_win_over_a_preset_and_the_rest_follows():
    model = ec.load("siri-protection").with_values({"gamma": 0.2}, {"I": 0.5}, "fig5-left")
    assert (model.parameters["gamma"], model.parameters["L"]) == (0.2, 125)
    assert model.initial["S"] == pytest.approx(0.49)


def test_actions_left_out_share_what_is_left():
    model = ec.Model(decisions={"x": {"payoffs": {"a": 0, "b": 0, "c": 0}}})
    assert model.with_values(initial={"x_b": 0.5}).initial == {"x_a": 0.25, "x_b": 0.5, "x_c": 0.25}


def test_named_expressions_may_come_in_any_order_but_not_explode():
    chain = {f"a{k}": f"a{k + 1} + 1" for k in range(500)} | {"a500": "x"}
    model = ec.Model(expressions=chain, variables={"x": {"rate": "a0"}})
    assert str(model.system.rates[0]) == "x + 500"
    doubling = {f"a{k}": f"sin(a{k + 1}) + cos(a{k + 1})" for k in range(60)} | {"a60": "x"}
    with pytest.raises(ec.ModelError, match="too large"):
        ec.Model(expressions=doubling, variables={"x": {"rate": "a0"}})


def test_show_keeps_names_and_writes_latex():
    model = ec.Model(
        parameters={"beta_u": 1},
        expressions={"high": "x > 0.25", "drive": "where(high and t < 3, beta_u, 0)"},
        variables={"x": {"rate": "drive - x"}},
    )
    assert ec.show(model).splitlines() == [
        "   x' = drive - x",
        " high = x > 0.25",
        "drive = where(high and (3 > t), beta_u, 0)",
    ]
    assert r"\frac{dx}{dt} &= \mathit{drive} - x" in ec.show(model, latex=True)
    assert r"{\beta}_{u} & \text{if }" in ec.show(model, latex=True)
