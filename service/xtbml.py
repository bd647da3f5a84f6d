"""Life tables and improvement scales in XTbML, the exchange format of the Society of Actuaries."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pandas as pd

from cohortlife.errors import InputError, spans
from cohortlife.version import __version__


class _Content(NamedTuple):
    name: str
    code: str
    keyword: str


_MORTALITY = _Content("Population Mortality", "84", "Aggregate")
_SCALE = _Content("Projection Scale", "22", "Generational")
_AXES = {"Age": ("Age", "3"), "Year": ("Ordinal Date", "2")}


def xtbml_bytes(table: pd.DataFrame, meta: Mapping[str, Any]) -> bytes:
    columns = set() if table.empty else set(table.columns)
    if {"cohort", "age", "year", "qx", "lx"} <= columns:
        root = _life_tables(table, meta)
    elif columns == {"age", "year", "improvement"}:
        root = _scale(table.pivot(index="age", columns="year", values="improvement"), meta)
    elif "age" in columns and all(str(year).isdigit() for year in columns - {"age"}):
        root = _scale(table.set_index("age").rename(columns=int), meta)
    else:
        raise InputError(
            "format",
            "Only a life table or an improvement scale can be given as xtbml. Choose another "
            "format.",
        )
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _life_tables(table: pd.DataFrame, meta: Mapping[str, Any]) -> Element:
    """The central qx by age: one Table for each cohort, or one for a calendar year."""
    is_period = table["year"].nunique() == 1 and table["cohort"].nunique() > 1
    by, title = ("year", "Period life table") if is_period else ("cohort", "Cohort life table")
    if meta.get("sex"):
        title += f", {meta['sex']}"
    meaning = "Probabilities of death within a year of exact age."
    root = _document(f"{title}, {by} {spans(table[by])}", meaning, _MORTALITY, meta)
    for label, rows in table.groupby(by, sort=False):
        values = _add_table(root, f"{title}, {by} {label!s}", {"Age": rows["age"]})
        _add_rates(values, rows.set_index("age")["qx"])
    return root


def _scale(grid: pd.DataFrame, meta: Mapping[str, Any]) -> Element:
    """One Table by age and year, laid out as the Society's MP scales are."""
    title = ", ".join(filter(None, ["Improvement scale", meta.get("sex")]))
    meaning = "1 - q(age, year) / q(age, year - 1)."
    if grid.isna().to_numpy().any():
        meaning += " Empty cells are of cohorts outside the tables, and do not mean zero."
    root = _document(title, meaning, _SCALE, meta)
    values = _add_table(root, title, {"Age": grid.index, "Year": grid.columns})
    for age, rates in grid.iterrows():
        _add_rates(SubElement(values, "Axis", t=str(age)), rates)
    return root


def _document(name: str, meaning: str, content: _Content, meta: Mapping[str, Any]) -> Element:
    origin = "; ".join(f"{key}: {value}" for key, value in meta.items() if key != "warnings")
    warnings = [f"Warning {each['code']}: {each['message']}" for each in meta.get("warnings", ())]
    root = Element("XTbML")
    about = SubElement(root, "ContentClassification")
    _add(about, "TableIdentity", 0)  # the Society numbers only the tables that it publishes
    _add(about, "ProviderDomain", "cohortlife")
    _add(about, "ProviderName", f"cohortlife {__version__}")
    _add(about, "TableReference", origin)
    _add(about, "ContentType", content.name, tc=content.code)
    _add(about, "TableName", name)
    _add(about, "TableDescription", f"{name}. {meaning}")
    _add(about, "Comments", " ".join(["Central values, without intervals.", *warnings]))
    for keyword in (content.keyword, content.name):
        _add(about, "KeyWord", keyword)
    return root


def _add_table(root: Element, description: str, axes: Mapping[str, Collection[int]]) -> Element:
    """Returns the element that is to hold the values."""
    table = SubElement(root, "Table")
    about = SubElement(table, "MetaData")
    _add(about, "ScalingFactor", 0)
    _add(about, "DataType", "Floating Point", tc="2")
    _add(about, "Nation", "Not stated")
    _add(about, "TableDescription", description)
    for name, labels in axes.items():
        axis = SubElement(about, "AxisDef", id=name)
        scale, code = _AXES[name]
        _add(axis, "ScaleType", scale, tc=code)
        _add(axis, "AxisName", name)
        _add(axis, "MinScaleValue", min(labels))
        _add(axis, "MaxScaleValue", max(labels))
        _add(axis, "Increment", 1)
    return SubElement(table, "Values")


def _add_rates(parent: Element, rates: "pd.Series[float]") -> None:
    axis = SubElement(parent, "Axis")
    for label, rate in rates.items():
        text = "" if np.isnan(rate) else np.format_float_positional(rate, trim="0")
        _add(axis, "Y", text, t=str(label))


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    SubElement(parent, tag, attributes).text = printable
