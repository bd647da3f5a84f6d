"""Refuse a request body that is too large or too deep, before it is parsed."""

import numpy as np
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from cohortlife.text import MOST_KEYS
from workers.config import Config

MOST_LISTS = LONGEST_LIST = 100_000
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},:"'))


def has_files(headers: Headers) -> bool:
    return headers.get("content-type", "").lower().startswith("multipart/form-data")


def check_size(size: int, headers: Headers, config: Config) -> None:
    setting = "max_upload_bytes" if has_files(headers) else "max_body_bytes"
    if size > (most := getattr(config, setting)):
        limit = f"{most:,} bytes (COHORTLIFE_{setting.upper()})"
        raise HTTPException(413, f"The body is larger than the limit of {limit}.")


def check_json(utf8: bytes, config: Config) -> None:
    """Count what the JSON holds.

    Parsed, it takes many times its size in memory, and no other thread runs while the parser is
    inside one object or one list of texts.
    """
    unescaped = utf8.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opens, closes = ((marks == ord(a)) | (marks == ord(b)) for a, b in ("[{", "]}"))
    if np.count_nonzero(opens | (marks == ord(","))) > config.max_file_cells:
        raise _too_many(f"{config.max_file_cells:,} values (COHORTLIFE_MAX_FILE_CELLS)")
    depths = (opens.view(np.int8) - closes.view(np.int8)).cumsum(dtype=np.int16)
    if (deepest := int(depths.max(initial=0))) > config.max_json_depth:
        limit = f"{config.max_json_depth} levels (COHORTLIFE_MAX_JSON_DEPTH)"
        raise HTTPException(413, f"The body is nested deeper than the limit of {limit}.")
    if np.count_nonzero(marks == ord("[")) > MOST_LISTS:
        raise _too_many(f"{MOST_LISTS:,} lists")
    if b"," * LONGEST_LIST in marks.tobytes():
        raise _too_many(f"{LONGEST_LIST:,} numbers or texts in one list")
    # At one depth, the colons of an object stand together between its opening and the next.
    keys = opens | (marks == ord(":"))
    marks, depths = marks[keys], depths[keys]
    for depth in range(1, deepest + 1):
        if b":" * (MOST_KEYS + 1) in marks[depths == depth].tobytes():
            raise _too_many(f"{MOST_KEYS:,} keys in one object")


def _too_many(limit: str) -> HTTPException:
    return HTTPException(413, f"The body holds more than the limit of {limit}.")
