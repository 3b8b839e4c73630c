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
