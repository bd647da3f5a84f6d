"""Choose one of the tables in a file, or say which field would."""

from collections.abc import Callable, Sequence

from cohortlife.data.standard.found import Found, kinds_in, other_quantity
from cohortlife.data.standard.settings import FILE, TableOptions
from cohortlife.errors import InputError
from cohortlife.files.grid import Grid
from cohortlife.files.headers import folded, listed, quoted, words


def chosen_sheets(grids: Sequence[Grid], sheet: str | None) -> list[Grid]:
    if sheet is None:
        return [grid for grid in grids if not grid.hidden]
    if named := [grid for grid in grids if folded(grid.sheet).strip() == folded(sheet).strip()]:
        return named
    names = listed(grid.sheet for grid in grids if grid.sheet) or "none"
    raise InputError("sheet", f"There is no sheet {quoted(sheet)}. The file has {names}.")


def chosen_table(tables: list[Found], options: TableOptions) -> Found:
    if options.column is not None:
        tables = _named(tables, "column", options.column, lambda table: table.heading)
    for name, value in (options.select or {}).items():
        tables = _named(tables, "select", value, _label(name))
    rates = [table for table in tables if not _other(table)]
    if not rates:
        raise InputError(
            FILE,
            f"The table holds {_other(tables[0])}. Give death probabilities (qx), or their yearly "
            "improvements.",
        )
    if options.kind:
        rates = [table for table in rates if options.kind in _said_kinds(table)] or rates
    if options.sex:
        stated = [table for table in rates if table.sex == options.sex]
        if not (kept := stated or [table for table in rates if table.sex is None]):
            held = listed(table.sex for table in rates)
            raise InputError("sex", f"The file holds {held}, and not {options.sex!r}.")
        _refuse_strays(stated, [table for table in rates if table.sex is None])
        rates = kept
    if len(rates) > 1:
        raise _several(rates)
    return rates[0]


def _refuse_strays(chosen: list[Found], others: list[Found]) -> None:
    """Rows with a mistyped sex would go missing from their table."""
    ages = {entry.age for table in chosen for entry in table.entries}
    for other in others:
        is_beside = any((one.sheet, one.heading) == (other.sheet, other.heading) for one in chosen)
        if is_beside and other.labels and ages.isdisjoint(entry.age for entry in other.entries):
            labels = listed(other.labels.values())
            raise InputError(FILE, f"In {other.entries[0].place}, {labels} names no sex.")


def _said_kinds(table: Found) -> set[str]:
    said = kinds_in(table.own_words) or kinds_in(table.surrounding_words)
    return {*said} or {"base", "improvement"}


def _other(table: Found) -> str | None:
    """A title counts only where nothing names the rates as what is wanted."""
    own = next(filter(None, map(other_quantity, table.own_words)), None)
    if own or kinds_in(table.own_words):
        return own
    titles = [each for each in table.surrounding_words if "improvement" not in kinds_in((each,))]
    return next(filter(None, map(other_quantity, titles)), None)


def _label(name: str) -> Callable[[Found], str]:
    return lambda table: {words(key): v for key, v in table.labels.items()}.get(words(name), "")


def _named(tables: list[Found], field: str, wanted: str, of: Callable[[Found], str]) -> list[Found]:
    """Those that have the name, or else those whose name holds its words."""
    exact = [table for table in tables if folded(of(table)) == folded(wanted)]
    if kept := exact or [t for t in tables if f" {words(wanted)} " in f" {words(of(t))} "]:
        return kept
    held = listed(filter(None, map(of, tables))) or "none"
    raise InputError(field, f"`{field}` names {quoted(wanted)}, but the file has {held}.")


def _several(tables: list[Found]) -> InputError:
    choices: list[tuple[str, str, Callable[[Found], str | None]]] = [
        ("sex", "`sex`", lambda table: table.sex),
        ("sheet", "`sheet`", lambda table: table.sheet),
        ("column", "`column`", lambda table: table.heading),
        *(("select", f"`select`, for {quoted(name)}", _label(name)) for name in tables[0].labels),
    ]
    for field, remedy, of in choices:
        if len(names := list(dict.fromkeys(filter(None, map(of, tables))))) > 1:
            return InputError(
                field, f"The file holds several tables: {listed(names)}. Choose with {remedy}."
            )
    return InputError(FILE, "The file holds several tables. Send only the one that is needed.")
