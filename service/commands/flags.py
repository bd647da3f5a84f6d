"""Flags in groups that several commands share, and messages put in terms of them."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from service.commands import fail

Command = Callable[..., Any]
Given = dict[str, Any]
"""The values of the flags that a user gave, under the names of their fields."""


@dataclass(frozen=True)
class Flag:
    help: str
    kind: Any = str
    parse: Callable[[Any], Any] = lambda value: value
    """Gives the value of the API's field, or raises ValueError with the form that it wants."""
    required: bool = False
    envvar: str | None = None
    positional: bool = False


def with_flags(**groups: Mapping[str, Flag]) -> Callable[[Command], Command]:
    """Make a command of a function that takes, for each group, the values that were given."""

    def decorate(function: Command) -> Command:
        def command(**values: Any) -> Any:
            return function(**{title: _given(group, values) for title, group in groups.items()})

        parameters = [
            _parameter(title, name, flag)
            for title, group in groups.items()
            for name, flag in group.items()
        ]
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


class StrictCommand(TyperCommand):
    """Refuses a flag that is given twice, where the last would win in silence."""

    allow_extra_args = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = [word.split("=")[0] for word in args]
        for option in self.params:
            if not option.multiple and given.count(flag := option.opts[0]) > 1:
                hint = " `cohortlife backtest` compares several." if flag == "--model" else ""
                ctx.fail(f"Give {flag} once, and run the command again for another.{hint}")
        if rest := super().parse_args(ctx, args):
            ctx.fail(
                f"{rest[0]!r} follows no flag. Give two files as --deaths FILE --exposures FILE, "
                "and several values with commas and no spaces."
            )
        return rest


def spelt(name: str) -> str:
    """The flag for a field of the API: `last_cohort` gives `--last-cohort`."""
    return "--" + name.replace("_", "-")


def reworded(message: str, terms: Mapping[str, str]) -> str:
    """Replace the API's field names in a message by their `terms`, leaving quoted text alone."""
    quotation = r"(?<!\w)'[^']*'"
    field = r"`([\w.]+)`|^([a-z_.\d]+)(?=: )|\b([a-z]+(?:[_.][a-z]+)+)\b"

    def term(found: re.Match[str]) -> str:
        name = found[1] or found[2] or found[3] or ""
        path = [part for part in name.split(".") if not part.isdigit()] or [""]
        if ".".join(path) in terms:
            return terms[".".join(path)]
        if found[2] and path[0] in terms:
            return f"{terms[path[0]]} ({path[-1]})"
        return found[0]

    return re.sub(f"{quotation}|{field}", term, message)


def _parameter(title: str, name: str, flag: Flag) -> inspect.Parameter:
    shown: dict[str, Any] = {"help": flag.help, "show_default": False}
    if flag.kind is Path:
        shown |= {"exists": name != "output", "dir_okay": False}
    if flag.positional:
        info = typer.Argument(**shown)
    else:
        shown |= {"rich_help_panel": title.capitalize(), "envvar": flag.envvar}
        info = typer.Option(spelt(name), **shown)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if flag.required else None,
        annotation=Annotated[flag.kind, info],
    )


def _given(group: Mapping[str, Flag], values: Mapping[str, Any]) -> dict[str, Any]:
    given = {}
    for name, flag in group.items():
        try:
            if values[name] is not None:
                given[name] = flag.parse(values[name])
        except ValueError as form:
            fail(f"Give {spelt(name)} as {form}.")
    return given
