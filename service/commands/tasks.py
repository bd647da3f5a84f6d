"""From files to one result, on a service or in this process."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

import cohortlife
from cohortlife import CohortlifeWarning, FitError, InputError
from cohortlife.client import Client, Job, ServiceError
from cohortlife.data.members.reading import MemberFileOptions, read_members
from cohortlife.errors import Fault, announce
from cohortlife.options import validated
from cohortlife.valuation.scheme.settings import SEXES, SchemeSettings
from service import catalogue
from service.commands import fail, inspection, printable
from service.commands.flags import Given, reworded
from service.commands.output import Output
from service.formats import file_bytes

Terms = Mapping[str, str]


def inspect(data: Given, result: Given, terms: Terms) -> None:
    with _in_terms_of(terms):
        form = result.get("format", "text")
        if form not in ("text", "json"):
            raise InputError("format", "--format is text or json.")
        found = inspection.inspected(data)
        print(json.dumps(found, indent=2) if form == "json" else inspection.as_text(found, terms))


def fit(data: Given, settings: Given, result: Given, service: Given, terms: Terms) -> None:
    with _in_terms_of(terms):
        output = Output.asked(result, catalogue.FIT, "bootstrap" in settings)
        with _runner(service, settings) as runner:
            projection = runner.fit(runner.read(data), settings, output.arguments.get("cohort"))
            content = runner.content(projection, output)
        output.write(content)


def backtest(data: Given, settings: Given, result: Given, service: Given, terms: Terms) -> None:
    with _in_terms_of(terms):
        output = Output.asked(result, catalogue.BACKTEST, "bootstrap" in settings)
        with _runner(service, settings) as runner:
            content = runner.content(runner.backtest(runner.read(data), settings), output)
        output.write(content)


def value_scheme(
    scheme: Given, data: Given, settings: Given, result: Given, service: Given, terms: Terms
) -> None:
    with _in_terms_of({**terms, "decimal": "--members-decimal"}):
        output = Output.asked(result, catalogue.VALUATION, "bootstrap" in settings)
        _check_scheme(dict(scheme))
    with _in_terms_of(terms):
        with _runner(service, settings) as runner:
            with warnings.catch_warnings():  # the valuation repeats them, each with its sex
                warnings.simplefilter("ignore", CohortlifeWarning)
                fits = _fit_each_sex(runner, data, settings)
            content = runner.content(runner.value_scheme(fits, scheme), output)
        output.write(content)


class InProcess:
    """Does the work with the library. `OnService` does the same through the client."""

    def __init__(self, progress: Callable[[float], None]) -> None:
        self.progress = progress
        self.facts: Given = {"software_version": cohortlife.__version__}
        self.labels: Given = {}
        self.checksums: Given = {}

    def read(self, data: Given) -> Any:
        with warnings.catch_warnings():  # a fit repeats them, and says what it did about flaws
            warnings.simplefilter("ignore", CohortlifeWarning)
            surface = cohortlife.read(**data)
        self.facts["data_checksum"], self.labels["sex"] = surface.checksum(), surface.sex
        self.checksums[f"{surface.sex}_data_checksum"] = surface.checksum()
        return surface

    def totals(self, data: Any) -> set[float]:
        return {data.deaths.sum(), data.exposures.sum()}

    def fit(self, data: Any, settings: Given, cohorts: list[int] | None = None) -> Any:
        plain: Given = settings | {"bootstrap": None}
        central = cohortlife.fit(data, **plain)
        self.labels["model"] = central.settings["model"]["name"]
        if "bootstrap" not in settings:
            return central
        if cohorts:
            central.rates(cohort=cohorts)  # a wrong cohort should not wait for the bootstrap
        return central.bootstrap(progress=self.progress, **settings["bootstrap"])

    def backtest(self, data: Any, settings: Given) -> Any:
        return cohortlife.backtest(data, **settings)

    def value_scheme(self, fits: Mapping[Any, Any], scheme: Given) -> Any:
        del self.facts["data_checksum"], self.labels["sex"]
        valuation = cohortlife.value_scheme(projections=fits, **scheme)
        fitted = {f"{sex}_fit": each.settings for sex, each in fits.items()}
        self.facts |= self.checksums | {"settings": {**valuation.settings, **fitted}}
        return valuation

    def content(self, result: Any, output: Output) -> bytes:
        if output.result == "report":
            return output.offer.report(result, self.facts).encode()
        (wanted,) = (table for table in output.offer.tables if table.name == output.result)
        table, notices = wanted.read(result, output.arguments)
        announce(notices)
        meta = self.labels | {"warnings": result.warnings} | self.facts
        return file_bytes(table, meta, output.query["format"])


class OnService:
    def __init__(self, client: Client, progress: Callable[[float], None]) -> None:
        self.client, self.progress = client, progress

    def read(self, data: Given) -> Any:
        return self.client.upload(**data)

    def totals(self, data: Any) -> set[float]:
        return {data["total_deaths"], data["total_exposure"]}

    def fit(self, data: Any, settings: Given, cohorts: list[int] | None = None) -> Any:
        return self._finished(self.client.fit(data, **settings))

    def backtest(self, data: Any, settings: Given) -> Any:
        return self._finished(self.client.backtest(data, **settings))

    def value_scheme(self, fits: Given, scheme: Given) -> Any:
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
    for_file = {name: scheme.pop(name) for name in MemberFileOptions.model_fields if name in scheme}
    validated(SchemeSettings, scheme)
    read_members(members.read_bytes(), validated(MemberFileOptions, for_file))


def _fit_each_sex(runner: InProcess | OnService, data: Given, settings: Given) -> Given:
    if sex := data.get("sex"):
        only = runner.fit(runner.read(data), settings)
        return dict.fromkeys(SEXES if sex == "total" else [sex], only)
    remedy = "give --sex female or male for a scheme of one sex, or --sex total for one table"
    try:
        women, men = (runner.read(data | {"sex": each}) for each in SEXES)
    except (InputError, ServiceError) as error:
        if [fault.location for fault in _faults(error)] != ["sex"]:
            raise
        raise InputError("sex", f"The files hold only one sex. Give both, or {remedy}.") from None
    if runner.totals(women) & runner.totals(men):
        raise InputError("sex", f"The files do not tell the sexes apart. Label them, or {remedy}.")
    return {"female": runner.fit(women, settings), "male": runner.fit(men, settings)}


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
def _in_terms_of(terms: Terms) -> Iterator[None]:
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
            fail("\n  ".join(printable(reworded(each.message, terms)) for each in _faults(error)))
        except OSError as error:
            fail(error)


def _faults(error: Exception) -> Sequence[Fault]:
    if isinstance(error, InputError):
        return error.faults
    listed = error.problem.get("errors", []) if isinstance(error, ServiceError) else []
    return [Fault(each["location"], each["message"]) for each in listed] or [Fault("", str(error))]
