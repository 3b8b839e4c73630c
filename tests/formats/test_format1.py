"""Files that users have stored must open in every later release. Never make these again."""

from pathlib import Path

import pytest
from pytest import approx

import epichoice as ec
from epichoice.formats.record import recorded_model

STORED = Path(__file__).parent / "format1"


@pytest.mark.parametrize("name", ["run.csv", "run.nc"])
def test_a_model_file_and_its_run(name):
    stored, model = ec.open_result(STORED / name), ec.load(STORED / "masks.toml")
    assert recorded_model(stored.attrs) == model
    assert stored.to_dataarray().values == approx(
        ec.run(model, at=[0, 30, 60]).to_dataarray().values, rel=1e-7
    )


def test_a_sweep_store():
    stored = ec.open_result(STORED / "sweep.zarr")
    again = ec.sweep(
        recorded_model(stored.attrs), {"cost": [0.1, 1], "I": [0.001]}, ["peak:I", "outcome:I"]
    )
    assert stored["peak:I"].values[:, :1] == approx(again["peak:I"].values, rel=1e-6)
    assert (stored["outcome:I"][:, :1] == again["outcome:I"]).all()
    assert stored["status"].values.tolist() == [["ok", "invalid"]] * 2


def test_a_model_with_a_rule_its_fit_and_the_fitted_file():
    fitted = ec.load(STORED / "tank-fitted.toml")
    assert (
        ec.load(STORED / "tank.toml").with_values({"inflow": fitted.parameters["inflow"]}) == fitted
    )
    with pytest.warns(ec.DoubtfulResult, match="did not mix"):
        found = ec.compare(
            fitted,
            {"never": {"drain": 0}},
            "peak:level",
            posterior=STORED / "tank-fit.json",
            draws=20,
        )
    assert found.table["value"].tolist() == approx([3.25, 8])
    assert (found.table["low"] < found.table["high"]).all()
