"""Strict JSON: what is not a finite number becomes null, and a complex one [re, im]."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def json_text(data: Any) -> str:
    return json.dumps(_plain(data), allow_nan=False)


def write_json(data: Any, path: Path) -> None:
    path.write_text(json_text(data) + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [_plain(value.real + 0.0), _plain(value.imag + 0.0)]
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else value
