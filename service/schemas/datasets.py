"""Datasets, as posted and as described."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, SkipValidation
from sqlalchemy import Row

from cohortlife.data.assembly import ExposureType
from cohortlife.data.layouts.settings import Source
from cohortlife.data.matrices import from_matrices
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.data.regions import RegionName
from cohortlife.data.surface import Layout, Sex, Surface
from cohortlife.errors import Notice
from cohortlife.options import Options
from service.schemas.common import Page, Reply
from workers.codec import as_json

# The library checks labels and cells, because it can name a bad cell by its age and year.
UncheckedLabels = list[SkipValidation[int]]
UncheckedMatrix = Annotated[list[list[float | None]], SkipValidation]


class DatasetRequest(Options):
    """Matrices whose rows are ages, and whose columns are cohorts or years."""

    name: str | None = Field(None, max_length=200)
    sex: Sex = "total"
    region: RegionName | None = None
    """Such as a country. Datasets that share one are its sexes."""
    ages: UncheckedLabels
    age_widths: list[SkipValidation[int | None]] | None = None
    """How many years of age each row spans, with null for a last group that is open."""
    cohorts: UncheckedLabels | None = None
    """Years of birth. Give these or `years`."""
    years: UncheckedLabels | None = None
    deaths: UncheckedMatrix
    """Null is an unobserved cell."""
    exposures: UncheckedMatrix
    """A cell with null or zero is unobserved."""
    exposure_type: ExposureType = "central"
    open_age: bool = False
    """Whether the last age means "and over"."""

    def surface(self) -> Surface:
        return from_matrices(**{name: value for name, value in self if name != "name"})


DATASET_FILES = {
    "table": "One file that holds both deaths and exposures.",
    "deaths": "Deaths, to go with `exposures`.",
    "rates": "Central death rates, in place of `deaths`.",
    "exposures": "Person-years, or the populations that `exposure_type` names.",
    "records": "A row for each life, with its dates, in place of the other files.",
}


class DatasetForm(DatasetOptions):
    """Files as they were saved. Most need no field but `sex`; a refusal names any other."""

    name: str | None = Field(None, max_length=200)


class Dataset(Reply):
    """What was read."""

    id: str
    created_at: datetime
    name: str | None
    sex: Sex
    region: str | None = None
    layout: Layout
    ages: tuple[int, int]
    cohorts: tuple[int, int]
    years: tuple[int, int]
    cells: int
    """How many cells are observed."""
    total_deaths: float
    total_exposure: float
    checksum: str
    warnings: list[Notice]
    sources: list[Source] = Field(default_factory=list)
    """How each file was understood."""

    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        return cls(id=row.id, created_at=row.created_at, **row.description)


class DatasetPage(Page[Dataset]):
    """Newest first."""


def describe(name: str | None, surface: Surface, sources: Sequence[Source] = ()) -> dict[str, Any]:
    return {
        "name": name,
        "sex": surface.sex,
        "region": surface.region,
        "layout": surface.layout,
        **dict(surface.window),
        "cells": int(surface.observed.sum()),
        "total_deaths": round(float(surface.deaths.sum()), 4),
        "total_exposure": round(float(surface.exposures.sum()), 4),
        "checksum": surface.checksum(),
        "warnings": as_json(surface.warnings),
        "sources": [asdict(source) for source in sources],
    }


class CellRow(Reply):
    age: int
    year: int
    cohort: int
    deaths: float
    exposure: float
