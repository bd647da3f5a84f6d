"""Bytes as text, whatever encoding they were saved in."""

import codecs
import re
from contextlib import suppress
from itertools import chain, pairwise

from cohortlife.errors import InputError
from cohortlife.files.grid import FORMATS

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
_OTHER_ALPHABETS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp866", "koi8_r")
_EAST_ASIAN = ("cp932", "euc_jp", "cp949", "gbk", "cp950")
_LATIN = (_WESTERN, "cp1250", "cp850", "mac_roman", "cp1257")
_COMMON_SIGNS = "\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u2026€£°©®§«»±·ºª"
# Beside a letter, its byte is an accent of another code page.
_LONE_PER_MILLE = re.compile(r"(?<!\w)‰(?!\w)")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b"0123456789.,;|\t\r\n \"'+-"))
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_DECLARED = re.compile(rb"""(?:\bCODEPAGE|<\?xml [^>]{0,40}encoding) *= *["']([\w-]{1,20})["']""")
_CODE_PAGE = re.compile(r"cp\d|iso8859|mac-|koi8|big5|gb|euc_|shift_jis")
_SAMPLE = 2**16


def decode(content: bytes, location: str) -> tuple[str, str]:
    """The text, with every line ending in a line feed, and the name of its encoding."""
    encoding = _marked_encoding(content) or _wide_encoding(content)
    try:
        text, encoding = (
            (content.decode(encoding), encoding) if encoding else _decode_narrow(content)
        )
    except UnicodeDecodeError as error:
        raise InputError(
            location,
            f"The file starts as {encoding} text but is damaged or cut short at byte "
            f"{error.start:,}. Save it again as UTF-8.",
        ) from None
    text = text.rstrip("\0\x1a")
    if "\0" in text or len(_CONTROL.findall(text, 0, _SAMPLE)) > min(len(text), _SAMPLE) / 50:
        raise InputError(
            location,
            f"The file holds binary data, so it is damaged or not a table. Send {FORMATS}.",
        )
    for line_end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028"):
        if line_end[0] in text:
            text = text.replace(line_end, "\n")
    return text, encoding


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _wide_encoding(content: bytes) -> str | None:
    """A table is mostly ASCII, so wide characters show as zero bytes at regular places."""
    head = content[:_SAMPLE].rstrip(b"\0")
    zeros = tuple(head[at::4].count(0) > len(head) / 12 for at in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_narrow(content: bytes) -> tuple[str, str]:
    """UTF-8, or else the declared or likeliest code page that leaves every digit in place.

    UTF-8 goes first because offices convert files and leave the old declaration in them.
    """
    with suppress(UnicodeDecodeError):
        return content.decode(), "utf-8"
    structure = content.translate(None, _NOT_STRUCTURE)
    for encoding in chain(_declared_code_page(content), _likely_code_pages(content)):
        with suppress(UnicodeDecodeError):
            text = content.decode(encoding)
            if text.encode("ascii", "ignore").translate(None, _NOT_STRUCTURE) == structure:
                return text, encoding
    return content.decode("latin-1"), "latin-1"


def _declared_code_page(content: bytes) -> list[str]:
    """PC-Axis and XML name theirs. Those that say Latin-1 are mostly written on Windows."""
    with suppress(LookupError):
        if declared := _DECLARED.search(content, 0, _SAMPLE):
            page = codecs.lookup(declared[1].decode()).name
            return [_WESTERN if page == "iso8859-1" else page] if _CODE_PAGE.match(page) else []
    return []


def _likely_code_pages(content: bytes) -> list[str]:
    """Judged on the words outside ASCII, since the numbers around them say nothing."""
    first = re.search(rb"[\x80-\xff]", content)
    start = max(first.start() - 40, 0) if first else 0
    words = re.findall(rb"[@-~\x80-\xff]+", content[start : start + _SAMPLE])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    is_latin = in_runs < len(sample) / 4
    if is_latin and (fitting := [page for page in _LATIN if _spells_words(sample, page)]):
        return fitting

    from charset_normalizer import from_bytes

    pages = _LATIN if is_latin else _OTHER_ALPHABETS
    matches = from_bytes(sample, cp_isolation=[*pages, *_EAST_ASIAN], preemptive_behaviour=False)
    return [*(match.encoding for match in matches), _WESTERN]


def _spells_words(sample: bytes, page: str) -> bool:
    """Whether the accents fall as in real words. Detectors are unreliable on so few letters."""
    text = _LONE_PER_MILLE.sub("", sample.decode(page, "replace"))
    return all(
        letter.isascii()
        or letter in _COMMON_SIGNS
        or (letter.isalpha() and not (before.islower() and letter.isupper()))
        for before, letter in pairwise(" " + text)
    )
