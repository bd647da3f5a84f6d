"""What to tell the user about flaws: where they are, their likely cause, and what to do."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cohortlife.data.flaws import Flaw, FlawKind
from cohortlife.errors import Notice

MOST_PLACES = 6
_BY_DEFAULT = 'The default model does so; for another, set `flaws` to "repair".'
_TO_KEEP = 'To take the data as they are, set `flaws` to "keep".'
_FADING = (
    "The excess is kept out of the trend. It stays in the rates of those years, and what is left "
    "of it in the last year of data then fades as `shocks` says."
)
_USE_SHOCKS = (
    "To keep the excess out of the trend and choose how fast it fades, give `shocks`, such as "
    '{"years": "detect", "half_life": 1}. The default model does so unless it is given '
    "`year_weights`."
)


@dataclass(frozen=True)
class Wording:
    finding: str
    """With `{places}` for the flaws, each of which is written as `place` says."""
    place: str
    remedy: str
    """For data whose flaw has not been dealt with."""
    treatment: str = ""
    """For a fit that has dealt with it."""


WORDINGS: dict[FlawKind, Wording] = {
    "dispersion": Wording(
        "Deaths vary {places} as much as counts of lives would. They may be amounts of money, be "
        "in other units, or count one life several times.",
        "{size:,.12g} times",
        "Taken as lives, they make a fit follow noise and misjudge its intervals. The default "
        'model and relative allow for it; for another, set `dispersion` to "estimate".',
        "Deaths and exposures were divided by this `dispersion`, so their unit does not matter.",
    ),
    "open_age": Wording(
        'The last age holds far more than a single age would: {places}. It probably means "and '
        'over".',
        "age {ages} in {years}",
        "Post the data again with `open_age`, or in a file with a label such as 90+. Or leave that "
        f"age out. {_BY_DEFAULT}",
        "That age was set aside. To use it, post the data again with `open_age`, or in a file with "
        "a label such as 90+.",
    ),
    "exposure_break": Wording(
        "Followed by cohort, the exposures jump while the deaths do not: {places}. A census may "
        "have rebased them, or their definition changed.",
        "by {change} in {next_year} at ages {ages}",
        "The jump would be taken for a change in mortality. Put the earlier exposures on the "
        f"latest basis. {_BY_DEFAULT}",
        f"The earlier exposures were put on the latest basis. {_TO_KEEP}",
    ),
    "odd_exposures": Wording(
        "Followed by cohort, the latest exposures break with those before while the deaths do "
        "not: {places}. They may cover part of a year, or be in another unit.",
        "by {change} in {years} at ages {ages}",
        f"Put all the exposures on one basis, or set those cells aside. {_BY_DEFAULT}",
        "Those cells were set aside. If they are right, put the earlier exposures on their basis "
        "and post the data again.",
    ),
    "excess_deaths": Wording(
        "Mortality is far above its trend in {places}. A war, an epidemic or a disaster would do "
        "that, and so would deaths counted twice.",
        "{years} at ages {ages} (by up to {change})",
        f"{_USE_SHOCKS} If those deaths are wrong, give the years the weight 0.",
        f"{_FADING} If those deaths are wrong, give the years the weight 0 in `year_weights` too.",
    ),
    "pandemic": Wording(
        "The data hold {places}, when the COVID-19 pandemic raised mortality, and they show an "
        "excess or are too few to rule one out.",
        "{years}",
        _USE_SHOCKS,
        _FADING,
    ),
    "too_few_deaths": Wording(
        "Mortality is far below its trend in {places}. Deaths may be registered late, be missing, "
        "or have been filled with zeros.",
        "{years} at ages {ages} (by up to {change})",
        f"Give those years the weight 0 in `year_weights`, or set their cells aside. {_BY_DEFAULT}",
        "Those cells were set aside. If they are right, give the years the weight 1 in "
        "`year_weights`.",
    ),
    "too_many_deaths": Wording(
        "Mortality is higher than any crisis could make it in {places}. The deaths or the "
        "exposures may be in another unit.",
        "{years} ({size:,g} times the usual)",
        f"Correct those years, or give them the weight 0 in `year_weights`. {_BY_DEFAULT}",
        f"Those years were set aside. {_TO_KEEP}",
    ),
    "level_break": Wording(
        "Death rates step to another level and stay there: {places}. The deaths or the people "
        "covered may have changed.",
        "by {change} in {years} at ages {ages}",
        "A fit takes part of the step for trend. Unless it is real, start `years` at the step.",
    ),
    "age_heaping": Wording(
        "Ages are heaped on multiples of five or ten: {places}. They were probably rounded or "
        "guessed.",
        "by {change} at ages {ages} in {years}",
        f"Post the data in five-year groups, or even the heaps out. {_BY_DEFAULT}",
        f"The heaps were evened out. {_TO_KEEP}",
    ),
    "odd_ages": Wording(
        "Death rates are out of line with the ages beside them at {places}. Ages may be miscoded, "
        "or deaths or exposures missing.",
        "ages {ages} in {years} (by {change})",
        f"Leave them out with `ages`, or set their cells aside. {_BY_DEFAULT}",
        f"Those cells were set aside. {_TO_KEEP}",
    ),
    "odd_cohorts": Wording(
        "Death rates are out of line with the cohorts beside them for those born in {places}. "
        "Their deaths or exposures may be miscounted.",
        "{cohorts} (by {change})",
        f"Leave them out with `cohorts`, or set their cells aside. {_BY_DEFAULT}",
        f"Their cells were set aside. {_TO_KEEP}",
    ),
    "odd_cell": Wording(
        "Single cells are far out of line with those around them: {places}. They may be mistyped.",
        "age {ages} in {years} (by {change})",
        f"Correct them, or set them aside. {_BY_DEFAULT}",
        f"They were set aside. {_TO_KEEP}",
    ),
}


def flaw_notices(flaws: Iterable[Flaw], *, treated: bool = False) -> list[Notice]:
    """One warning for each kind of flaw, with the kind as its code. The latest flaws come first."""
    by_kind: dict[FlawKind, list[Flaw]] = {}
    for flaw in sorted(flaws, key=lambda flaw: -flaw.years[1]):
        by_kind.setdefault(flaw.kind, []).append(flaw)
    return [
        Notice(kind, _message(wording, by_kind[kind], treated))
        for kind, wording in WORDINGS.items()
        if kind in by_kind
    ]


def _message(wording: Wording, flaws: Sequence[Flaw], treated: bool) -> str:
    places = [
        wording.place.format(
            ages=_span(flaw.ages),
            years=_span(flaw.years),
            cohorts=flaw.cohorts and _span(flaw.cohorts),
            next_year=flaw.years[1] + 1,
            size=float(f"{flaw.size:.3g}"),
            change=f"{flaw.size - 1:+,.0%}",
        )
        for flaw in flaws[:MOST_PLACES]
    ]
    if len(flaws) > MOST_PLACES:
        places.append(f"and {len(flaws) - MOST_PLACES} more")
    finding = wording.finding.format(places="; ".join(places))
    return f"{finding} {wording.treatment if treated else wording.remedy}"


def _span(ends: tuple[int, int]) -> str:
    return str(ends[0]) if ends[0] == ends[1] else f"{ends[0]}-{ends[1]}"
