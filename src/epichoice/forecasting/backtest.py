"""`backtest`: forecasts from past origins, scored against what was then reported."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epichoice.catalogue import load
from epichoice.errors import ComputationError, InputError, needing, warn_of
from epichoice.fitting.calendar import label_of, tick_of
from epichoice.fitting.distributions import DISTRIBUTIONS
from epichoice.fitting.no_behaviour import has_behaviour, without_behaviour
from epichoice.fitting.sources import EVERYTHING, Reading, Source
from epichoice.fitting.unknowns import Wanted, names_held
from epichoice.forecasting import scores
from epichoice.forecasting.forecast import check_horizons, hindsight_in, settings_of
from epichoice.forecasting.forecaster import LEVELS, Forecaster, Setting
from epichoice.forecasting.regions import Regions
from epichoice.formats.notebook import html_table
from epichoice.formats.record import record
from epichoice.model.model import Model, Numbers
from epichoice.progress import Progress

BASELINE = "flat baseline"


@dataclass(frozen=True, eq=False)
class Backtest:
    picture: ClassVar[str] = "backtest"

    target: str
    forecasts: pd.DataFrame = field(repr=False)
    """A row for each model, location, origin and horizon: the truth, some quantiles and scores."""
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    record: Mapping[str, Any] = field(repr=False)

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Means by model, and `by` "horizon", "location" or "reference_date".

        `relative` is the weighted interval score over the baseline's.
        """
        keys = ["model", *filter(None, [by])]
        groups = self.forecasts.groupby(keys, sort=False)
        table = groups[["score", "coverage_50", "coverage_95"]].mean()
        table.insert(1, "relative", table["score"] / table["score"].loc[BASELINE])
        return table.assign(forecasts=groups.size())

    def to_rows(self) -> Iterator[dict[str, Any]]:
        for row in self.forecasts.itertuples(index=False):
            yield dict(zip(self.forecasts.columns, row, strict=True))

    def to_dict(self) -> dict[str, Any]:
        tables = {
            key: self.scores(by).reset_index().to_dict("records")
            for key, by in (
                ("scores", None),
                ("by_horizon", "horizon"),
                ("by_location", "location"),
            )
        }
        return {"target": self.target, **tables, "notes": self.notes, "doubts": self.doubts}

    def _repr_html_(self) -> str:
        return html_table(self.to_dict()["scores"], self.doubts)


def backtest(
    model: Model | str,
    data: Source | Sequence[Source],
    first: Any,
    last: Any,
    target: str | None = None,
    *,
    stride: int = 2,
    reading: Reading = EVERYTHING,
    horizons: int = 4,
    unknowns: Wanted = None,
    drift: Numbers | None = None,
    parameters: Numbers | None = None,
    initial: Numbers | None = None,
    preset: str | None = None,
    seed: int = 0,
) -> Backtest:
    """Forecast from every `stride`-th week from `first` to `last`, on the reports until then.

    The model, the same without behaviour, and the hubs' flat baseline are scored on the same weeks.
    """
    model = load(model)
    chosen = model.with_values(parameters, initial, preset)
    check_horizons(horizons)
    if stride < 1:
        raise InputError(f"--stride is {stride}. It must be at least 1.")
    needing("scoringrules", "fit")
    regions = Regions(chosen, data, reading, target)
    window = [tick_of("--backtest", moment, regions.dated) for moment in (first, last)]
    held, drift = names_held(model, parameters, initial, preset), drift or {}
    settings = [Setting(chosen, unknowns, held, drift, reading.start)]
    if has_behaviour(chosen):
        plain, off = without_behaviour(chosen)
        still = {**drift, **dict.fromkeys(off & plain.parameters.keys(), 0.0)}
        settings.append(Setting(plain, unknowns, held, still, reading.start, off))
    trial = _Trial(regions, {x.model.name: Forecaster(x) for x in settings}, horizons, seed)
    counts = DISTRIBUTIONS[chosen.system.observed[regions.target].distribution].counts
    with Progress("backtest") as progress:
        for number, region in enumerate(regions.names, 1):
            for origin in trial.origins(region, window, stride):
                trial.forecast_from(region, origin, counts)
                progress.update(
                    f"region {number} of {len(regions.names)}, {label_of(origin, regions.dated)}"
                )
    if not trial.rows:
        raise InputError(
            f"no origin from {first} to {last} has reports both before and after it. Choose dates "
            "within the data."
        )
    doubts = [*hindsight_in(data), *trial.doubts()]
    warn_of(doubts)
    notes = [*regions.notes, *trial.notes()]
    attributes = (
        record(model, chosen, doubts) | settings_of(reading, unknowns, drift) | {"seed": seed}
    )
    return Backtest(regions.target, trial.table(), tuple(notes), tuple(doubts), attributes)


