"""Tell the user what was converted or left out on the way to a Surface."""

from cohortlife.arrays import Mask
from cohortlife.data.age_groups import LAST_UNGROUPED_AGE, AgeGroups
from cohortlife.errors import Notice, spans


def incomplete_groups(exposures: AgeGroups, unreached: Mask) -> list[Notice]:
    cut = unreached & ~exposures.starts_group
    if not cut.any():
        return []
    last_year = (exposures.ages[:, None] + exposures.columns)[~unreached].max()
    message = (
        f"The data appear to end in {last_year} (cohort + age), so the last age group of the "
        f"cohorts {spans(exposures.columns[cut.any(axis=0)])} is spread only up to that year."
    )
    return [Notice("incomplete_age_groups", message)]


def conversions(exposure_type: str, deaths_are_rates: bool, axis: str) -> list[Notice]:
    messages = {
        "initial": "Initial exposures became central exposures, by taking off half the deaths.",
        "january_population": "Populations on 1 January became central exposures, as the mean at "
        f"the same age in two consecutive years. A {axis} with no next one has no exposure.",
    }
    notices = []
    if exposure_type in messages:
        notices.append(Notice("exposures_converted", messages[exposure_type]))
    if deaths_are_rates:
        message = "Deaths were computed as central death rates times exposures."
        notices.append(Notice("deaths_from_rates", message))
    return notices


def ungroupings(deaths: AgeGroups, exposures: AgeGroups, observed: Mask) -> list[Notice]:
    closed, open_ended = [], []
    for name, groups in (("deaths", deaths), ("exposures", exposures)):
        if (cells := groups.grouped & ~groups.open_ended & observed).any():
            closed.append(f"{name} at ages {spans(groups.ages[cells.any(axis=1)])}")
        if (cells := groups.open_ended & groups.starts_group & observed).any():
            open_ended.append(f"{name} from age {spans(groups.ages[cells.any(axis=1)])}")
    notices = []
    if closed:
        message = (
            f"Age groups were split into smooth single ages, keeping each group's total: "
            f"{'; '.join(closed)}. Differences between neighbouring ages or cohorts are lost."
        )
        notices.append(Notice("ages_ungrouped", message))
    if open_ended:
        message = (
            f"The open age group was spread up to age {LAST_UNGROUPED_AGE}, keeping its total: "
            f"{'; '.join(open_ended)}. Rates at single ages inside it are estimates, not "
            "observations, and intervals leave out their error. From 85, that can move a forecast "
            "life expectancy by up to a year; from 100, it hardly matters."
        )
        notices.append(Notice("open_age_ungrouped", message))
    return notices
