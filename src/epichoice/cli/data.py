"""`epichoice data`"""

from pathlib import Path
from typing import Annotated

import typer

import epichoice as ec
from epichoice.cli import options, tables
from epichoice.formats.json_text import json_text
from epichoice.progress import notice

_MOST_ROWS = 40


def data(
    file: Annotated[Path, typer.Argument(help="A table: .csv, .tsv or .xlsx.")],
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep the rows with this label.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep these rows. Repeatable.")
    ] = None,
    only: Annotated[str | None, typer.Option(metavar="A,B", help="Read these columns.")] = None,
    cumulative: Annotated[
        str | None, typer.Option(metavar="A,B", help="Turn these columns into increases.")
    ] = None,
    add_up: Annotated[
        bool, typer.Option("--add-up", help="Sum over the regions that are kept.")
    ] = False,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Read this sheet only.")] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of times.")] = None,
    dates: Annotated[
        str | None, typer.Option(metavar="dmy|mdy", help="Day or month first.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="The decimal mark.")
    ] = None,
    out: options.Findings = None,
    as_json: options.Json = False,
) -> None:
    """Show how a table of surveillance data is understood."""
    found = ec.read_data(
        file,
        region=region,
        where=options.assignments("--where", where),
        only=options.listed(only),
        cumulative=options.listed(cumulative) or (),
        add_up=add_up,
        sheet=sheet,
        time=time,
        dates=dates,
        decimal=decimal,
    )
    if out:
        ec.save(found, out)
    if as_json:
        for note in found.notes:
            notice(note)
        print(json_text(found.to_dict()))
        return
    rows = [
        [
            name,
            f"{len(x):,}",
            *(str(t).removesuffix(".0") for t in x.index[[0, -1]]),
            *(f"{v:.10g}" for v in (x.min(), x.max(), x.sum())),
        ]
        for name, x in found.series.items()
    ]
    print(
        tables.table(
            ["series", "values", "from", "to", "lowest", "highest", "sum"], rows[:_MOST_ROWS]
        )
    )
    more = [f"{len(rows) - _MOST_ROWS:,} more series; choose with --region or --only"] * (
        len(rows) > _MOST_ROWS
    )
    for note in (*more, *found.notes):
        print(f"note: {note}")
    if out:
        print(f"wrote {out}")
