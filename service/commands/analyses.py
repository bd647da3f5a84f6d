"""The commands that compute, in this process or on a service."""

import os
from types import ModuleType

from service.commands import groups, result_groups
from service.commands.flags import Flag, Given, with_flags
from service.commands.groups import BASIS_GROUPS, FIT_GROUPS, SCHEME_GROUPS
from service.commands.result_groups import SERVICE, SUBMISSION
from service.runtime.commands import ONE_THREAD


@with_flags(
    table=groups.STANDARD_TABLE, result={"result": result_groups.CELLS, **result_groups.OUTPUT}
)
def inspect_table(table: Given, result: Given) -> None:
    """Show how a base table or an improvement scale is read, as JSON. Nothing is stored."""
    load_tasks().inspect_table(table, result)


@with_flags(
    data=groups.DATA,
    result={
        "result": result_groups.CELLS,
        **result_groups.OUTPUT,
        "format": Flag("text (default) or json; for cells, csv (default), json, xlsx or parquet."),
    },
)
def inspect(data: Given, result: Given) -> None:
    """Show how files are understood, with the warnings. Nothing is fitted or stored."""
    load_tasks().inspect(data, result)


@with_flags(**FIT_GROUPS, result=result_groups.FIT_RESULT, service=SUBMISSION)
def fit(**given: Given) -> None:
    """Complete the cohorts in files of deaths and exposures, and print their life tables."""
    load_tasks().fit(**given)


@with_flags(
    intervals={"fit_id": Flag("A fit's id.", required=True)}
    | {name: flag for name, flag in groups.INTERVALS.items() if name != "bootstrap"},
    result=result_groups.FIT_RESULT,
    service=SUBMISSION,
)
def bootstrap(**given: Given) -> None:
    """Give intervals to a fit on a service. From files, use `fit --bootstrap`."""
    load_tasks().bootstrap(**given)


@with_flags(**BASIS_GROUPS, result=result_groups.BASIS_RESULT, service=SUBMISSION)
def basis(**given: Given) -> None:
    """Carry a base table forward by a scale or a flat rate, and print its life tables."""
    load_tasks().basis(**given)


@with_flags(
    data=groups.SEVERAL,
    backtest=groups.BACKTEST,
    intervals=groups.INTERVALS,
    result=result_groups.BACKTEST_RESULT,
    service=SUBMISSION,
)
def backtest(**given: Given) -> None:
    """Compare models by how well they would have forecast the last years of the data."""
    load_tasks().backtest(**given)


@with_flags(**SCHEME_GROUPS, result=result_groups.SCHEME_RESULT, service=SUBMISSION)
def value_scheme(**given: Given) -> None:
    """Value a pension scheme on --bases, on one joint fit of the sexes, or on a fit of --sex."""
    load_tasks().value_scheme(**given)


@with_flags(
    capital=groups.CAPITAL,
    data=groups.SEVERAL,
    fit=groups.FIT,
    result=result_groups.CAPITAL_RESULT,
    service=SUBMISSION,
)
def value_at_risk(**given: Given) -> None:
    """Give the capital that annuities need against one year's news of mortality."""
    load_tasks().value_at_risk(**given)


@with_flags(
    job={"job": Flag(f"A fit, a basis or a valuation: {groups.A_JOB}.", required=True)},
    result=result_groups.CHANGES_RESULT,
    service=SERVICE,
)
def changes(job: Given, result: Given, service: Given) -> None:
    """Show why a result differs from an earlier one."""
    load_tasks().result_of(job["job"], result, service)


@with_flags(result=result_groups.OUTPUT, service=SERVICE)
def models(result: Given, service: Given) -> None:
    """List the models. Every format but CSV also holds the options of each."""
    load_tasks().models(result, service)


def load_tasks() -> ModuleType:
    os.environ.update(ONE_THREAD)  # before numpy loads
    from service.commands import tasks

    return tasks
