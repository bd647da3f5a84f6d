"""The flags that say which result to give, and where the work is done."""

from pathlib import Path

from service.commands.flags import Flag
from service.commands.groups import A_JOB, ANNUITIES
from service.commands.values import annuity_list, fractions, whole_numbers

LEVELS = {"levels": Flag("Of the intervals; 80,95 by default.", parse=lambda text: [text])}
OUTPUT = {
    "format": Flag("csv (default), json, xlsx, parquet, or for life tables and scales xtbml."),
    "output": Flag("A file. Its suffix sets the format, and .html gives the report.", Path),
}
CELLS = Flag("cells, for the numbers as they were read.")
SERVICE = {
    "url": Flag("Left out, it computes in this process.", envvar="COHORTLIFE_URL"),
    "key": Flag("An API key.", envvar="COHORTLIFE_KEY"),
}
SUBMISSION = {
    **SERVICE,
    "workers": Flag(
        "Without --url, the processes to use. Left out, long work takes every core.", int
    ),
    "callback_url": Flag("With --url, it gets a signed message when the job ends."),
    "idempotency_key": Flag("With --url, ids and --seed, a repeat starts no second job."),
}
SINCE = {"since": Flag(f"For the changes since an earlier result: {A_JOB}.")}
POPULATION = {"population": Flag("Only this one, of several that are fitted together.")}
FIT_RESULT = {
    "result": Flag(
        "life-table (default), summary, rates, components, improvement-scale, parameters, "
        "experience, residuals, diagnostics, scenarios, annuities, changes or report."
    ),
    "cohort": Flag(
        "Years of birth, such as 1960 or 1950-1960.",
        list[str],
        lambda texts: [str(year) for year in whole_numbers(texts)],
    ),
    "year": Flag("A calendar year.", int),
    "age": Flag("An age, for rates, or for summary and changes (65 by default).", int),
    "life_table_rates": Flag("fitted (default), or observed for raw rates where there are data."),
    "by": Flag("For experience: age (default), year or total."),
    "first_year": Flag("The first year of an improvement-scale.", int),
    "last_year": Flag("Its last year.", int),
    "shape": Flag("Its shape: long (default), or grid for a column to each year."),
    "annuities": Flag(f"To value: {ANNUITIES}", parse=annuity_list),
    "second_lives": Flag(f"The rates that their second lives follow: {A_JOB}."),
    "pairing": Flag("How those scenarios meet these: rank (default) or independent."),
    **SINCE,
    "interest": Flag("For the annuities of changes; 0.02 by default.", parse=fractions),
    **POPULATION,
    **LEVELS,
    **OUTPUT,
}
BASIS_RESULT = {
    **{name: flag for name, flag in FIT_RESULT.items() if name not in ("population", "by")},
    "result": Flag(
        "life-table (default), summary, rates, improvement-scale, scenarios, annuities, changes "
        "or report."
    ),
}
BACKTEST_RESULT = {
    "result": Flag("scores (default) or report."),
    "by": Flag("horizon (default) or origin."),
    **POPULATION,
    **OUTPUT,
}
SCHEME_RESULT = {
    "result": Flag(
        "liability (default), members, cash-flows, sensitivities, life-expectancies, changes or "
        "report."
    ),
    "by": Flag("Split the liability by sex (default), status or group."),
    **SINCE,
    **LEVELS,
    **OUTPUT,
}
CAPITAL_RESULT = {"result": Flag("capital (default) or report."), **OUTPUT}
JOB_RESULT = {
    **FIT_RESULT,
    "result": Flag("As in the command that made the job."),
    "by": Flag("For experience, scores or liability."),
}
CHANGES_RESULT = {
    "since": Flag("The earlier one, likewise.", required=True),
    **{name: FIT_RESULT[name] for name in ("age", "interest", *POPULATION, *OUTPUT)},
}
