"""Life tables in XTbML, the exchange format of the Society of Actuaries."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pandas as pd

from cohortlife.errors import InputError, spans
from cohortlife.version import __version__


def xtbml_bytes(table: pd.DataFrame, meta: Mapping[str, Any]) -> bytes:
    """The central qx by age: one Table for each cohort, or one for a calendar year."""
    if table.empty or not {"cohort", "age", "year", "qx", "lx"} <= set(table.columns):
        raise InputError(
            "format", "Only a life table can be given as xtbml. Choose another format."
        )
    is_period = table["year"].nunique() == 1 and table["cohort"].nunique() > 1
    by, title = ("year", "Period life table") if is_period else ("cohort", "Cohort life table")
    if meta.get("sex"):
        title += f", {meta['sex']}"
    root = Element("XTbML")
    _classify(root, f"{title}, {by} {spans(table[by])}", meta)
    for label, rows in table.groupby(by, sort=False):
        _add_table(root, f"{title}, {by} {label!s}", rows)
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _classify(root: Element, name: str, meta: Mapping[str, Any]) -> None:
    origin = "; ".join(f"{key}: {value}" for key, value in meta.items() if key != "warnings")
    warnings = [f"Warning {each['code']}: {each['message']}" for each in meta.get("warnings", ())]
    about = SubElement(root, "ContentClassification")
    _add(about, "TableIdentity", 0)  # the Society numbers only the tables that it publishes
    _add(about, "ProviderDomain", "cohortlife")
    _add(about, "ProviderName", f"cohortlife {__version__}")
    _add(about, "TableReference", origin)
    _add(about, "ContentType", "Population Mortality", tc="84")
    _add(about, "TableName", name)
    _add(about, "TableDescription", f"{name}. Probabilities of death within a year of exact age.")
    _add(about, "Comments", " ".join(["Central values, without intervals.", *warnings]))
    for keyword in ("Aggregate", "Population Mortality"):
        _add(about, "KeyWord", keyword)


def _add_table(root: Element, description: str, rows: pd.DataFrame) -> None:
    table = SubElement(root, "Table")
    about = SubElement(table, "MetaData")
    _add(about, "ScalingFactor", 0)
    _add(about, "DataType", "Floating Point", tc="2")
    _add(about, "Nation", "Not stated")
    _add(about, "TableDescription", description)
    axis = SubElement(about, "AxisDef", id="Age")
    _add(axis, "ScaleType", "Age", tc="3")
    _add(axis, "AxisName", "Age")
    _add(axis, "MinScaleValue", rows["age"].min())
    _add(axis, "MaxScaleValue", rows["age"].max())
    _add(axis, "Increment", 1)
    values = SubElement(SubElement(table, "Values"), "Axis")
    for age, qx in zip(rows["age"], rows["qx"], strict=True):
        _add(values, "Y", np.format_float_positional(qx, trim="0"), t=str(age))


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    SubElement(parent, tag, attributes).text = printable
