"""The commands that read files. A flag has its field's name and default."""

import os
import secrets
from pathlib import Path
from types import ModuleType

from service.commands.flags import (
    Flag,
    Given,
    dataset_fields,
    fractions,
    from_json,
    json_or_file,
    name_or_json,
    named_datasets,
    number_or_text,
    span,
    spelt,
    whole_numbers,
    with_flags,
)
from service.runtime.commands import ONE_THREAD

COUNTS = {
    "table": Flag("One file with both deaths and exposures.", Path),
    "deaths": Flag("A file of deaths.", Path),
    "rates": Flag("A file of death rates.", Path),
    "exposures": Flag("A file of exposures.", Path),
    "sex": Flag("female, male or total."),
    "region": Flag("Such as a country."),
    "layout": Flag("period or cohort."),
    "exposure_type": Flag("central, initial or january_population."),
    "deaths_sheet": Flag("The sheet of deaths."),
    "exposures_sheet": Flag("The sheet of exposures."),
    "deaths_column": Flag("The heading of the deaths."),
    "exposures_column": Flag("The heading of the exposures."),
    "decimal": Flag("The decimal mark, if it is unclear."),
    "dash": Flag("What a dash means: missing or zero."),
    "absent": Flag("What a cell with no row of deaths is: zero or missing."),
    "rates_per": Flag("Such as 1000.", float),
    "select": Flag('JSON, such as {"GEO": "Canada"}; "*" adds up.', parse=from_json),
    "labels": Flag('JSON, such as {"Newborn": "0"}.', parse=from_json),
}
RECORDS = {
    "records": Flag("A file with a row for each life, in place of deaths and exposures.", Path),
    "study_start": Flag("The first day on which records count, such as 2015-01-01."),
    "study_end": Flag("The last."),
    "weight": Flag("Count records as lives (default) or amounts."),
    "records_sheet": Flag("The sheet of records."),
    "date_order": Flag("dmy, mdy or ymd."),
    "two_digit_years_from": Flag("Such as 1930.", int),
}
DATA = COUNTS | RECORDS
SEVERAL = {
    **DATA,
    "sex": Flag("female, male or total; or both, to fit the two together."),
    "populations": Flag(
        'To fit together: JSON, such as {"north": "n.csv", "south": "s.csv"}. Each is as --peer.',
        parse=named_datasets,
    ),
    "peer": Flag(
        "Data that inform the fit and get no tables: FILE, or DEATHS,EXPOSURES, or JSON with the "
        "fields above. Repeat it for each.",
        list[str],
        lambda texts: [dataset_fields(name_or_json(text)) for text in texts],
    ),
}
# In a valuation, the flags for dates are those of the member list.
SEVERAL_COUNTS = {name: flag for name, flag in SEVERAL.items() if name not in RECORDS}
STANDARD_TABLE = {
    "file": Flag("XTbML, or a list or grid.", Path, required=True),
    "kind": Flag("base or improvement."),
    "name": Flag("What reports call the table."),
    **{name: DATA[name] for name in ("sex", "decimal", "rates_per")},
    "sheet": Flag("The sheet to read."),
    "column": Flag("The heading of the rates."),
    "select": Flag('JSON, such as {"Collar": "Blue"}.', parse=from_json),
    "part": Flag("Which table of an XTbML file, counted from 1.", int),
    "year": Flag("Of death probabilities that are given for several.", int),
    "ages": Flag("Ages to read, such as 50-110.", parse=span),
    "improvement_sign": Flag("negative, if a fall in mortality is written with a minus."),
}
CELLS = {
    "ages": Flag("Ages to fit, such as 50-100.", parse=span),
    "years": Flag("Years to fit.", parse=span),
    "cohorts": Flag("Cohorts to fit.", parse=span),
    "year_weights": Flag('JSON, such as {"2020": 0}.', parse=from_json),
    "shocks": Flag('JSON, such as {"years": [2020, 2021], "half_life": 2}.', parse=from_json),
    "flaws": Flag("repair or keep the flaws that screening finds."),
    "dispersion": Flag("For amounts of money: a number, or estimate."),
    "closure": Flag('JSON, such as {"max_age": 110}.', parse=from_json),
}
FIT = {
    "model": Flag("A name, or JSON with options. The default is ensemble.", parse=name_or_json),
    **CELLS,
    "last_cohort": Flag("Complete cohorts up to this one.", int),
    "long_term": Flag('JSON, such as {"rate": 0.015}.', parse=from_json),
}
BACKTEST = {
    "model": Flag(
        "A name, or JSON with options. Repeat it for each model.",
        list[str],
        lambda texts: [name_or_json(text) for text in texts],
    ),
    "origins": Flag("The last year of each fit, such as 1999,2009.", list[str], whole_numbers),
    "horizon": Flag("Years to score after each origin; 10 by default.", int),
    "annuity_ages": Flag("The lives to score; 55,65,75 by default.", list[str], whole_numbers),
    "interest": Flag("For their annuities; 0.02 by default.", parse=fractions),
    "expectancy_age": Flag("Also score life expectancy, Gini and divergence from this age.", int),
    **CELLS,
}
BASIS = {
    "table": Flag("The base table.", Path, required=True),
    "base_year": Flag("The year in which it holds.", int, required=True),
    "improvement": Flag(
        "A scale's file, a rate such as 0.015, or with --url a fit's id.",
        parse=number_or_text,
        required=True,
    ),
    "sex": Flag("female, male or total. Left out, the table's own."),
    "multiplier": Flag("0.95 for 95% of the table.", float),
    "long_term": FIT["long_term"],
    "last_cohort": Flag("The last year of birth; the base year by default.", int),
    "table_fields": Flag('How to read the table: JSON, such as {"sheet": "M"}.', parse=from_json),
    "improvement_fields": Flag("The same for the scale.", parse=from_json),
}
SCHEME = {
    "members": Flag("The member list.", Path, required=True),
    "valuation_date": Flag("Such as 2025-12-31.", required=True),
    "interest": Flag("0.03 for 3%, or a JSON list of spot rates.", parse=fractions, required=True),
    "bases": Flag(
        'JSON, or a file of it, with the flags of `cohortlife basis` under each key: {"male": '
        '{"table": "men.xml", "base_year": 2012, "improvement": 0.015}, "ill_health.male": ...}.',
        parse=json_or_file,
    ),
    "timing": Flag("advance (default) or arrears."),
    "frequency": Flag("Payments a year; 1 by default.", int),
    "escalation": Flag("The yearly rise in payment, as a fraction.", parse=fractions),
    "deferment_escalation": Flag("The yearly rise before retirement.", parse=fractions),
    "guarantee": Flag("Years from retirement that are paid even after death.", float),
    "term": Flag("The most years of payment.", float),
    "mortality_multiplier": Flag("0.9 for 90% of the table.", float),
    "age_rating": Flag("Years to add to each age.", int),
    "proportion_married": Flag(
        "Of members with no spouse's details, such as 0.8.", parse=fractions
    ),
    "spouse_share": Flag("The part of the pension that their spouses receive.", parse=fractions),
    "spouse_age_gap": Flag("The years by which the man is the older; 3 by default.", float),
    "base_tables": Flag("JSON, with the scheme's own qx.", parse=from_json),
    "pairing": Flag("Fit the sexes apart, and pair their scenarios by rank or as independent."),
    "compare_with": Flag(
        "With --url, for a percentile: a bootstrap's id, or JSON by sex.", parse=name_or_json
    ),
    "sheet": Flag("The sheet of members."),
    "members_labels": Flag(
        'What statuses mean: JSON, such as {"P": "pensioner"}.', parse=from_json
    ),
    "members_decimal": Flag("The decimal mark of the member list."),
    "date_order": Flag("dmy, mdy or ymd."),
    "two_digit_years_from": Flag("Such as 1920.", int),
}
INTERVALS = {
    "bootstrap": Flag("Add intervals. The next four flags imply it.", bool),
    "replicates": Flag("Refits; 200 by default.", int),
    "paths": Flag("Futures for each; 5 by default.", int),
    "method": Flag("poisson or residual."),
    "seed": Flag("Left out, one is drawn.", int),
}
LEVELS = {"levels": Flag("Of the intervals; 80,95 by default.", parse=lambda text: [text])}
OUTPUT = {
    "format": Flag("csv (default), json, xlsx, parquet, or for life tables and scales xtbml."),
    "output": Flag("A file. Its suffix sets the format, and .html gives the report.", Path),
}
SERVICE = {
    "url": Flag("Left out, it computes in this process.", envvar="COHORTLIFE_URL"),
    "key": Flag("An API key.", envvar="COHORTLIFE_KEY"),
}
POPULATION = {"population": Flag("Only this one, of several that are fitted together.")}
FIT_RESULT = {
    "result": Flag("life-table (default), another table such as summary or rates, or report."),
    "cohort": Flag(
        "Years of birth, such as 1960 or 1950-1960.",
        list[str],
        lambda texts: [str(year) for year in whole_numbers(texts)],
    ),
    "year": Flag("A calendar year.", int),
    "age": Flag("An age, for summary (65 by default) or rates.", int),
    "by": Flag("For experience: age (default), year or total."),
    "first_year": Flag("The first year of an improvement-scale.", int),
    "last_year": Flag("Its last year.", int),
    "shape": Flag("Its shape: long (default), or grid for a column to each year."),
    **POPULATION,
    **LEVELS,
    **OUTPUT,
}
BASIS_RESULT = {name: flag for name, flag in FIT_RESULT.items() if name not in POPULATION}
BACKTEST_RESULT = {
    "result": Flag("scores (default) or report."),
    "by": Flag("horizon (default) or origin."),
    **POPULATION,
    **OUTPUT,
}
SCHEME_RESULT = {
    "result": Flag("liability (default), another table such as members, or report."),
    "by": Flag("Split the liability by sex (default), status or group."),
    **LEVELS,
    **OUTPUT,
}


