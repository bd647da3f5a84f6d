"""The terms of a valuation or an annuity, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from cohortlife.tables.wording import PEOPLE, in_percent, joined
from cohortlife.valuation.scheme.comparison import LOCATION as COMPARED

FREQUENCIES = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly"}
QUOTED_TERMS = (1, 5, 10, 20, 30)
STATUSES = {
    "pensioner": "Pensioners",
    "deferred": "Deferred members",
    "dependant": "Dependants",
    "ill_health": "Ill-health pensioners",
    "deceased": "Deceased members",
}
OWN_TERMS = "Where the list gives a member's own figure, that is used instead."
BENEFITS = {
    "joint_life": "stops if a second life dies first",
    "last_survivor": "goes on at {share} to a second life",
    "reversionary": "paid only after this life's death, at {share}, to a second life",
}


def lives_in_words(key: str) -> str:
    """A key of a valuation's rates, such as `ill_health.male`."""
    if key == COMPARED:
        return "Compared with"
    part, _, sex = key.rpartition(".")
    people = PEOPLE.get(sex, sex)
    return f"{STATUSES.get(part, part)}, {people}" if part else people.capitalize()


def interest_in_words(interest: float | Sequence[float]) -> str:
    rates = list(interest) if isinstance(interest, Sequence) else [interest]
    if len(set(rates)) == 1:
        return f"{in_percent(rates[0])} a year"
    terms = [term for term in QUOTED_TERMS if term < len(rates)] + [len(rates)]
    points = joined(f"{in_percent(rates[term - 1])} for {_years(term)}" for term in terms)
    return f"a curve of yearly spot rates, with {points} or more"


def scheme_in_words(
    settings: Mapping[str, Any], descriptions: Mapping[str, str]
) -> list[tuple[str, str]]:
    """A heading and its sentences for each part of a valuation's basis."""
    rows = [(lives_in_words(key), text) for key, text in _mortality(settings, descriptions).items()]
    adjusted = "No further adjustment is made to these death rates."
    if adjustments := _adjustments(settings):
        adjusted = f"Members are valued on {joined(adjustments)}."
    payment = ", ".join([_payment(settings), *_limits(settings)])
    return [
        *rows,
        ("Multiplier", f"{adjusted} {OWN_TERMS}"),
        ("Interest", f"Payments are discounted at {interest_in_words(settings['interest'])}."),
        ("Increases", _increases(settings)),
        ("Payment", f"Pensions are {payment}."),
        ("Spouses", _spouses(settings)),
    ]


def annuity_in_words(annuity: Mapping[str, Any]) -> str:
    parts = [f"Interest at {interest_in_words(annuity['interest'])}", _payment(annuity)]
    if deferral := annuity.get("deferral"):
        parts.append(f"deferred for {_years(deferral)}")
    if rise := annuity.get("escalation"):
        parts.append(_change(rise, "rising", "falling"))
    parts += [*_limits(annuity), *(f"on {each}" for each in _adjustments(annuity))]
    if life := annuity.get("second_life"):
        benefit = BENEFITS[life["benefit"]].format(share=in_percent(life.get("share", 1)))
        who = [f"born in {life['cohort']}", f"aged {life['age']:g}", *_adjustments(life)]
        who += [f"of “{life['population']}”"] if life.get("population") else []
        parts.append(f"{benefit} ({', '.join(who)})")
    return "; ".join(parts) + "."


def _mortality(settings: Mapping[str, Any], descriptions: Mapping[str, str]) -> dict[str, str]:
    """A valuation that was stored without descriptions can only name its jobs."""
    named = {
        key: f"The life tables are those of {job}." for key, job in settings.get("jobs", {}).items()
    }
    texts = dict(descriptions or named)
    for key, text in texts.items():
        if table := settings.get("base_tables", {}).get(key):
            ages = table["ages"]
            texts[key] = (
                f"The base table is the scheme's own, for ages {ages[0]} to {ages[-1]} in "
                f"{table['year']}. Only the improvements since then come from what follows. {text}"
            )
    return texts


def _adjustments(terms: Mapping[str, Any]) -> list[str]:
    multiplier, rating = terms.get("mortality_multiplier", 1), terms.get("age_rating", 0)
    parts = [f"{in_percent(multiplier)} of the tables' death rates"] if multiplier != 1 else []
    if rating:
        side = "older" if rating > 0 else "younger"
        parts.append(f"the rates of an age {_years(abs(rating))} {side}")
    return parts


def _payment(terms: Mapping[str, Any]) -> str:
    frequency = terms.get("frequency", 1)
    often = FREQUENCIES.get(frequency, f"{frequency} times a year")
    return f"paid {often} in {terms.get('timing', 'advance')}"


def _limits(terms: Mapping[str, Any]) -> list[str]:
    term, guarantee = terms.get("term"), terms.get("guarantee")
    length = f"for at most {_years(term)}" if term else "for life"
    return [length, f"guaranteed for {_years(guarantee)}"] if guarantee else [length]


def _increases(settings: Mapping[str, Any]) -> str:
    paid, deferred = (
        _change(rate, "rise", "fall") if (rate := settings.get(name)) else "do not rise"
        for name in ("escalation", "deferment_escalation")
    )
    return f"Pensions in payment {paid}. {OWN_TERMS} Before retirement, pensions {deferred}."


def _spouses(settings: Mapping[str, Any]) -> str:
    married, share = settings.get("proportion_married"), settings.get("spouse_share")
    if not (married and share):
        return "A spouse's pension is valued only where the member list gives a spouse."
    gap = settings["spouse_age_gap"]
    ages = f"{_years(abs(gap))} {'older' if gap > 0 else 'younger'} than" if gap else "as old as"
    return (
        f"Where the member list gives no spouse's details, {in_percent(married)} of members are "
        f"taken to have a spouse, who would receive {in_percent(share)} of the pension. The man "
        f"is taken to be {ages} the woman."
    )


def _change(rate: float, up: str, down: str) -> str:
    return f"{up if rate > 0 else down} by {in_percent(abs(rate))} a year"


def _years(count: float) -> str:
    return f"{count:g} year{'s' * (count != 1)}"
