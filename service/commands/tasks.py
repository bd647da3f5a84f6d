"""From the flags of each command to its result, on a service or in this process."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from rich.console import Console
from rich.progress import Progress

import cohortlife
from cohortlife.client import Client
from cohortlife.errors import InputError
from cohortlife.options import validated
from cohortlife.parallel import check_workers
from cohortlife.tables.populations import UNNAMED, choose_population
from cohortlife.valuation.scheme.settings import SEXES
from cohortlife.valuation.value_at_risk import ValueAtRisk
from service import catalogue
from service.commands import groups, inspection, making, result_groups
from service.commands.bases import names_a_job
from service.commands.flags import Given, spelt
from service.commands.in_process import InProcess
from service.commands.making import Runner, named_job
from service.commands.messages import in_terms_of, terms_of
from service.commands.on_service import OnService
from service.commands.output import JOB_FLAGS, Output, check_file, file_and_format, write
from service.commands.populations import BOTH, read_datasets
from service.formats import file_bytes
from service.schemas.tables import describe_table


def inspect(data: Given, result: Given) -> None:
    terms = terms_of(groups.FIT, result, data=data)
    with in_terms_of(terms):
        if "result" in result:
            return _cells(cohortlife.read(**data), result)
        form = result.get("format", "text")
        if form not in ("text", "json"):
            raise InputError("format", "--format is text or json.")
        found = inspection.inspected(data)
        text = json.dumps(found, indent=2) if form == "json" else inspection.as_text(found, terms)
        return _print(text, result)


def inspect_table(table: Given, result: Given) -> None:
    with in_terms_of(terms_of(groups.STANDARD_TABLE, result)):
        found = cohortlife.read_table(**table)
        if "result" in result:
            return _cells(found, result)
        if result.get("format", "json") != "json":
            raise InputError("format", "--format is json, unless you give --result cells.")
        return _print(json.dumps(describe_table(found), indent=2), result)


def models(result: Given, service: Given) -> None:
    with in_terms_of(terms_of(result)), _runner(service) as runner:
        file, form = file_and_format(result)
        table = (
            runner.client.models() if isinstance(runner, OnService) else cohortlife.list_models()
        )
        shown = table.drop(columns="options") if form == "csv" else table
        write(file, file_bytes(shown, {"warnings": []}, form))


def fit(data: Given, fit: Given, intervals: Given, result: Given, service: Given) -> None:
    with in_terms_of(terms_of(groups.FIT, result_groups.FIT_RESULT, data=data)):
        output = Output.asked(result, catalogue.FIT, bool(intervals) or _may_inherit(fit))
        _check_population(output, data)
        _give(output, service, lambda r: making.make_fit(r, data, fit, intervals, output.arguments))


def bootstrap(intervals: Given, result: Given, service: Given) -> None:
    def make(runner: Runner) -> Any:
        if not isinstance(runner, OnService):
            message = "--fit-id names a job; give --url, or from files use `fit --bootstrap`."
            raise InputError("url", message)
        return runner.bootstrap(intervals.pop("fit_id"), making.seeded(intervals))

    with in_terms_of(terms_of(intervals, groups.INTERVALS, result_groups.FIT_RESULT)):
        _give(Output.asked(result, catalogue.FIT, True), service, make)


def basis(basis: Given, result: Given, service: Given) -> None:
    with in_terms_of(terms_of(groups.BASIS, result_groups.BASIS_RESULT)):
        output = Output.asked(result, catalogue.BASIS, names_a_job(basis["improvement"]))
        _give(output, service, lambda runner: making.basis_from(runner, basis))


def backtest(data: Given, backtest: Given, intervals: Given, result: Given, service: Given) -> None:
    def make(runner: Runner) -> Any:
        backtest["models"] = backtest.pop("model", ["ensemble"])
        settings = making.with_intervals(backtest, intervals)
        held, peers = read_datasets(runner, data, making.ONE_SEX)
        return runner.backtest(held, making.with_reference(runner, settings, held) | peers)

    with in_terms_of(terms_of(groups.BACKTEST, result_groups.BACKTEST_RESULT, data=data)):
        output = Output.asked(result, catalogue.BACKTEST, bool(intervals))
        _check_population(output, data)
        _give(output, service, make)


def value_scheme(
    scheme: Given, data: Given, fit: Given, intervals: Given, result: Given, service: Given
) -> None:
    terms = terms_of(groups.SCHEME, groups.FIT, result_groups.SCHEME_RESULT, data=data)
    if has_bases := "bases" in scheme:
        own = {*groups.BASIS, *groups.DATA} - {*groups.SCHEME}
        terms = {name: term for name, term in terms.items() if name not in own}
    for name, flag in making.MEMBER_TERMS.items():
        terms[name] = f"{spelt(name)} (for the member list, {flag})" if data else flag
    terms |= {
        f"{field}.{sex}": f"{sex} in --bases" if has_bases else f"the data of {sex}s"
        for field in ("projections", "jobs")
        for sex in SEXES
    }
    with in_terms_of(terms):
        has_intervals = bool(intervals) or has_bases or _may_inherit(fit)
        output = Output.asked(result, catalogue.VALUATION, has_intervals)
        _give(output, service, lambda r: making.make_valuation(r, scheme, data, fit, intervals))


def value_at_risk(capital: Given, data: Given, fit: Given, result: Given, service: Given) -> None:
    def make(runner: Runner) -> Any:
        fit_id = capital.pop("fit_id", None)
        settings = validated(ValueAtRisk, making.seeded(capital)).model_dump(exclude_none=True)
        if fit_id is None:
            step = runner if isinstance(runner, InProcess) else runner.for_a_step()
            return runner.value_at_risk(making.make_fit(step, data, fit, {}), settings)
        if data or fit:
            given = next(iter(data | fit))
            raise InputError(given, f"--fit-id names a finished fit; leave `{given}` out.")
        return runner.value_at_risk(runner.stored(fit_id), settings)

    with in_terms_of(terms_of(groups.CAPITAL, groups.FIT, result, data=data)):
        _give(Output.asked(result, catalogue.VALUE_AT_RISK, False), service, make)


def result_of(job: str, result: Given, service: Given) -> None:
    with in_terms_of(terms_of(result_groups.JOB_RESULT, {"job": job})):
        with _runner(service) as runner:
            found = named_job(runner, job, "job")
            output = Output.asked(result, runner.offer(found), True)
            content = runner.content(found, _with_jobs(runner, output))
        output.write(content)


def _give(output: Output, service: Given, make: Callable[[Runner], Any]) -> None:
    with _runner(service) as runner:
        output = _with_jobs(runner, output)
        content = runner.content(make(runner), output)
    output.write(content)


def _with_jobs(runner: Runner, output: Output) -> Output:
    jobs = {n: named_job(runner, output.query[n], n) for n in JOB_FLAGS if n in output.query}
    return replace(output, query=output.query | jobs, arguments=output.arguments | jobs)


def _may_inherit(fit: Given) -> bool:
    """`relative` has the scenarios of its reference."""
    model = fit.get("model")
    return (model.get("name") if isinstance(model, dict) else model) == "relative"


def _check_population(output: Output, data: Given) -> None:
    """A result that cannot be given is refused before anything is read or fitted."""
    names = data.get("populations") or (SEXES if data.get("sex") == BOTH else [UNNAMED])
    if (population := output.arguments.get("population")) is not None:
        choose_population(dict.fromkeys(names), population)
    elif output.query.get("format") == "xtbml" and UNNAMED not in names:
        raise InputError("population", "XTbML holds one population's tables; name `population`.")


def _cells(read: Any, result: Given) -> None:
    if result["result"] != "cells":
        raise InputError("result", "--result is cells, or is left out.")
    file, form = file_and_format(result)
    write(file, file_bytes(read.cells(), {"sex": read.sex, "warnings": read.warnings}, form))


def _print(text: str, result: Given) -> None:
    check_file(result.get("output"), None)
    write(result.get("output"), f"{text}\n".encode())


@contextmanager
def _runner(service: Given) -> Iterator[Runner]:
    submission = {name: each for name, each in service.items() if name not in ("url", "key")}
    workers = submission.pop("workers", "auto")
    check_workers(workers)
    if "workers" in service and service.get("url"):
        raise InputError("workers", "A service has workers of its own; leave --workers out.")
    if submission and not service.get("url"):
        raise InputError("url", f"{spelt(next(iter(submission)))} is for a service; give --url.")
    with ExitStack() as stack:
        bar = Progress(
            console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        )
        task = stack.enter_context(bar).add_task("Fitting", total=None)

        def progress(done: float) -> None:
            bar.update(task, completed=done, total=1)

        if service.get("url"):
            client = stack.enter_context(Client(service["url"], service.get("key")))
            yield OnService(client, progress, submission)
        else:
            yield InProcess(progress, workers)