@with_flags(table=STANDARD_TABLE)
def inspect_table(table: Given) -> None:
    """Show how a base table or an improvement scale is read, as JSON. Nothing is stored."""
    _tasks().inspect_table(table, {name: spelt(name) for name in STANDARD_TABLE})


@with_flags(data=DATA, result={"format": Flag("text (default) or json.")})
def inspect(data: Given, result: Given) -> None:
    """Show how files are understood, with the warnings. Nothing is fitted or stored."""
    _tasks().inspect(data, result, _terms(data, FIT))


@with_flags(data=SEVERAL, fit=FIT, intervals=INTERVALS, result=FIT_RESULT, service=SERVICE)
def fit(data: Given, fit: Given, intervals: Given, result: Given, service: Given) -> None:
    """Complete the cohorts in files of deaths and exposures, and print their life tables."""
    terms = _terms(data, FIT, FIT_RESULT)
    _tasks().fit(data, fit | _bootstrap(intervals), result, service, terms)


@with_flags(basis=BASIS, result=BASIS_RESULT, service=SERVICE)
def basis(basis: Given, result: Given, service: Given) -> None:
    """Carry a base table forward by a scale or a flat rate, and print its life tables."""
    terms = {name: spelt(name) for name in (*BASIS, *BASIS_RESULT, *SERVICE) if name != "table"}
    _tasks().basis(basis, result, service, terms)


