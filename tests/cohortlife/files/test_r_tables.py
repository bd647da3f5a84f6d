"""R's files, built here as "R Internals" describes them under "Serialization Formats"."""

import bz2
import gzip
import lzma
import random
import struct
from contextlib import suppress

import pyarrow as pa
import pytest

from cohortlife.errors import InputError
from cohortlife.files.grid import Limits
from cohortlife.files.reading import read_grids


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def text(word):
    return ints(9, len(word.encode())) + word.encode()


def pairs(named):
    return b"".join(ints(0x402, 1) + text(key) + item for key, item in named.items()) + ints(254)


def vector(items, **attributes):
    if isinstance(items[0], bytes):
        kind, body = 19, b"".join(items)
    elif isinstance(items[0], str):
        kind, body = 16, b"".join(map(text, items))
    elif isinstance(items[0], float):
        kind, body = 14, struct.pack(f">{len(items)}d", *items)
    else:
        kind, body = 13, ints(*(-(2**31) if item is None else item for item in items))
    tagged = {name.rstrip("_").replace("_", "."): vector(one) for name, one in attributes.items()}
    return ints(kind | 0x200 * bool(tagged), len(items)) + body + (pairs(tagged) if tagged else b"")


def named(members, **attributes):
    return vector([*members.values()], names=[*members], **attributes)


def sequence(length, first, step):
    form = ints(2, 1) + text("compact_intseq") + ints(254)
    return ints(238) + form + vector([float(length), float(first), float(step)]) + ints(254)


def rds(item):
    return b"X\n" + ints(2, 0x40400, 0x20300) + item


def rda(**objects):
    return b"RDX2\n" + rds(pairs(objects))


def matrix(*values, ages=("70", "71")):
    return vector([*values], dim=[2, 2], dimnames=[vector([*ages]), vector(["2000", "2001"])])


def stmomo(kind, class_="StMoMoData"):
    members = {"Dxt": matrix(10, 20, 30, 40), "Ext": matrix(1e3, 2e3, 3e3, 4e3)}
    members |= {"ages": vector([70, 71]), "years": vector([2000, 2001])}
    return named(members | {"type": vector([kind]), "series": vector(["male"])}, class_=[class_])


def demogdata(kind="mortality"):
    ages = ("70", "71+")
    rates = {"female": matrix(0.1, 0.2, 0.3, 1e999, ages=ages), "male": matrix(0.5, 0.6, 0.7, 0.8)}
    people = {"male": matrix(5, 6, 7, 8), "female": matrix(1, 2, 3, 0)}
    members = {"type": vector([kind]), "year": vector([2000, 2001]), "age": vector([70, 71])}
    return named(members | {"rate": named(rates), "pop": named(people)}, class_=["demogdata"])


FRAME = named(
    {
        "sex": vector([2, 1, None], levels=["female", "mâle"], class_=["factor"]),
        "age": sequence(3, 72, -1),
        "day": vector([10957.0, 10958.0, float("nan")], class_=["Date"]),
    },
    class_=["data.frame"],
    row_names=[None, -3],
)


def rows_of(content):
    (grid,) = read_grids(content, "table")
    return [list(row) for row in grid.rows if any(row)]


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zstd])
def test_a_data_frame_in_every_compression(pack):
    assert rows_of(pack(rds(FRAME))) == [
        ["sex", "age", "day"],
        ["mâle", 72, "2000-01-01"],
        ["female", 71, "2000-01-02"],
        ["NA", 70, "NA"],
    ]
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_grids(pack(rds(FRAME) + bytes(2000)), "table", Limits(unpacked_bytes=1000))


def test_objects_and_the_members_of_lists_are_like_sheets():
    content = rda(n=vector([1]), deaths=matrix(1, 2, 3, 4), uk=named({"pop": matrix(5, 6, 7, 8)}))
    assert {grid.sheet: grid.rows for grid in read_grids(content, "table")} == {
        "deaths": [[None, "2000", "2001"], ["70", 1, 3], ["71", 2, 4]],
        "uk$pop": [[None, "2000", "2001"], ["70", 5, 7], ["71", 6, 8]],
    }


def test_the_first_dimension_of_an_array_varies_fastest():
    axes = [vector(["70", "71"]), vector(["2000"]), vector(["female", "male"])]
    rows = rows_of(rds(vector([1, 2, 3, 4], dim=[2, 1, 2], dimnames=axes)))
    assert rows[2:4] == [["female", "2000", "71", 2], ["male", "2000", "70", 3]]


def test_stmomo_data_keep_their_sex_and_type():
    assert rows_of(rds(stmomo("initial")))[:3] == [
        ["sex", "year", "age", "deaths", "initial exposure"],
        ["male", 2000, 70, 10, 1000],
        ["male", 2000, 71, 20, 2000],
    ]


def test_the_series_of_demogdata_are_paired_by_name():
    rows = rows_of(rds(demogdata()))
    assert rows[0] == ["sex", "year", "age", "death rate", "population"]
    assert rows[4:6] == [["female", 2001, "71+", "NA", 0], ["male", 2000, 70, 0.5, 5]]


REFUSED = [
    (rds(ints(14, 2**31 - 1)), "limit"),
    (rds(sequence(2**31 - 1, 1, 1)), "limit"),
    (rds(ints(21, 2**31 - 1)), "limit"),
    (rds(ints(19, 1) * 5000), "nested too deeply"),
    (rds(FRAME)[:-30], "cut short"),
    (rds(demogdata("fertility")), "holds no data frame"),
    (rds(stmomo("initial", "fitStMoMo")), "holds no data frame"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read_grids(content, "table")


@pytest.mark.filterwarnings("ignore:Tag not implemented")
def test_damage_anywhere_is_read_or_refused():
    whole, draw, read = rda(a=FRAME, b=stmomo("central"), c=demogdata()), random.Random(1), 0
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[draw.randrange(len(whole))] = draw.randrange(256)
        with suppress(InputError):
            read += bool(read_grids(bytes(damaged), "table", Limits(cells=10_000)))
    assert 0 < read < 60
