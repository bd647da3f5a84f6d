"""Logs on standard error: JSON for a collector, and a few plain lines for a terminal."""

import json
import logging
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

# A URL's password, path or query may be a secret, so only its scheme and host are kept.
_URL = re.compile(r"(?<=://)(?:\S*@)?([^\s/?#]*)(?:[/?#][^\s'\"]*)?")
_context_fields: ContextVar[Mapping[str, Any]] = ContextVar("context_fields")


class LogConfig(BaseSettings):
    """Separate from `Config`, because logging starts before the store's address is known."""

    model_config = SettingsConfigDict(env_prefix="COHORTLIFE_", env_ignore_empty=True)

    log_format: Literal["json", "text"] | None = None
    log_level: Literal["debug", "info", "warning", "error"] | None = None

    @field_validator("log_format", "log_level", mode="before")
    @classmethod
    def _in_any_case(cls, given: str | None) -> str | None:
        return given and given.lower()


def configure_logs() -> None:
    config = LogConfig()
    is_text = config.log_format == "text" if config.log_format else sys.stderr.isatty()
    handler = logging.StreamHandler()
    handler.setFormatter(TextFormatter() if is_text else JsonFormatter())
    level = getattr(logging, (config.log_level or "info").upper())
    # Libraries are held to warnings, since httpx and SQLAlchemy would log URLs and rows.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    logging.getLogger("service.runtime").setLevel(level)
    is_quiet = is_text and config.log_level is None
    for package in ("service", "workers"):
        logging.getLogger(package).setLevel(logging.WARNING if is_quiet else level)


@contextmanager
def logging_about(**fields: Any) -> Iterator[None]:
    """Add these fields to every line that this thread or task logs meanwhile."""
    token = _context_fields.set({**_context_fields.get({}), **fields})
    try:
        yield
    finally:
        _context_fields.reset(token)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": _message(record),
            **_fields(),
        }
        if trace := _trace(record):
            line["traceback"] = trace
        return json.dumps(line, default=str)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in _fields().items())
        return f"{_message(record)}{fields}\n{_trace(record)}".rstrip()


def _fields() -> dict[str, Any]:
    return {name: value for name, value in _context_fields.get({}).items() if value is not None}


def _message(record: logging.LogRecord) -> str:
    is_own_address = record.name.startswith("service.runtime")
    return record.getMessage() if is_own_address else _URL.sub(r"\1", record.getMessage())


def _trace(record: logging.LogRecord) -> str:
    """The traceback and type of each chained error, without its text, which may quote user data."""
    chain: list[BaseException] = []
    error = record.exc_info[1] if record.exc_info else None
    while isinstance(error, BaseException) and error not in chain:
        chain.append(error)
        error = error.__cause__ or error.__context__
    return "\n".join(
        "".join(traceback.format_tb(each.__traceback__)) + type(each).__name__
        for each in reversed(chain)
    )
