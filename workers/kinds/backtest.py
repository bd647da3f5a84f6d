"""Backtests: a batch for each model, origin and run of replicates, then one scoring of them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from sqlalchemy import Row

from cohortlife.backtests.design import BacktestSettings, Design, Trial, design_backtest
from cohortlife.backtests.forecasts import Failure, Forecast, TrialOutcome, forecast, joined
from cohortlife.backtests.scores import Backtest, score, with_every_score
from cohortlife.errors import InputError, Notice
from cohortlife.fits.description import describe_data
from cohortlife.fits.joint import merged_warnings
from cohortlife.options import from_stored
from cohortlife.tables.completed import CompletedRates
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.kinds.base import Work, batch_specs, replicates_of
from workers.kinds.datasets import JobData
from workers.kinds.fit import reference_dataset
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs, Submission
from workers.store.units import Outcome

_RATE_FIELDS = ("ages", "cohorts", "rates")


def backtest_submission(backend: Backend, data: JobData, asked: BacktestSettings) -> Submission:
    references = [reference_dataset(backend, model) for model in asked.models]
    groups = {position: each for position, each in enumerate(references) if each is not None}
    design = design_backtest(data.populations, asked, groups, data.peers)
    rates = sum(design.simulated_rates(trial.origin) for trial in design.trials)
    if rates > backend.config.max_scenario_rates:
        raise InputError(
            "bootstrap",
            f"The scenarios of all models and origins hold {rates:,} rates, above the limit of "
            f"{backend.config.max_scenario_rates:,} (COHORTLIFE_MAX_SCENARIO_RATES). Ask for "
            "fewer scenarios, models or origins.",
        )
    inputs = {f"group/{at}": codec.dump_surface(each) for at, each in groups.items()}
    warnings = merged_warnings({name: each.warnings for name, each in design.populations.items()})
    return Submission(
        kind="backtest",
        settings={**data.ids, **design.settings.model_dump(mode="json")},
        inputs=inputs | codec.dump_surfaces(design.populations, design.peers),
        data_checksum=data.checksum(),
        software_version=__version__,
        warnings=codec.as_json(warnings),
    )


def load_backtest(jobs: Jobs, job: Row[Any]) -> Backtest:
    table = with_every_score(pd.DataFrame(unpack(jobs.parts(job.id, "scores")[0])[1]))
    surfaces, _ = results.load_surfaces(jobs, job.id)
    words = {name: describe_data(each) for name, each in surfaces.items()}
    settings = results.settings_of(job, BacktestSettings)
    return Backtest(table, settings, results.warnings_of(job), words)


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

        def stored(trial: Trial) -> TrialOutcome:
            work.checkpoint()
            parts = work.jobs.parts(work.job.id, _artifact(trial))
            return joined(design, [_load_forecast(part, design) for part in parts])

        result = score(design, stored)
        table = pack({}, result.scores("origin").to_dict("list"))
        return Outcome(artifacts={"scores": table}, warnings=codec.as_json(result.warnings))


def _load_design(work: Work) -> Design:
    groups = work.jobs.part(work.job.id, 0, "group/")
    populations, peers = results.load_surfaces(work.jobs, work.job.id)
    return Design(
        from_stored(BacktestSettings, work.job.settings),
        populations,
        {int(position): codec.load_surface(content) for position, content in groups.items()},
        peers,
    )


def _artifact(trial: Trial) -> str:
    return f"forecast/{trial.model}/{trial.origin}"


def _dump_forecast(part: TrialOutcome) -> bytes:
    if isinstance(part, Failure):
        return pack({}, {"cause": part.cause})
    arrays: dict[str, Any] = {}
    meta: dict[str, Any] = {}
    for name, prefix in codec.population_prefixes(part).items():
        own = part[name]
        arrays |= {prefix + key: getattr(own.completed, key) for key in _RATE_FIELDS}
        arrays[f"{prefix}scenarios"] = own.scenarios
        meta |= {f"{prefix}warnings": codec.as_json(own.warnings), "failures": own.failures}
    return pack(arrays, meta)


def _load_forecast(content: bytes, design: Design) -> TrialOutcome:
    arrays, meta = unpack(content)
    if "cause" in meta:
        return Failure(meta["cause"])
    return {
        name: Forecast(
            CompletedRates(*(arrays[prefix + key] for key in _RATE_FIELDS)),
            arrays[f"{prefix}scenarios"],
            [Notice(**each) for each in meta[f"{prefix}warnings"]],
            meta["failures"],
        )
        for name, prefix in codec.population_prefixes(design.populations).items()
    }
