"""The flags that say what to compute, in groups. A flag has its field's name and default."""

from pathlib import Path

from service.commands.flags import Flag
from service.commands.values import (
    annuity_list,
    dataset_fields,
    fractions,
    from_json,
    json_or_file,
    name_or_json,
    named_datasets,
    number_or_text,
    span,
    whole_numbers,
)

COUNTS = {
    "table": Flag("One file with both deaths and exposures.", Path, positional=True),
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
    "dataset_id": Flag("With --url, a stored dataset in place of files."),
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
    "file": Flag("XTbML, or a list or grid.", Path, required=True, positional=True),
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
A_JOB = "a job's id, or in quotes the command that makes it, such as 'fit old.csv --sex male'"
REFERENCE = Flag(f"For li_lee, the group's data, as --peer. For relative, {A_JOB}.")
FIT = {
    "model": Flag("A name, or JSON with options. The default is ensemble.", parse=name_or_json),
    "reference": REFERENCE,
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
    "reference": Flag("For li_lee, the group's data, as --peer."),
    **CELLS,
}
BASIS = {
    "table": Flag("The base table.", Path, positional=True),
    "table_id": Flag("With --url, a stored table in its place."),
    "base_year": Flag("The year in which it holds.", int, required=True),
    "improvement": Flag(
        f"A scale's file or id, a rate such as 0.015, or a fit: {A_JOB}.",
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
        f"For a percentile, a bootstrap: {A_JOB}. Or JSON of them by sex.", parse=name_or_json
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
ANNUITIES = (
    'JSON, such as {"cohort": 1960, "age": 65, "interest": 0.03} or a list of them; or a file of '
    "JSON, or of CSV with those headings."
)
CAPITAL = {
    "annuities": Flag(ANNUITIES, parse=annuity_list, required=True),
    "fit_id": Flag("A fit's id, in place of data and the flags of a fit."),
    "replicates": Flag("Simulated years; 1,000 by default.", int),
    "level": Flag("The quantile in percent; 99.5 by default.", float),
    "seed": INTERVALS["seed"],
}

# Those of the commands that can stand for a job in another command.
FIT_GROUPS = {"data": SEVERAL, "fit": FIT, "intervals": INTERVALS}
BASIS_GROUPS = {"basis": BASIS}
SCHEME_GROUPS = {"scheme": SCHEME, **FIT_GROUPS, "data": SEVERAL_COUNTS}