class _Trial:
    def __init__(
        self, regions: Regions, forecasters: Mapping[str, Forecaster], horizons: int, seed: int
    ) -> None:
        self._regions, self._forecasters, self._horizons, self._seed = (
            regions,
            forecasters,
            horizons,
            seed,
        )
        self.rows: list[tuple[Any, ...]] = []
        self._unscored = self._too_early = 0
        self._failures: list[str] = []
        self._of_the_data: dict[str, None] = {}

    def origins(self, region: str, window: Sequence[float], stride: int) -> list[float]:
        for forecaster in self._forecasters.values():
            forecaster.forget()
        streams = self._regions.streams(region)
        self._of_the_data |= dict.fromkeys(streams.doubts)
        if (grid := self._regions.grid(streams)) is None:
            self._too_early += 1
            return []
        end, self._step = grid
        self._truth = streams.by_name[self._regions.target]
        begin = max(
            window[0],
            self._truth.ends[0] - (self._truth.ends[0] - window[0]) % (stride * self._step),
        )
        first = end + self._step * np.ceil((begin - end) / self._step - 1e-9)
        return list(
            np.arange(first, min(window[1], end - self._step) + 1e-9, stride * self._step).tolist()
        )

    def forecast_from(self, region: str, origin: float, counts: bool) -> None:
        regions, step, truth = self._regions, self._step, self._truth
        streams, ahead = regions.streams(region, origin), np.arange(1, self._horizons + 1)
        if regions.grid(streams) is None:
            self._too_early += 1
            return
        past = streams.by_name[regions.target]
        late = round((origin - past.ends[-1]) / step)
        found = {BASELINE: scores.flat_baseline(past, step, 1.0 * ahead + late, counts, self._seed)}
        for name, forecaster in self._forecasters.items():
            try:
                found[name] = forecaster.outlook(
                    streams, regions.target, origin, step, self._horizons
                ).quantiles
            except ComputationError as error:
                # Leaving the week out would flatter the model.
                found[name] = found[BASELINE]
                self._failures.append(f"{name} in {regions.label(region)}: {error}")
        for horizon in ahead.tolist():
            end = origin + horizon * step
            match = np.isclose(truth.ends, end, rtol=0, atol=1e-6) & (
                truth.ends - truth.begins < 1.5 * step
            )
            self._unscored += not match.any()
            since, until = (label_of(x, regions.dated) for x in (origin, end))
            self.rows += [
                (
                    name,
                    regions.label(region),
                    since,
                    horizon,
                    until,
                    value,
                    found[name][horizon - 1],
                )
                for value in truth.values[match].tolist()
                for name in (*self._forecasters, BASELINE)
            ]

    def table(self) -> pd.DataFrame:
        names = ["model", "location", "reference_date", "horizon", "target_end_date", "truth"]
        table = pd.DataFrame([row[:-1] for row in self.rows], columns=names)
        truth, quantiles = table["truth"].to_numpy(), np.array([row[-1] for row in self.rows])
        shown = {"low_95": 1, "median": LEVELS.size // 2, "high_95": -2}
        return table.assign(
            **{name: quantiles[:, place] for name, place in shown.items()},
            score=scores.weighted_interval_score(truth, quantiles),
            coverage_50=scores.covered(truth, quantiles, 0.5),
            coverage_95=scores.covered(truth, quantiles, 0.95),
        )

    def notes(self) -> list[str]:
        return [
            *[f"{self._unscored} forecasts are not scored: the report is missing or negative"]
            * (self._unscored > 0),
            *[f"{self._too_early} origins are left out, with too few reports before them"]
            * (self._too_early > 0),
            "these are the data as they stand today; forecasts made at the time lacked later "
            "revisions",
        ]

    def doubts(self) -> list[str]:
        failed = [
            f"{len(self._failures)} forecasts failed, and are scored as the baseline. First, {x}"
            for x in self._failures[:1]
        ]
        return [*self._of_the_data, *failed]
