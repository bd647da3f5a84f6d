"""The stored form of arrays: versioned, checksummed, and never pickled.

    "CLAR" | version u16 | header length u32 | CRC-32 of the rest u32 | header | arrays

The header is JSON: {"meta": ..., "arrays": [[name, dtype, shape], ...]}. Arrays follow in that
order, in C order. An .npz would do the same at ten times the cost for the thousands of small
pieces that make up a bootstrap.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from workers.errors import StoreError

MAGIC, VERSION = b"CLAR", 1
PREFIX = struct.Struct("<4sHII")


def pack(arrays: Mapping[str, NDArray[Any]], meta: Any = None) -> bytes:
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("Only arrays of numbers or strings can be stored.")
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    header = json.dumps({"meta": meta, "arrays": layout}).encode()
    parts = [memoryview(header), *(each.ravel().view(np.uint8).data for each in arrays.values())]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([PREFIX.pack(MAGIC, VERSION, len(header), checksum), *parts])


def unpack(content: bytes) -> tuple[dict[str, NDArray[Any]], Any]:
    """The arrays and the metadata."""
    magic, version, length, checksum = PREFIX.unpack(content[: PREFIX.size].ljust(PREFIX.size))
    rest = memoryview(content)[PREFIX.size :]
    if magic == MAGIC and version > VERSION:
        raise StoreError("This record is from a later release of cohortlife; upgrade to read it.")
    if magic != MAGIC or zlib.crc32(rest) != checksum:
        raise StoreError("A stored record fails its checksum. Restore the store from a backup.")
    header = json.loads(bytes(rest[:length]))
    arrays, offset = {}, length
    for name, dtype, shape in header["arrays"]:
        # Copied, so that the array is aligned and arithmetic on it gives the same bits each time.
        arrays[name] = np.frombuffer(rest, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    return arrays, header["meta"]
