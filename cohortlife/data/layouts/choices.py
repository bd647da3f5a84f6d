"""Choose the sheet, the sex and the layout, or name the field that would settle them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.data.counts import Counts
from cohortlife.data.layouts.blocks import OversizedError
from cohortlife.data.layouts.meanings import Meanings
from cohortlife.data.layouts.search import describe_lack, find_tables
from cohortlife.data.layouts.settings import FileOptions
from cohortlife.data.layouts.tables import Table, distinct_labels
from cohortlife.data.surface import Layout, Sex
from cohortlife.errors import InputError
from cohortlife.files.grid import Grid
from cohortlife.files.headers import folded, listed, quoted

_SEXES: tuple[Sex, ...] = ("female", "male", "total")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A grid, and the field whose file it came from."""

    field: str
    grid: Grid
    meanings: Meanings

    @cached_property
    def tables(self) -> list[Table]:
        try:
            return find_tables(self.grid, self.meanings)
        except OversizedError as error:
            message = f"The table in `{self.field}` {error}. Remove what is not needed."
            raise InputError(self.field, message) from None

    @cached_property
    def quantities(self) -> set[str]:
        return distinct_labels(self.tables, "quantities")

    @cached_property
    def sexes(self) -> list[Sex]:
        found = distinct_labels(self.tables, "sexes")
        return [sex for sex in _SEXES if sex in found]


def choose_sheet(sheets: Sequence[Sheet], quantity: str, options: FileOptions) -> Sheet:
    """The sheet that is named, or the only one that could hold this quantity for this sex."""
    option = "exposures_sheet" if quantity == "exposures" else "deaths_sheet"
    field, name = sheets[0].field, getattr(options, option)
    if name is not None:
        named = [sheet for sheet in sheets if sheet.grid.sheet == name] or [
            sheet for sheet in sheets if folded(sheet.grid.sheet).strip() == folded(name).strip()
        ]
        if not named:
            names = listed(sheet.grid.sheet for sheet in sheets if sheet.grid.sheet)
            remedy = f"Choose from {names}." if names else f"It has none; leave `{option}` out."
            raise InputError(option, f"`{field}` has no sheet named {quoted(name)}. {remedy}")
        sheets = named
    holding = [sheet for sheet in sheets if sheet.tables]
    if not holding:
        largest = max(sheets, key=lambda sheet: len(sheet.grid.rows))
        where = f"sheet {quoted(largest.grid.sheet)} of " if largest.grid.sheet else ""
        if len(sheets) > 1:
            where = f"any of the {len(sheets)} sheets, the longest being {where}"
        remedy = f"Set `{option}` to another sheet, or give" if name else "Give"
        raise InputError(
            field,
            f"No table by age and year was found in {where}`{field}`. "
            f"{describe_lack(largest.grid, largest.meanings)} {remedy} columns headed age, year "
            "(or cohort) and the quantity, or a matrix with ages down and years across.",
        )
    fitting = [
        sheet
        for sheet in holding
        if sheet.quantities & {quantity, ""}
        and (options.sex in (None, *sheet.sexes) or not sheet.sexes)
    ]
    if field == "table":
        fitting = [sheet for sheet in fitting if quantity in sheet.quantities] or fitting
    if quantity == "exposures":
        # Person-years go before the populations that they were made from.
        fitting = [sheet for sheet in fitting if "expos" in folded(sheet.grid.sheet)] or fitting
    if len(holding) == 1 or len(fitting) == 1:
        return (fitting or holding)[0]
    raise InputError(
        option,
        f"`{field}` has several sheets that could hold the {quantity}: "
        f"{listed(sheet.grid.sheet for sheet in fitting or holding)}. "
        f"Set `{option}` to the one to read.",
    )


def choose_sex(sheets: dict[str, Sheet], asked: Sex | None) -> Sex:
    for quantity, sheet in sheets.items():
        held = " and ".join(sheet.sexes).replace(" and ", ", ", max(len(sheet.sexes) - 2, 0))
        if asked is None and len(sheet.sexes) > 1:
            raise InputError(
                "sex", f"The {quantity} are given for {held}. Set `sex` to the one to read."
            )
        summable = asked == "total" and len(sheet.sexes) > 1 and quantity != "rates"
        if asked and sheet.sexes and asked not in sheet.sexes and not summable:
            raise InputError(
                "sex",
                f"`sex` is {asked}, but the {quantity} are for {held}. "
                "Change `sex`, or give the file or sheet for that sex.",
            )
    said = {quantity: sheet.sexes[0] for quantity, sheet in sheets.items() if sheet.sexes}
    if asked is None and len(set(said.values())) > 1:
        both = " and ".join(f"the {quantity} are for {sex}" for quantity, sex in said.items())
        raise InputError("sex", f"The sexes disagree: {both}. Give both for the same sex.")
    return asked or next(iter(said.values()), "total")


def choose_layout(sheets: dict[str, Sheet], asked: Layout | None) -> tuple[Layout, bool]:
    """The layout, and whether it is only the default."""
    said = [(name, table.layout) for name, sheet in sheets.items() for table in sheet.tables]
    cohort, period, silent = (
        next((name for name, layout in said if layout == wanted), None)
        for wanted in ("cohort", "period", None)
    )
    if cohort and (period or (silent and not asked)):
        remedy = (
            ". From the Human Mortality Database, Exposures_1x1 goes with Deaths_1x1, and "
            "cExposures_1x1 with cMx_1x1 as `rates`"
            if period
            else ", or set `layout` to cohort if both are by year of birth"
        )
        raise InputError(
            "layout",
            f"The {cohort} are by cohort, but the {period or silent} are by calendar year "
            f"(period). Give both in the same layout{remedy}.",
        )
    if against := (cohort if asked == "period" else period if asked == "cohort" else None):
        raise InputError(
            "layout",
            f"`layout` is {asked}, but the title or header of the {against} says "
            f"{'cohort' if cohort else 'period'}. Leave `layout` out, or give the other files.",
        )
    default = asked is None and all(layout is None for _, layout in said)
    return asked or ("cohort" if cohort else "period"), default


def refuse_cohort_triangle(exposures: Counts) -> None:
    """Cohort data stop at one calendar year, so each later cohort ends one age sooner."""
    seen = exposures.values > 0
    columns, where = np.unique(exposures.columns[seen], return_inverse=True)
    if len(columns) < 3:
        return
    ages, step = exposures.ages[seen], max(int(np.median(exposures.widths)), 1)
    oldest, youngest = np.zeros_like(columns), np.full_like(columns, ages.max())
    np.maximum.at(oldest, where, ages)
    np.minimum.at(youngest, where, ages)
    run = min(len(columns), 4 * step)
    for edge, part in ((oldest, np.s_[-run:]), (youngest, np.s_[:run])):
        diagonal = np.ptp(columns[part] + edge[part]) < step and np.ptp(edge[part]) > 0
        # Among the very old, the last age with survivors follows a cohort in period data too.
        if diagonal and edge[part].min() < 98:
            raise InputError(
                "layout",
                "The empty cells form a triangle, as they do when the years are years of birth. "
                "Set `layout` to cohort if they are, or to period if they are calendar years.",
            )