@with_flags(
    data=SEVERAL, backtest=BACKTEST, intervals=INTERVALS, result=BACKTEST_RESULT, service=SERVICE
)
def backtest(data: Given, backtest: Given, intervals: Given, result: Given, service: Given) -> None:
    """Compare models by how well they would have forecast the last years of the data."""
    terms = _terms(data, BACKTEST, BACKTEST_RESULT) | {"models": "--model"}
    backtest["models"] = backtest.pop("model", ["ensemble"])
    _tasks().backtest(data, backtest | _bootstrap(intervals), result, service, terms)


@with_flags(
    scheme=SCHEME,
    data=SEVERAL_COUNTS,
    fit=FIT,
    intervals=INTERVALS,
    result=SCHEME_RESULT,
    service=SERVICE,
)
def value_scheme(
    scheme: Given, data: Given, fit: Given, intervals: Given, result: Given, service: Given
) -> None:
    """Value a pension scheme on --bases, on one joint fit of the sexes, or on a fit of --sex."""
    terms = _terms(data, SCHEME, FIT, SCHEME_RESULT) | {
        f"{field}.{sex}": f"the data of {sex}s"
        for field in ("projections", "jobs")
        for sex in ("female", "male")
    }
    if "bases" in scheme:
        terms = {name: term for name, term in terms.items() if name not in {*BASIS, *DATA}} | {
            f"{field}.{sex}": f"{sex} in --bases"
            for field in ("projections", "jobs")
            for sex in ("female", "male")
        }
    for name in ("decimal", "labels"):
        if f"members_{name}" in scheme:
            scheme[name] = scheme.pop(f"members_{name}")
    _tasks().value_scheme(scheme, data, fit | _bootstrap(intervals), result, service, terms)


def _tasks() -> ModuleType:
    os.environ.update(ONE_THREAD)  # before numpy loads
    from service.commands import tasks

    return tasks


def _bootstrap(intervals: Given) -> Given:
    """The seed is drawn here, so that it is printed before the work begins."""
    if not intervals:
        return {}
    intervals.pop("bootstrap", None)
    return {"bootstrap": {"seed": secrets.randbits(31)} | intervals}


def _terms(data: Given, *groups: dict[str, Flag]) -> dict[str, str]:
    """What the user of a command calls each field."""
    terms = {
        name: spelt(name) for group in (SEVERAL, INTERVALS, SERVICE, *groups) for name in group
    }
    terms |= {f"bootstrap.{name}": spelt(name) for name in INTERVALS}
    terms["peers"] = "--peer"
    for name in ("reference_dataset_id", "reference_job_id"):
        terms[name] = f"--url, and {name} in the JSON of --model"
    return terms | {"table": str(data.get("table", "one FILE")), "url": "--url or COHORTLIFE_URL"}
