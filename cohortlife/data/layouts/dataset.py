"""Read deaths and exposures from files, as people have them."""

from dataclasses import dataclass, replace

import pandas as pd

from cohortlife.data.assembly import ExposureType, assemble
from cohortlife.data.layouts.absent_rows import complete_deaths, with_next_january
from cohortlife.data.layouts.choices import (
    Sheet,
    choose_layout,
    choose_sex,
    choose_sheet,
    refuse_cohort_triangle,
)
from cohortlife.data.layouts.groups import (
    KEY,
    add_sexes,
    after_territory_changes,
    average_across_territory_changes,
    to_counts,
)
from cohortlife.data.layouts.meanings import read_meanings, unused_labels
from cohortlife.data.layouts.populations import (
    age_notices,
    population_notices,
    region_in_titles,
    sex_notices,
)
from cohortlife.data.layouts.quantities import read_quantity
from cohortlife.data.layouts.selection import check_select, selected_texts
from cohortlife.data.layouts.settings import FileOptions, Log, Source
from cohortlife.data.layouts.vocabulary import census_day
from cohortlife.data.layouts.who import with_who_ages
from cohortlife.data.surface import Layout, Sex, Surface
from cohortlife.errors import InputError
from cohortlife.files.grid import Grid, Limits
from cohortlife.files.headers import words
from cohortlife.files.reading import frame_grid, read_grids
from cohortlife.files.variables import Selection

__all__ = ["FileOptions", "Reading", "Source", "read_files"]

Content = bytes | pd.DataFrame


@dataclass(frozen=True)
class Reading:
    surface: Surface
    sources: list[Source]
    """How the deaths or rates were understood, and then the exposures."""


def read_files(
    *,
    table: Content | None = None,
    deaths: Content | None = None,
    exposures: Content | None = None,
    rates: Content | None = None,
    options: FileOptions = FileOptions(),  # noqa: B008 (frozen)
    limits: Limits = Limits(),  # noqa: B008 (frozen)
) -> Reading:
    """Read one `table` that holds both quantities, or `exposures` with `deaths` or `rates`."""
    given = {"table": table, "deaths": deaths, "rates": rates, "exposures": exposures}
    files = {field: content for field, content in given.items() if content is not None}
    _check_fields(files)
    meanings, select = read_meanings(options.labels), options.selection
    books = {
        field: [Sheet(field, grid, meanings) for grid in _grids(field, content, limits, select)]
        for field, content in files.items()
    }
    sheets = _choose_sheets(books, options)
    check_select(select, [table for sheet in sheets.values() for table in sheet.tables])
    layout, by_default = choose_layout(sheets, options.layout)
    sex = choose_sex(sheets, options.sex)
    logs = {quantity: Log(sheet.field, quantity) for quantity, sheet in sheets.items()}
    parts, headings = {}, {}
    for name, sheet in sheets.items():
        parts[name], headings[name] = read_quantity(sheet, sex, layout, options, logs[name])
    events = "rates" if "rates" in sheets else "deaths"
    cells = {
        events: pd.concat([part.cells for part in parts[events]]),
        "exposures": add_sexes([part.cells for part in parts["exposures"]], logs["exposures"]),
    }
    if cells["exposures"].empty:
        raise InputError("sex", "No cell has exposures for both sexes. Set `sex` to one of them.")
    if events == "rates" and options.rates_per is None:
        _refuse_unscaled_rates(cells["rates"])
    if by_default:
        refuse_cohort_triangle(to_counts(cells["exposures"]))
    heading = headings["exposures"].get("value", "")
    at_risk, exposure_type = _exposures(
        cells["exposures"], sheets["exposures"], heading, layout, options, logs["exposures"]
    )
    lived = to_counts(at_risk)
    exposed = with_next_january(lived) if exposure_type == "january_population" else lived
    died, blanks = complete_deaths(parts[events], exposed, layout, options, logs[events])
    surface = assemble(
        died,
        lived,
        layout=layout,
        sex=sex,
        exposure_type=exposure_type,
        deaths_are_rates=events == "rates",
        blanks=blanks,
    )
    warnings = [
        *population_notices(sheets, books),
        *sex_notices(sheets, surface),
        *age_notices(sheets),
    ]
    warnings += unused_labels(options.labels, (s.grid for book in books.values() for s in book))
    warnings += [notice for sheet in sheets.values() for notice in sheet.grid.warnings]
    warnings += [notice for log in logs.values() for notice in log.warnings]
    region = options.region or region_in_titles(sheets)
    return Reading(
        replace(
            surface, region=region, warnings=tuple(dict.fromkeys((*warnings, *surface.warnings)))
        ),
        [_describe(sheets[q], cells[q], headings[q], sex, layout, logs[q]) for q in sheets],
    )


