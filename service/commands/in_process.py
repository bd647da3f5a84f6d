"""A command's work, done with the library."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd
from pydantic_core import to_json

import cohortlife
from cohortlife.errors import CohortlifeWarning, InputError, Notice, announce
from cohortlife.fits.description import describe_fit
from cohortlife.joint_projection import JointProjection
from cohortlife.options import from_arguments
from cohortlife.parallel import Workers
from cohortlife.projected_tables import change_table
from cohortlife.projection import estimate_behind
from cohortlife.tables.populations import choose_population
from cohortlife.valuation.rate_changes import Comparison
from service import catalogue
from service.commands.flags import Given
from service.commands.messages import unannounced
from service.commands.output import Output, show_differences
from service.formats import file_bytes, parquet_chunks
from service.other_results import diagnostics_of, diagnostics_table, scenario_parts
from workers.kinds.value_at_risk import Capital


class InProcess:
    """Does the work with the library. `OnService` does the same through the client."""

    def __init__(self, progress: Callable[[float], None], workers: Workers) -> None:
        self.progress, self.workers = progress, workers
        self.facts: Given = {"software_version": cohortlife.__version__}
        self.labels: Given = {}

    def for_a_step(self) -> "InProcess":
        """For work that the result only builds on, and whose facts are not the result's."""
        return InProcess(self.progress, self.workers)

    def read(self, data: Given, label: str | None = None) -> Any:
        if "dataset_id" in data:
            _only_on_a_service(data["dataset_id"])
        with unannounced():  # a fit repeats them, and says what it did about flaws
            surface = cohortlife.read(**data)
        if label is None:
            self.facts["data_checksum"], self.labels["sex"] = surface.checksum(), surface.sex
        else:
            self.facts[f"{label}_data_checksum"] = surface.checksum()
        return surface

    def sex(self, data: Any) -> str:
        return data.sex

    def totals(self, data: Any) -> set[float]:
        return {data.deaths.sum(), data.exposures.sum()}

    def fit(self, data: Any, settings: Given, query: Given | None = None) -> Any:
        plain: Given = settings | {"bootstrap": None}
        central = cohortlife.fit(data, workers=self.workers, **plain)
        self.labels["model"] = central.settings["model"]["name"]
        if "bootstrap" not in settings:
            return central
        if query and (cohorts := query.get("cohort")):
            # A wrong cohort should not wait for the bootstrap.
            for each in catalogue.chosen_projections(central, query["population"]).values():
                each.rates(cohort=cohorts)
        return central.bootstrap(
            progress=self.progress, workers=self.workers, **settings["bootstrap"]
        )

    def read_table(self, file: Path, fields: Given) -> Any:
        return cohortlife.read_table(file, **fields)

    def stored(self, stored_id: str) -> Any:
        _only_on_a_service(stored_id)

    def population(self, fit: Any, name: str) -> Any:
        return choose_population(catalogue.chosen_projections(fit, None), name)

    def basis(self, table: Any, improvement: Any, settings: Given) -> Any:
        return cohortlife.basis(table, improvement=improvement, **settings)

    def backtest(self, data: Any, settings: Given) -> Any:
        return cohortlife.backtest(data, workers=self.workers, **settings)

    def value_scheme(self, fits: Any, scheme: Given) -> Any:
        valuation = cohortlife.value_scheme(projections=fits, **scheme)
        if isinstance(fits, JointProjection):
            fitted = {"joint_fit": fits.settings}
        else:
            fitted = {
                f"{key}_{'basis' if isinstance(each, cohortlife.Basis) else 'fit'}": each.settings
                for key, each in fits.items()
            }
        if sex := self.labels.pop("sex", None):
            self.facts[f"{sex}_data_checksum"] = self.facts.pop("data_checksum")
        self.facts["settings"] = {**valuation.settings, **fitted}
        return valuation

    def value_at_risk(self, fit: Any, settings: Given) -> Capital:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", CohortlifeWarning)
            table = fit.value_at_risk(workers=self.workers, **settings)
        own = [str(each.message) for each in raised if each.category is CohortlifeWarning]
        notices = [Notice(*text.split(": ", 1)) for text in own]
        announce(notices)
        held: Mapping[str, Any] = catalogue.chosen_projections(fit, None)
        plans = {name: estimate_behind(each).plan for name, each in held.items()}
        words = {name: describe_fit(plan.surface, plan.settings) for name, plan in plans.items()}
        self.facts["settings"] = used = {**fit.settings, **table.attrs}
        return Capital(table, used, (*fit.warnings, *notices), words)

    def offer(self, result: Any) -> catalogue.Offer:
        kinds = {cohortlife.Basis: catalogue.BASIS, cohortlife.Valuation: catalogue.VALUATION}
        return kinds.get(type(result), catalogue.FIT)

    def content(self, result: Any, output: Output) -> bytes:
        arguments, population = output.arguments, output.arguments.get("population")
        if output.result == "report":
            return output.offer.page(result, self.facts, population).encode()
        if isinstance(result, JointProjection | cohortlife.Basis):
            self.labels |= output.offer.meta(result, population)
        if population is not None:
            self.labels["population"] = population
        meta, form = (
            self.labels | {"warnings": result.warnings} | self.facts,
            output.query["format"],
        )
        match output.result:
            case "scenarios":
                return b"".join(parquet_chunks(scenario_parts(result, **arguments), meta))
            case "diagnostics" if form == "json":
                return to_json(diagnostics_of(result, population), inf_nan_mode="null")
            case "diagnostics":
                table = diagnostics_table(diagnostics_of(result, population))
            case "annuities":
                table = _annuities(result, arguments)
            case "changes":
                table = _changes(result, arguments)
                meta |= {str(name): value for name, value in table.attrs.items()}
            case name:
                (wanted,) = (table for table in output.offer.tables if table.name == name)
                table, notices = wanted.read(result, arguments)
                announce(notices)
        return file_bytes(table, meta, form)


def _only_on_a_service(stored_id: str) -> NoReturn:
    raise InputError(
        "url", f"{stored_id!r} can only be the id of what a service keeps; give --url."
    )


def _annuities(result: Any, arguments: Given) -> pd.DataFrame:
    if not isinstance(result, JointProjection):
        arguments = dict(arguments)
        catalogue.chosen_projections(result, arguments.pop("population"))
    return result.annuities(**arguments)


def _changes(result: Any, arguments: Given) -> pd.DataFrame:
    if isinstance(result, cohortlife.Valuation):
        return result.changes(arguments["since"])
    asked = from_arguments(Comparison, arguments)
    table = change_table(result, arguments["since"], asked, arguments["population"])
    show_differences(table)
    return table
