"""What commands do before and after their work."""

from pathlib import Path
from typing import TYPE_CHECKING

import epichoice as ec
from epichoice.formats.json_text import json_text
from epichoice.formats.output import FIGURE_SUFFIXES, check_target

if TYPE_CHECKING:
    from epichoice.formats.results import Findings


def check_targets(out: Path | None, plot: Path | None = None, *, dataset: bool = False) -> None:
    from epichoice.formats.results import FINDINGS_SUFFIXES, RESULT_SUFFIXES

    if out:
        check_target(out, RESULT_SUFFIXES if dataset else FINDINGS_SUFFIXES)
    if plot:
        check_target(plot, FIGURE_SUFFIXES)


def deliver(
    result: "Findings", summary: str, as_json: bool, out: Path | None, plot: Path | None = None
) -> None:
    if out:
        ec.save(result, out)
    written = [f"wrote {path}" for path in (out, plot) if path]
    print(json_text(result.to_dict()) if as_json else "\n".join([summary, *written]))
