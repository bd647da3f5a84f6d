"""Unpack compressed files and zips, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from cohortlife.errors import InputError
from cohortlife.files.grid import Limits

_MOST_MEMBERS = 10_000
_CHUNK = 2**20
_ENCRYPTED = 0x1


def _zstd(file: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\(\xb5/\xfd": _zstd,
}


def decompress(content: bytes, location: str, limits: Limits) -> bytes | None:
    """What a gzip, bzip2, xz or zstd file holds, or None if it is none of these."""
    opener = next((one for mark, one in _COMPRESSIONS.items() if re.match(mark, content)), None)
    if opener is None:
        return None
    with _refusing_damage(location):
        # The stated size can lie, so measure first and keep nothing.
        size = 0
        with opener(io.BytesIO(content)) as stream:
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                limits.check_bytes(size, location)
        with opener(io.BytesIO(content)) as stream:
            return stream.read(size)


def unzip(content: bytes, location: str, limits: Limits) -> dict[str, bytes]:
    """The files in a zip by name, without those that file managers add."""
    if content.count(b"PK\x01\x02") > _MOST_MEMBERS:
        raise InputError(
            location, f"The zip holds over {_MOST_MEMBERS:,} files. Send the data file alone."
        )
    with _refusing_damage(location), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [member for member in archive.infolist() if not _is_clutter(member)]
        limits.check_bytes(sum(member.file_size for member in members), location)
        return {member.filename: _extract(archive, member, location) for member in members}


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    name = PurePosixPath(member.filename).name
    return member.is_dir() or name.startswith("._") or name in (".DS_Store", "Thumbs.db")


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, location: str) -> bytes:
    if member.flag_bits & _ENCRYPTED:
        raise InputError(location, "The zip is encrypted. Send the file without a password.")
    # zipfile bounds its output only for these methods, and only when it is given a size.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(location, "The zip has an unusual compression. Send the file unpacked.")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


@contextmanager
def _refusing_damage(location: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        ValueError,
        IndexError,
        OverflowError,
        NotImplementedError,
    ):
        raise InputError(
            location, "The archive or workbook is damaged or cut short. Save or download it again."
        ) from None
