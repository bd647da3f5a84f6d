"""The report of a basis: what it is in words, and what follows from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cohortlife.bases.result import Basis
from cohortlife.projected_tables import rates_of
from cohortlife.reports.improvements import improvement_map
from cohortlife.reports.page import render
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.wording import PEOPLE

AGES = (20, 40, 55, 65, 75, 85, 95, 105)
EXPECTANCY_AGE = 65
YEARS_AFTER_BASE = (0, 10, 20, 30, 40)


def basis_report(basis: Basis, job_facts: Mapping[str, Any]) -> str:
    """The basis as a page of HTML. `job_facts` are as in `fit_report`."""
    rates = rates_of(basis)
    central, base_year = rates.central, basis.settings["base_year"]
    years = [base_year + later for later in YEARS_AFTER_BASE]
    qx = {year: LifeTable(central.of_year(year), central.ages[0], rates.sex).qx for year in years}
    ages = [age for age in AGES if age in central.ages[:-1]] or [int(central.ages[0])]
    age = int(np.clip(EXPECTANCY_AGE, central.ages[0], central.ages[-2]))
    cohorts = [year - age for year in years if year - age in central.first_ages]
    has_expectancy = cohorts and not central.ends_early
    return render(
        "basis.html",
        job_facts,
        basis.settings,
        basis.warnings,
        [("Mortality", basis.description)],
        people=PEOPLE[rates.sex],
        improvements=improvement_map(rates, base_year),
        born_by=basis.cohorts[-1],
        age=age,
        expectancies=basis.summary(age, cohort=cohorts).to_dict("records")
        if has_expectancy
        else [],
        has_intervals=rates.scenarios is not None,
        years=years,
        qx={each: [qx[year][each - central.ages[0]] for year in years] for each in ages},
    )
