"""The heat map of improvements, for any projected rates."""

from cohortlife.errors import InputError
from cohortlife.reports.drawing import chart
from cohortlife.reports.fit_charts import improvement_heat
from cohortlife.tables.improvement import improvement_scale
from cohortlife.tables.projected import ProjectedRates

YEARS_EITHER_SIDE = 40
OLDEST_AGE = 100


def improvement_map(rates: ProjectedRates, around: int) -> str | None:
    """The years `around` the end of the data or a base year. None if the tables hold no scale."""
    years = around - YEARS_EITHER_SIDE, around + YEARS_EITHER_SIDE
    try:
        scale, _ = improvement_scale(rates, *years, "long")
    except InputError:
        return None
    # Everyone dies at the last age, so nothing improves there.
    oldest = min(max(OLDEST_AGE, scale["age"].min() + 10), rates.central.ages[-1] - 1)
    if (scale := scale[scale["age"] <= oldest]).empty:
        return None
    last_year = None if rates.observed is None else around
    return chart(improvement_heat, scale, last_year, height=2.5)
