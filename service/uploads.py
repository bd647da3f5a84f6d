"""Routes that take either a JSON body or a form with files."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from fastapi import Request
from starlette.datastructures import Headers, UploadFile

from cohortlife.errors import InputError
from cohortlife.files.grid import Limits
from service.body_limit import check_json, has_files
from workers.config import Config

MOST_FORM_FIELDS = 40


@dataclass(frozen=True)
class Form:
    fields: dict[str, str]
    files: dict[str, bytes]


def file_limits(config: Config) -> Limits:
    return Limits(config.max_unpacked_bytes, config.max_file_cells, config.max_record_cells)


async def read_form(request: Request, file_fields: Collection[str]) -> Form:
    """A blank input, as browsers and /docs send for what was not filled in, is left out."""
    form = Form({}, {})
    async with request.form(max_files=MOST_FORM_FIELDS, max_fields=MOST_FORM_FIELDS) as given:
        for name, value in given.multi_items():
            is_file = isinstance(value, UploadFile)
            if not (value.filename or value.size if isinstance(value, UploadFile) else value):
                continue
            if name in form.fields or name in form.files:
                raise InputError(name[:80], f"{name:.80} is given twice; give it once.")
            if name in file_fields and not is_file:
                remedy = f"Send it with a file name; with curl, write -F {name}=@FILE."
                raise InputError(name, f"{name} must be a file. {remedy}")
            if isinstance(value, str):
                form.fields[name] = value
            elif name in file_fields:
                form.files[name] = await value.read()
            else:
                message = f"{name!r:.80} takes no file. Files go in {', '.join(file_fields)}."
                raise InputError(name[:80], message)
    return form


def is_json(headers: Headers) -> bool:
    return not has_files(headers) and "json" in headers.get("content-type", "").lower()


def posted_json(request: Request) -> Any:
    """The body, as `BodyRoute` parsed it."""
    if not hasattr(request.state, "document"):
        raise InputError(
            "body",
            "Send JSON with Content-Type: application/json, or files as multipart/form-data.",
        )
    return request.state.document


def parse_json(content: bytes, config: Config) -> Any:
    try:
        text = content.decode(json.detect_encoding(content), "surrogatepass")
        check_json(text.encode(errors="surrogatepass"), config)
        # The parser keeps the interpreter's lock, except while it calls a function in Python.
        return json.loads(
            text,
            object_hook=lambda found: found,
            parse_int=lambda digits: int(digits),
            parse_float=lambda digits: float(digits),
        )
    except ValueError as error:
        raise InputError("body", f"The body is not valid JSON: {error}.") from None
