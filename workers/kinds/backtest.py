"""Backtests: a batch for each model, origin and run of replicates, then one scoring of them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from sqlalchemy import Row

from cohortlife.backtests.design import BacktestSettings, Design, Trial, design_backtest
from cohortlife.backtests.forecasts import Failure, Forecast, forecast, joined
from cohortlife.backtests.scores import Backtest, score
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, Notice
from cohortlife.options import from_stored
from cohortlife.tables.completed import CompletedRates
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.kinds.base import Work, batch_specs, replicates_of
from workers.kinds.fit import reference_dataset
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs, Submission
from workers.store.units import Outcome


def backtest_submission(
    backend: Backend, data: Surface, dataset_id: str | None, asked: BacktestSettings
) -> Submission:
    references = [reference_dataset(backend, model) for model in asked.models]
    groups = {position: each for position, each in enumerate(references) if each is not None}
    design = design_backtest(data, asked, groups)
    rates = sum(design.simulated_rates(trial.origin) for trial in design.trials)
    if rates > backend.config.max_scenario_rates:
        raise InputError(
            "bootstrap",
            f"The scenarios of all models and origins hold {rates:,} rates, above the limit of "
            f"{backend.config.max_scenario_rates:,} (COHORTLIFE_MAX_SCENARIO_RATES). Ask for "
            "fewer scenarios, models or origins.",
        )
    surfaces = {"surface": design.surface} | {f"group/{at}": each for at, each in groups.items()}
    return Submission(
        kind="backtest",
        settings={"dataset_id": dataset_id, **design.settings.model_dump(mode="json")},
        inputs={name: codec.dump_surface(surface) for name, surface in surfaces.items()},
        data_checksum=data.checksum(),
        software_version=__version__,
        warnings=codec.as_json(design.surface.warnings),
    )


def load_backtest(jobs: Jobs, job: Row[Any]) -> Backtest:
    table = pd.DataFrame(unpack(jobs.parts(job.id, "scores")[0])[1])
    return Backtest(table, results.settings_of(job, BacktestSettings), results.warnings_of(job))


class BacktestKind:
    def prepare(self, work: Work) -> Outcome:
        design = _load_design(work)
        specs = batch_specs(design.batches())
        return Outcome(batches=[{"trial": t, **spec} for t in design.trials for spec in specs])

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        trial, replicates = Trial(*spec["trial"]), replicates_of(spec)
        part = forecast(_load_design(work), trial, replicates, work.checkpoint)
        return Outcome(artifacts={_artifact(trial): _dump_forecast(part)})

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        design = _load_design(work)

        def stored(trial: Trial) -> Forecast | Failure:
            work.checkpoint()
            parts = work.jobs.parts(work.job.id, _artifact(trial))
            return joined(design, [_load_forecast(part) for part in parts])

        result = score(design, stored)
        table = pack({}, result.scores("origin").to_dict("list"))
        return Outcome(artifacts={"scores": table}, warnings=codec.as_json(result.warnings))


def _load_design(work: Work) -> Design:
    groups = work.jobs.part(work.job.id, 0, "group/")
    return Design(
        from_stored(BacktestSettings, work.job.settings),
        codec.load_surface(work.jobs.parts(work.job.id, "surface")[0]),
        {int(position): codec.load_surface(content) for position, content in groups.items()},
    )


def _artifact(trial: Trial) -> str:
    return f"forecast/{trial.model}/{trial.origin}"


def _dump_forecast(part: Forecast | Failure) -> bytes:
    if isinstance(part, Failure):
        return pack({}, {"cause": part.cause})
    arrays = {name: getattr(part.completed, name) for name in ("ages", "cohorts", "rates")}
    meta = {"warnings": codec.as_json(part.warnings), "failures": part.failures}
    return pack(arrays | {"scenarios": part.scenarios}, meta)


def _load_forecast(content: bytes) -> Forecast | Failure:
    arrays, meta = unpack(content)
    if "cause" in meta:
        return Failure(meta["cause"])
    scenarios, warnings = arrays.pop("scenarios"), [Notice(**each) for each in meta["warnings"]]
    return Forecast(CompletedRates(**arrays), scenarios, warnings, meta["failures"])
