"""What every report shares: the templates, the policy that confines a page, and its numbers."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from cohortlife.errors import Notice
from cohortlife.reports.plain_warnings import plain_warnings
from cohortlife.version import __version__

MISSING = "\N{EN DASH}"


def render(
    template: str,
    job_facts: Mapping[str, Any],
    settings: Mapping[str, Any],
    warnings: Sequence[Notice],
    basis: Iterable[tuple[str, str]] = (),
    **content: Any,
) -> str:
    """Of `job_facts`, `name` heads the page and `settings` replaces the result's own.

    `datasets` names the data. Every other fact is listed in the appendix, and none is required.
    `basis` has a heading and some sentences for each assumption.
    """
    facts = {"software_version": __version__, **job_facts}
    name, settings = facts.pop("name", None), facts.pop("settings", settings)
    return (
        _environment()
        .get_template(template)
        .render(
            name=name,
            datasets=facts.pop("datasets", None),
            basis=_merged(basis),
            facts={label: value for label, value in facts.items() if value is not None},
            settings=settings,
            warnings=plain_warnings(warnings),
            stylesheet=_stylesheet(),
            policy=content_security_policy(),
            **content,
        )
    )


def _merged(basis: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Headings with the same sentences share a row."""
    headings: dict[str, list[str]] = {}
    for heading, text in basis:
        headings.setdefault(text, []).append(heading)
    return [("; ".join(own), text) for text, own in headings.items() if text]


@cache
def content_security_policy() -> str:
    """Allows the page's own stylesheet and embedded images, and nothing else."""
    digest = base64.b64encode(hashlib.sha256(_stylesheet().encode()).digest()).decode()
    return (
        f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'; "
        "base-uri 'none'; form-action 'none'"
    )


def number(value: Any, decimals: int = 0, unit: str = "") -> str:
    return MISSING if pd.isna(value) else f"{value:z,.{decimals}f}{unit}"


def _signed(value: Any, decimals: int = 0, unit: str = "") -> str:
    return MISSING if pd.isna(value) else f"{value:+z,.{decimals}f}{unit}"


def _percent(share: Any, decimals: int = 0) -> str:
    return MISSING if pd.isna(share) else number(100 * share, decimals, "%")


def _significant(value: float) -> str:
    return number(value) if pd.isna(value) or 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _fact(value: Any) -> str:
    return f"{value:%Y-%m-%d %H:%M %Z}" if isinstance(value, datetime) else str(value)


def _compact_json(settings: Mapping[str, Any]) -> str:
    """One setting to a line, which prints in far less room than fully indented JSON."""
    lines = [json.dumps({name: value}, default=str)[1:-1] for name, value in settings.items()]
    return "{" + ",\n ".join(lines) + "}"


@cache
def _stylesheet() -> str:
    return (files("cohortlife.reports") / "templates" / "report.css").read_text("utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("cohortlife.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "signed": _signed,
        "percent": _percent,
        "significant": _significant,
        "fact": _fact,
        "compact_json": _compact_json,
        "words": lambda name: name.replace("_", " ").capitalize(),
    }
    environment.tests["known"] = pd.notna
    return environment
