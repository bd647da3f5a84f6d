"""The life expectancies that a valuation assumes, as its accounts disclose them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cohortlife.errors import InputError
from cohortlife.tables.annuities import survival
from cohortlife.valuation.scheme.mortality import SchemeMortality
from cohortlife.valuation.scheme.valuing import Scheme

AGE, YEARS_AHEAD = 65, (0, 20)


def life_expectancy_table(scheme: Scheme) -> pd.DataFrame:
    rows = []
    for table, mortality in scheme.curves.mortality.items():
        if table == f"deferred.{mortality.sex}":  # it holds only until retirement
            continue
        for ahead in YEARS_AHEAD:
            year = scheme.curves.settings.valuation_date.year + ahead
            try:
                years, note = _expectancy(mortality, year - AGE), _short_table_note(mortality)
            except InputError as error:
                years, note = np.nan, f"The table does not give this. {error}"
            labels = {"table": table, "sex": mortality.sex, "age": AGE, "years_ahead": ahead}
            rows.append(labels | {"year": year, "cohort": year - AGE, "ex": years, "note": note})
    columns = ["table", "sex", "age", "years_ahead", "year", "cohort", "ex", "note"]
    return pd.DataFrame(rows, columns=columns)


def _expectancy(mortality: SchemeMortality, cohort: int) -> float:
    """Deaths are spread evenly between birthdays, as they are in the liability."""
    rated = AGE + mortality.settings.age_rating
    mortality = replace(mortality, youngest=rated)
    mortality.projection.central.require_whole_of_life()
    mortality.require(cohort, AGE)
    qx = mortality.qx(cohort, np.zeros(1, int))[0, rated - mortality.last_age - 1 :]
    return float(survival(qx).sum() - 0.5)


def _short_table_note(mortality: SchemeMortality) -> str:
    if not mortality.projection.central.ends_early:
        return ""
    return f"The table ends at age {mortality.last_age}, and later years are left out."
