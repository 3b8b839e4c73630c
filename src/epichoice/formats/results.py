"""Saving results, and opening them again."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

from epichoice.errors import InputError
from epichoice.formats.json_text import write_json
from epichoice.formats.output import check_target, replacing
from epichoice.formats.record import recorded_model

if TYPE_CHECKING:
    import xarray as xr

RESULT_SUFFIXES = (".csv", ".nc", ".json")
FINDINGS_SUFFIXES = (".csv", ".json")


class Findings(Protocol):
    """A result that is a list of things rather than an array."""

    @property
    def record(self) -> Mapping[str, Any]: ...

    def to_dict(self) -> dict[str, Any]: ...

    def to_rows(self) -> Iterable[dict[str, Any]]: ...


def save(result: "xr.Dataset | Findings", path: str | os.PathLike[str]) -> None:
    """Write CSV, JSON or, for a Dataset, NetCDF, by the name's ending.

    Each records what made the result. A CSV file has no room for that, so NAME.csv.json holds it.
    """
    path = Path(path)
    if hasattr(result, "to_rows"):
        findings = cast(Findings, result)
        suffix = check_target(path, FINDINGS_SUFFIXES)
        record, data, rows = findings.record, findings.to_dict, findings.to_rows
    else:
        dataset, suffix = cast("xr.Dataset", result), check_target(path, RESULT_SUFFIXES)
        record, data, rows = dataset.attrs, partial(as_json, dataset), partial(_rows, dataset)
    with replacing(path) as draft:
        if suffix == ".nc":
            dataset.to_netcdf(draft, engine="h5netcdf")
        elif suffix == ".json":
            write_json(data() | {"record": record}, draft)
        else:
            _write_csv(rows(), draft)
            with replacing(_sidecar(path)) as sidecar:
                write_json(record, sidecar)


def open_result(path: str | os.PathLike[str]) -> "xr.Dataset":
    """A Dataset that `save` wrote, with its record."""
    import xarray as xr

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
        raise InputError(f"{path} is not a run as epichoice saved it.") from None
    recorded_model(result.attrs)
    return result


def as_json(result: "xr.Dataset") -> dict[str, Any]:
    """Times, values, events and doubts, as plain data."""
    return {
        "time": result["time"].values.tolist(),
        "values": {name: column.values.tolist() for name, column in result.data_vars.items()},
        "events": json.loads(result.attrs.get("events", "[]")),
        "phases": json.loads(result.attrs.get("phases", "[]")),
        "doubts": json.loads(result.attrs.get("doubts", "[]")),
    }


def _dataset(columns: dict[str, list[Any]], attributes: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr

    numbers = {
        name: ("time", [math.nan if value is None else float(value) for value in values])
        for name, values in columns.items()
    }
    return xr.Dataset(numbers, attrs=attributes)


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _rows(result: "xr.Dataset") -> Iterator[dict[str, Any]]:
    names = ["time", *map(str, result.data_vars)]
    for row in zip(*(result[name].values.tolist() for name in names), strict=True):
        yield dict(zip(names, row, strict=True))


def _write_csv(rows: Iterable[Mapping[str, Any]], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for index, row in enumerate(rows):
            if index == 0:
                writer.writerow(row)
            writer.writerow(row.values())