def _check_fields(files: dict[str, Content]) -> None:
    if set(files) in ({"table"}, {"deaths", "exposures"}, {"rates", "exposures"}):
        return
    remedy = "Give `table` alone, or `exposures` with either `deaths` or `rates`."
    if set(files) in ({"deaths"}, {"rates"}):
        raise InputError("exposures", f"The {min(files)} came without exposures. {remedy}")
    given = " and ".join(f"`{field}`" for field in files) or "no file"
    raise InputError(next(iter(files), "table"), f"A dataset cannot be made of {given}. {remedy}")


def _grids(field: str, content: Content, limits: Limits, select: Selection) -> list[Grid]:
    if isinstance(content, pd.DataFrame):
        grids = [frame_grid(content, field, limits)]
    elif not isinstance(content, bytes):
        raise InputError(field, f"Give `{field}` as the bytes of a file, or as a DataFrame.")
    elif not (grids := read_grids(content, field, limits, select)):
        raise InputError(field, f"`{field}` is empty. Give a file that holds a table.")
    return [with_who_ages(grid, field, limits, select) for grid in grids]


def _choose_sheets(books: dict[str, list[Sheet]], options: FileOptions) -> dict[str, Sheet]:
    """The sheet of the deaths or rates, and that of the exposures."""
    events = "rates" if "rates" in books else "deaths"
    if "table" in books and not options.deaths_column:
        named = [sheet for sheet in books["table"] if sheet.grid.sheet == options.deaths_sheet]
        held = {name for sheet in named or books["table"] for name in sheet.quantities}
        events = "rates" if "rates" in held and "deaths" not in held else "deaths"
    sheets = {
        quantity: choose_sheet(books.get(quantity) or books["table"], quantity, options)
        for quantity in (events, "exposures")
    }
    first, second = sheets.values()
    one_source = first is not second and first.grid.rows == second.grid.rows
    told_apart = {events, "exposures"} <= first.quantities or options.exposures_column
    if one_source and not told_apart:
        raise InputError(
            second.field,
            f"The same data were given as {events} and as exposures. "
            "Give each its own file or sheet.",
        )
    return sheets


def _refuse_unscaled_rates(rates: pd.DataFrame) -> None:
    """Before age 90, a rate above one a year is a rarity of tiny exposures."""
    young = rates.value[rates.age < 90]
    if (young > 1).sum() > 0.1 * len(young) or rates.value.median() > 2:
        raise InputError(
            "rates_per",
            "The rates are too high to be deaths per person-year. Set `rates_per` to 1000 or "
            "100000 if they are per that many, or give them as `deaths` if they are counts.",
        )


def _exposures(
    cells: pd.DataFrame, sheet: Sheet, heading: str, layout: Layout, options: FileOptions, log: Log
) -> tuple[pd.DataFrame, ExposureType]:
    """The exposures and their type, allowing for the day on which the file says it counted."""
    table = sheet.tables[0]
    headings = [table.columns.names[j] for j in table.columns.values]
    said = [*table.context, *table.constants, *headings]
    said += selected_texts(table, options.selection)
    if "year" in table.labels:
        said.append(
            table.labels["year"][table.data_rows][0] if "deaths" not in sheet.quantities else ""
        )
    day = next(filter(None, map(census_day, said)), None)
    if day and options.exposure_type is None:
        raise InputError(
            "exposure_type",
            f"The exposures say that they are populations on {day}. Set `exposure_type` to "
            "january_population to average them over each year, or to central to use them as "
            "they are.",
        )
    kind = options.exposure_type or _stated_type([*table.context, heading], log)
    if kind == "january_population":
        if day == "31 December" and layout == "period":
            log.convert("took 31 December as 1 January of the next year", "december_population")
            cells = cells.assign(time=cells.time + 1)
        if cells.side.any():
            return average_across_territory_changes(cells, log), "central"
    if kind != "central":
        log.convert(f"converted from {kind} to central exposures")
    return after_territory_changes(cells, log), kind


def _stated_type(texts: list[str], log: Log) -> ExposureType:
    said = " ".join(map(words, texts))
    if "initial expos" not in said or "central" in said:
        return "central"
    what = "took them for initial exposures, as the file says; `exposure_type` overrides this"
    log.convert(what, "initial_exposures")
    return "initial"


def _describe(
    sheet: Sheet, cells: pd.DataFrame, columns: dict[str, str], sex: Sex, layout: Layout, log: Log
) -> Source:
    return Source(
        quantity=log.quantity,
        field=sheet.field,
        format=sheet.grid.format,
        encoding=sheet.grid.encoding,
        delimiter=sheet.grid.delimiter,
        sheet=sheet.grid.sheet,
        shape=sheet.tables[0].block.shape,
        columns=columns,
        sex=sex if sheet.sexes else None,
        layout=layout,
        ages=[int(cells.age.min()), int((cells.age + (cells.width - 1).clip(lower=0)).max())],
        years=[int(cells.time.min()), int(cells.time.max())],
        cells=len(cells.drop_duplicates([*KEY, "side"])),
        total=None if log.quantity == "rates" else round(float(cells.value.sum()), 6),
        skipped=list(dict.fromkeys(log.skipped)),
        converted=list(dict.fromkeys(log.converted)),
        numbers=log.tally,
    )
