"""The objects in R's .rda and .rds files, parsed by rdata within the limits.

This module loads rdata, and xarray with it, so it is imported only when such a file comes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from cohortlife.files.grid import Limits

_PARSERS: dict[bytes, Any] = {b"X": ParserXDR, b"A": ParserASCII, b"B": ParserBinary}
# rdata holds each string or other object in about the memory of this many cells.
_OBJECT_COST = 8
_VECTORS = {RObjectType[name] for name in ("LGL", "INT", "REAL", "CPLX", "STR", "VEC")}


@dataclass(frozen=True)
class RValue:
    """A vector or a list. Anything else, such as a function, has no items."""

    items: list[Any]
    """Numbers, booleans or texts, with None for NA; or the values in a list."""
    attributes: dict[str, "RValue"]
    is_list: bool = False

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].items if name in self.attributes else []

    def members(self) -> dict[str, "RValue"]:
        names = self.attribute("names") or [None] * len(self.items)
        pairs = enumerate(zip(names, self.items, strict=True), 1) if self.is_list else ()
        return {str(name or number): item for number, (name, item) in pairs}


class _Budget:
    def __init__(self, location: str, limits: Limits) -> None:
        self._location, self._limits, self._spent = location, limits, 0

    def spend(self, cells: int) -> None:
        if cells < 0:
            raise ValueError("a negative length")
        self._spent += cells
        self._limits.check_cells(self._spent, self._location)


class _LimitedParser(Parser):
    """rdata sets no limits, so each length that a file declares is counted before it is read."""

    budget: _Budget

    def _parse_array(self, dtype: Any) -> Any:
        self.budget.spend(length := self.parse_int())
        values = self._parse_array_values(dtype, length)
        if len(values) < length:
            raise EOFError
        return values

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        if bytecode_rep_list is None:
            self.budget.spend(length := self.parse_int())
            bytecode_rep_list = [None] * length
        return super()._parse_bytecode(reference_list, bytecode_rep_list)

    def parse_R_object(self, *arguments: Any, **named: Any) -> RObject:
        self.budget.spend(_OBJECT_COST)
        return super().parse_R_object(*arguments, **named)


def parse_objects(content: bytes, location: str, limits: Limits) -> dict[str | None, RValue]:
    """Each object by its name. That of an .rds file has none."""
    is_workspace = content.startswith(b"RD")
    body = content.partition(b"\n")[2] if is_workspace else content
    bounded = type("BoundedParser", (_LimitedParser, _PARSERS[body[:1]]), {})
    parser = bounded(body.partition(b"\n")[2], expand_altrep=False, altrep_constructor_dict={})
    parser.budget = budget = _Budget(location, limits)
    top = parser.parse_all().object
    named: Any = _pairs(top) if is_workspace else [(None, top)]
    return {name: _value(item, budget) for name, item in named}


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type is RObjectType.LIST:
        yield _symbol(node.tag) if node.tag else "", node.value[0]
        node = node.value[1]


def _symbol(node: RObject) -> str:
    return _text((node.referenced_object or node).value) or ""


def _text(node: RObject) -> str | None:
    if node.value is None:
        return None
    try:
        return node.value.decode("cp1252" if node.info.gp & CharFlags.LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return node.value.decode("cp1252", "replace")


def _value(node: RObject, budget: _Budget) -> RValue:
    kind = node.info.type
    if kind is RObjectType.ALTREP:
        about, state, tagged = node.value
        items = _expanded(_symbol(about.value[0]), state, budget)
    elif kind not in _VECTORS:
        return RValue([], {})
    elif kind is RObjectType.VEC:
        items, tagged = [_value(item, budget) for item in node.value], node.attributes
    elif kind is RObjectType.STR:
        items, tagged = [_text(item) for item in node.value], node.attributes
    else:
        items, tagged = node.value.tolist(), node.attributes
    attributes = {name: _value(item, budget) for name, item in _pairs(tagged)}
    value = RValue(items, attributes, bool(items) and isinstance(items[0], RValue))
    if "integer64" in value.attribute("class"):
        # The package bit64 keeps its integers in the bits of doubles, and NA as the least.
        whole = np.array(items, dtype=np.float64).view(np.int64).tolist()
        return RValue([None if one == -(2**63) else one for one in whole], attributes)
    return value


def _expanded(form: str, state: RObject, budget: _Budget) -> list[Any]:
    """A vector in compact form. By hand, since rdata cuts a falling sequence such as 9:1 short."""
    if form in ("compact_intseq", "compact_realseq"):
        length, first, step = state.value.tolist()
        budget.spend(int(length))
        return [first + step * at for at in range(int(length))]
    if form == "deferred_string" or form.startswith("wrap_"):
        return _value(state.value[0], budget).items
    raise NotImplementedError(form)
