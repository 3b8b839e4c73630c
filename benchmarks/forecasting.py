"""Backtests of distancing-deaths, with origins every second week from June 2020 to November 2021.

python benchmarks/forecasting.py [FOLDER of surveillance data]
"""

import sys
import time
import warnings
from pathlib import Path

from timing import print_machine

import epichoice as ec

DATA = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared/data/surveillance"
STATES = DATA / "us/nyt-us-states.csv"
WORLD = {
    name: DATA / f"countries/time_series_covid19_{word}_global.csv"
    for name, word in (("deaths", "deaths"), ("cases", "confirmed"))
}


def trial(title, files, **reading):
    start, reading = time.perf_counter(), ec.Reading(cumulative=["deaths", "cases"], **reading)
    found = ec.backtest("distancing-deaths", files, "2020-06-06", "2021-11-27", reading=reading)
    print(f"\n{title}, in {time.perf_counter() - start:.0f} s", *found.doubts, sep="\n")
    print(found.scores().round(3).to_string())
    return found


print_machine()
warnings.simplefilter("ignore", ec.DoubtfulResult)
table = trial("16 states, from deaths and cases", STATES).forecasts
by_state = table.groupby(["location", "model"])["score"].sum().unstack()
for title, rows in (
    ("used to choose the setting", by_state.iloc[::2]),
    ("not used", by_state.iloc[1::2]),
):
    print(f"the 8 states {title}:", (rows.sum() / rows["flat baseline"].sum()).round(3).to_dict())
ratios = by_state["distancing-deaths"] / by_state["flat baseline"]
print(f"by state: {ratios.min():.2f} to {ratios.max():.2f}")
trial("16 states, from deaths alone", STATES, only=["deaths"])
trial(
    "countries and provinces",
    list(WORLD.values()),
    columns={x: path.name for x, path in WORLD.items()},
)
