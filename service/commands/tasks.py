"""From files to one result, on a service or in this process."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

import cohortlife
from cohortlife import CohortlifeWarning, FitError, InputError
from cohortlife.client import Client, Job, ServiceError
from cohortlife.data.members.reading import MemberFileOptions, read_members
from cohortlife.errors import announce
from cohortlife.joint_projection import JointProjection
from cohortlife.options import validated
from cohortlife.tables.populations import UNNAMED, choose_population
from cohortlife.valuation.scheme.settings import SEXES, SchemeSettings
from service import catalogue
from service.commands import fail, inspection, printable
from service.commands.bases import check_bases, make_basis, names_a_job, with_bases
from service.commands.flags import Given, reworded, spelt
from service.commands.output import Output
from service.commands.populations import BOTH, faults, read_datasets
from service.formats import file_bytes
from service.schemas.tables import describe_table

Terms = Mapping[str, str]
ONE_SEX = "give --sex female, male or total"
SCHEME_OF_ONE_SEX = (
    "give --sex female or male for a scheme of one sex, or --sex total for one table"
)


def inspect(data: Given, result: Given, terms: Terms) -> None:
    with in_terms_of(terms):
        form = result.get("format", "text")
        if form not in ("text", "json"):
            raise InputError("format", "--format is text or json.")
        found = inspection.inspected(data)
        print(json.dumps(found, indent=2) if form == "json" else inspection.as_text(found, terms))


def inspect_table(table: Given, terms: Terms) -> None:
    with in_terms_of(terms):
        print(json.dumps(describe_table(cohortlife.read_table(**table)), indent=2))


def fit(data: Given, settings: Given, result: Given, service: Given, terms: Terms) -> None:
    with in_terms_of(terms):
        output = Output.asked(result, catalogue.FIT, "bootstrap" in settings)
        with _runner(service, settings) as runner:
            held, peers = _datasets_for(output, runner, data)
            projection = runner.fit(held, settings | peers, output.arguments)
            content = runner.content(projection, output)
        output.write(content)


def basis(given: Given, result: Given, service: Given, terms: Terms) -> None:
    with in_terms_of(terms):
        output = Output.asked(result, catalogue.BASIS, names_a_job(given["improvement"]))
        with _runner(service, {}) as runner:
            content = runner.content(make_basis(runner, given), output)
        output.write(content)


def backtest(data: Given, settings: Given, result: Given, service: Given, terms: Terms) -> None:
    with in_terms_of(terms):
        output = Output.asked(result, catalogue.BACKTEST, "bootstrap" in settings)
        with _runner(service, settings) as runner:
            held, peers = _datasets_for(output, runner, data)
            content = runner.content(runner.backtest(held, settings | peers), output)
        output.write(content)


def value_scheme(
    scheme: Given, data: Given, settings: Given, result: Given, service: Given, terms: Terms
) -> None:
    with in_terms_of({**terms, "decimal": "--members-decimal", "labels": "--members-labels"}):
        bases = scheme.pop("bases", None)
        output = Output.asked(result, catalogue.VALUATION, "bootstrap" in settings or bool(bases))
        if bases is not None:
            check_bases(bases)
            if settings and not data:
                flag = spelt(next(iter(settings)))
                raise InputError("bases", f"{flag} is for a fit, and no data are given for one.")
        if "compare_with" in scheme and not service.get("url"):
            raise InputError("url", "--compare-with names jobs on a service; give --url.")
        _check_scheme(dict(scheme))
    with in_terms_of(terms):
        with _runner(service, settings) as runner:
            with warnings.catch_warnings():  # the valuation repeats them, each with its sex
                warnings.simplefilter("ignore", CohortlifeWarning)
                fits: Any = {}
                if data or not bases:
                    fits = _fit_the_sexes(runner, data, settings, scheme.get("pairing"))
                if bases:
                    fits = with_bases(runner, bases, fits)
            content = runner.content(runner.value_scheme(fits, scheme), output)
        output.write(content)


class InProcess:
    """Does the work with the library. `OnService` does the same through the client."""

    def __init__(self, progress: Callable[[float], None]) -> None:
        self.progress = progress
        self.facts: Given = {"software_version": cohortlife.__version__}
        self.labels: Given = {}

    def read(self, data: Given, label: str | None = None) -> Any:
        with warnings.catch_warnings():  # a fit repeats them, and says what it did about flaws
            warnings.simplefilter("ignore", CohortlifeWarning)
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
        central = cohortlife.fit(data, **plain)
        self.labels["model"] = central.settings["model"]["name"]
        if "bootstrap" not in settings:
            return central
        if query and (cohorts := query.get("cohort")):
            # A wrong cohort should not wait for the bootstrap.
            for each in catalogue.chosen_projections(central, query["population"]).values():
                each.rates(cohort=cohorts)
        return central.bootstrap(progress=self.progress, **settings["bootstrap"])

    def read_table(self, file: Path, fields: Given) -> Any:
        return cohortlife.read_table(file, **fields)

    def job(self, job_id: str) -> Any:
        raise InputError("url", f"{job_id!r} can only be a job on a service; give --url.")

    def basis(self, table: Any, improvement: Any, settings: Given) -> Any:
        return cohortlife.basis(table, improvement=improvement, **settings)

    def backtest(self, data: Any, settings: Given) -> Any:
        return cohortlife.backtest(data, **settings)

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

    def content(self, result: Any, output: Output) -> bytes:
        population = output.arguments.get("population")
        if output.result == "report":
            return output.offer.page(result, self.facts, population).encode()
        if isinstance(result, JointProjection | cohortlife.Basis):
            self.labels |= output.offer.meta(result, population)
        if population is not None:
            self.labels["population"] = population
        (wanted,) = (table for table in output.offer.tables if table.name == output.result)
        table, notices = wanted.read(result, output.arguments)
        announce(notices)
        meta = self.labels | {"warnings": result.warnings} | self.facts
        return file_bytes(table, meta, output.query["format"])


class OnService:
    def __init__(self, client: Client, progress: Callable[[float], None]) -> None:
        self.client, self.progress = client, progress

    def read(self, data: Given, label: str | None = None) -> Any:
        return self.client.upload(**data)

    def sex(self, data: Any) -> str:
        return data["sex"]

    def totals(self, data: Any) -> set[float]:
        return {data["total_deaths"], data["total_exposure"]}

    def fit(self, data: Any, settings: Given, query: Given | None = None) -> Any:
        return self._finished(self.client.fit(data, **settings))

    def read_table(self, file: Path, fields: Given) -> Any:
        return self.client.upload_table(file, **fields)

    def job(self, job_id: str) -> Any:
        return self.client.job(job_id)

    def basis(self, table: Any, improvement: Any, settings: Given) -> Any:
        return self._finished(self.client.basis(table, improvement=improvement, **settings))

    def backtest(self, data: Any, settings: Given) -> Any:
        return self._finished(self.client.backtest(data, **settings))

    def value_scheme(self, fits: Any, scheme: Given) -> Any:
        return self._finished(self.client.value_scheme(jobs=fits, **scheme))

    def content(self, result: Job, output: Output) -> bytes:
        return result.download(output.result, **output.query)

    def _finished(self, job: Job) -> Job:
        print(f"job: {job.id}", file=sys.stderr)
        try:
            return job.wait(progress=self.progress)
        except KeyboardInterrupt:
            job.cancel()
            raise


def _check_scheme(scheme: Given) -> None:
    """A mistake in the list or the basis should not wait for two fits."""
    members = scheme.pop("members")
    scheme.pop("compare_with", None)
    for_file = {name: scheme.pop(name) for name in MemberFileOptions.model_fields if name in scheme}
    validated(SchemeSettings, scheme)
    read_members(members.read_bytes(), validated(MemberFileOptions, for_file))


def _datasets_for(output: Output, runner: InProcess | OnService, data: Given) -> tuple[Any, Given]:
    """A result that cannot be given is refused before anything is read or fitted."""
    names = data.get("populations") or (SEXES if data.get("sex") == BOTH else [UNNAMED])
    if (population := output.arguments.get("population")) is not None:
        choose_population(dict.fromkeys(names), population)
    elif output.query.get("format") == "xtbml" and UNNAMED not in names:
        raise InputError("population", "XTbML holds one population's tables; name `population`.")
    return read_datasets(runner, data, ONE_SEX)


def _fit_the_sexes(
    runner: InProcess | OnService, data: Given, settings: Given, pairing: str | None
) -> Any:
    """One joint fit, unless `--sex` asks for one table, or `--pairing` for two separate fits."""
    is_apart = pairing in ("rank", "independent")
    if is_apart and "populations" in data:
        raise InputError("pairing", "--populations are fitted together; leave --pairing out.")
    data = data if "populations" in data else {"sex": BOTH} | data
    held, peers = read_datasets(runner, data, SCHEME_OF_ONE_SEX)
    if is_apart and data["sex"] == BOTH:
        return {sex: runner.fit(each, settings | peers) for sex, each in held.items()}
    fitted = runner.fit(held, settings | peers)
    if "populations" in data or data["sex"] == BOTH:
        return fitted
    return dict.fromkeys(SEXES if data["sex"] == "total" else [data["sex"]], fitted)


@contextmanager
def _runner(service: Given, settings: Given) -> Iterator[InProcess | OnService]:
    if "bootstrap" in settings:
        print(f"seed: {settings['bootstrap']['seed']}", file=sys.stderr)
    with ExitStack() as stack:
        bar = Progress(
            console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        )
        task = stack.enter_context(bar).add_task("Fitting", total=None)

        def progress(done: float) -> None:
            bar.update(task, completed=done, total=1)

        if service.get("url"):
            yield OnService(stack.enter_context(Client(**service)), progress)
        else:
            yield InProcess(progress)


@contextmanager
def in_terms_of(terms: Terms) -> Iterator[None]:
    """Print each warning once, and end with the cause of a failure, naming flags for fields."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            code, colon, text = str(message).partition(": ")
            print(f"warning: {code}{colon}{printable(reworded(text, terms))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", CohortlifeWarning)
        warnings.showwarning = show
        try:
            yield
        except (InputError, ServiceError, FitError) as error:
            fail("\n  ".join(printable(reworded(each.message, terms)) for each in faults(error)))
        except OSError as error:
            fail(error)
