"""A basis in sentences, for readers who do not know its settings."""

from cohortlife.bases.settings import TableSettings
from cohortlife.data.standard.table import StandardTable
from cohortlife.projected_tables import ProjectedTables, rates_of
from cohortlife.tables.wording import PEOPLE, in_percent, long_term_in_words


def describe_basis(
    table: StandardTable,
    improvement: StandardTable | ProjectedTables | float,
    settings: TableSettings,
) -> str:
    share = "those" if settings.multiplier == 1 else f"{in_percent(settings.multiplier)} of those"
    base = (
        f"The death rates of {PEOPLE[settings.sex]} in {settings.base_year} are {share} of "
        f"{_named(table, 'base table')}, which covers ages {table.ages[0]} to {table.ages[-1]}."
    )
    long_term = long_term_in_words(settings.long_term) if settings.long_term else ""
    if isinstance(improvement, ProjectedTables):
        source = rates_of(improvement).description
        if long_term:
            source = source.removesuffix("No long-term rate is imposed.").strip()
            long_term = f"In place of that projection's own future: {long_term}"
        later = f"They then improve as in the following projection. {source}"
    elif isinstance(improvement, StandardTable):
        later = f"They then improve by {_named(improvement, 'scale')}"
        if improvement.years is None or long_term:
            later += "."
        else:
            later += f", whose rates of {improvement.years[-1]} hold for all later years."
    elif improvement:
        change = "fall" if improvement > 0 else "rise"
        later = f"They then {change} by {in_percent(abs(improvement))} a year at every age."
    else:
        later = "They start with no improvement." if long_term else "They never improve."
    return " ".join(filter(None, (base, later, long_term)))


def _named(table: StandardTable, noun: str) -> str:
    return f'the {noun} "{table.name}"' if table.name else f"an unnamed {noun}"
