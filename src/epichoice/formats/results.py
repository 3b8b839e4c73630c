"""Saving results, and opening them again."""

import csv
import json
import math
import os
from pathlib import Path
from typing import Any

import xarray as xr

from epichoice.errors import InputError
from epichoice.formats.json_text import write_json
from epichoice.formats.output import check_target, replacing
from epichoice.formats.record import recorded_model

RESULT_SUFFIXES = (".csv", ".nc", ".json")


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write CSV, NetCDF or JSON, by the name's ending.

    Each records what made the result. A CSV file has no room for that, so NAME.csv.json holds it.
    """
    path = Path(path)
    suffix = check_target(path, RESULT_SUFFIXES)
    with replacing(path) as draft:
        if suffix == ".nc":
            result.to_netcdf(draft, engine="h5netcdf")
        elif suffix == ".json":
            write_json(as_json(result) | {"record": result.attrs}, draft)
        else:
            _write_csv(result, draft)
            with replacing(_sidecar(path)) as sidecar:
                write_json(result.attrs, sidecar)


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """A result that `save` wrote, with its record."""
    path = Path(path)
    try:
        if path.suffix.lower() == ".nc":
            result = xr.load_dataset(path, engine="h5netcdf")
        elif path.suffix.lower() == ".json":
            stored = json.loads(path.read_text(encoding="utf-8"))
            result = _dataset(stored["values"] | {"time": stored["time"]}, stored["record"])
        else:
            with path.open(encoding="utf-8-sig", newline="") as file:
                columns = {name: values for name, *values in zip(*csv.reader(file), strict=True)}
            result = _dataset(columns, json.loads(_sidecar(path).read_text(encoding="utf-8")))
    except FileNotFoundError as error:
        raise InputError(f"there is no file {error.filename or path}.") from None
    except (OSError, ValueError, KeyError, TypeError, csv.Error):
        raise InputError(f"{path} is not a result as epichoice saved it.") from None
    recorded_model(result.attrs)
    return result


def as_json(result: xr.Dataset) -> dict[str, Any]:
    """Times, values, events and doubts, as plain data."""
    return {
        "time": result["time"].values.tolist(),
        "values": {name: column.values.tolist() for name, column in result.data_vars.items()},
        "events": json.loads(result.attrs.get("events", "[]")),
        "doubts": json.loads(result.attrs.get("doubts", "[]")),
    }


def _dataset(columns: dict[str, list[Any]], attributes: dict[str, Any]) -> xr.Dataset:
    numbers = {
        name: ("time", [math.nan if value is None else float(value) for value in values])
        for name, values in columns.items()
    }
    return xr.Dataset(numbers, attrs=attributes)


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _write_csv(result: xr.Dataset, path: Path) -> None:
    names = ["time", *result.data_vars]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(zip(*(result[name].values.tolist() for name in names), strict=True))
