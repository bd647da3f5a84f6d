"""From a file of records to the cells of one study."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cohortlife.arrays import Mask
from cohortlife.data.layouts.dataset import Content, Reading
from cohortlife.data.layouts.settings import Source, Tally
from cohortlife.data.records.exposure import Spells, by_amounts, by_lives
from cohortlife.data.records.lives import Lives, read_lives
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.data.records.table import LOCATION, RecordFile, find_records
from cohortlife.data.screening import screened
from cohortlife.data.surface import Sex, Surface, Window
from cohortlife.errors import InputError, Notice
from cohortlife.files.grid import Limits

# A stretch with no deaths is suspect if its share of the exposure would give this many.
MISSING_DEATHS = 12


def read_records(content: Content, options: DatasetOptions, limits: Limits) -> Reading:
    """The cells, or an InputError that names the bad rows. No message holds a record's data."""
    start, end = _study_days(options)
    file = find_records(content, options, limits)
    lives = read_lives(file.table, options, end)
    sex, is_chosen = _choose_sex(file, lives, options.sex)
    lasts = np.fmin(lives.spells.lasts, end)
    died = lives.spells.died & (lives.spells.lasts <= end)
    spells = Spells(lives.spells.births, np.maximum(lives.spells.firsts, start), lasts, died)
    used = is_chosen & (spells.firsts <= spells.lasts)
    if not used.any():
        message = "No life was observed from `study_start` to `study_end`. Check those two days."
        raise InputError("study_start", message)
    spells, amounts = spells.where(used), None if lives.amounts is None else lives.amounts[used]
    if amounts is not None and not amounts.any():
        raise InputError("weight", "Every pension in the study is 0. Set `weight` to lives.")
    cells = by_lives(spells) if amounts is None else by_amounts(spells, amounts)
    surface = Surface(
        cells.ages,
        cells.cohorts,
        cells.deaths[0],
        cells.exposures[0],
        sex=sex,
        layout="period",
        region=options.region,
        is_scaled=amounts is not None,
    )
    surface = screened(surface.restrict(Window()))
    warnings = (
        *file.table.warnings,
        *_study_warnings(spells, surface),
        # That check is of exposures which assume even births, as these do not.
        *(notice for notice in surface.warnings if notice.code != "irregular_cohorts"),
    )
    source = _source(file, surface, used, is_chosen)
    return Reading(replace(surface, warnings=warnings), [source])


def _study_days(options: DatasetOptions) -> tuple[np.datetime64, np.datetime64]:
    if options.study_start is None or options.study_end is None:
        raise InputError(
            "study_end" if options.study_start else "study_start",
            "Records need `study_start` and `study_end`: the first and last day on which every "
            "death is known, such as 2015-01-01 and 2019-12-31.",
        )
    if options.study_end < options.study_start:
        raise InputError("study_end", "`study_end` is before `study_start`. Swap them.")
    return np.datetime64(options.study_start, "D"), np.datetime64(options.study_end, "D")


def _choose_sex(file: RecordFile, lives: Lives, asked: Sex | None) -> tuple[Sex, Mask]:
    everyone = np.ones(len(file.table.rows), bool)
    if lives.is_male is None and asked not in (None, "total"):
        file.table.warn("sex_not_stated", f"The records state no sex, so all count as {asked}.")
    if lives.is_male is None or asked == "total":
        return asked or "total", everyone
    if asked is None and lives.is_male.any() and not lives.is_male.all():
        raise InputError("sex", "The records hold both sexes. Set `sex` to female, male or total.")
    sex: Sex = asked or ("male" if lives.is_male[0] else "female")
    if not (is_chosen := lives.is_male == (sex == "male")).any():
        raise InputError("sex", f"The records hold no {sex} lives. Set `sex` to the other.")
    return sex, is_chosen


def _study_warnings(spells: Spells, surface: Surface) -> Iterator[Notice]:
    deaths = spells.lasts[spells.died]
    if not deaths.size:
        yield Notice("no_deaths", "Nobody died in the study. Check that the file holds the dead.")
        return
    if surface.is_scaled:
        yield Notice(
            "scaled_amounts",
            "Deaths and exposures are weighted by pension, and scaled so that the "
            f"{deaths.size:,} deaths count as {surface.deaths.sum():,.1f}, which is what they are "
            "worth as evidence. The scaling leaves the death rates as they are.",
        )
    whole = (spells.lasts - spells.firsts).astype(int) + 1
    before, after = deaths.min() - spells.firsts, spells.lasts - deaths.max()
    for days, part, remedy in (
        (before, "start", "those who died then are not in the file, give a later `study_start`"),
        (after, "end", "the file was drawn up before then, give an earlier `study_end`"),
    ):
        share = np.clip(days.astype(int), 0, whole).sum() / whole.sum()
        if share * deaths.size > MISSING_DEATHS:
            yield Notice(
                "deaths_missing",
                f"Nobody dies in a stretch at the {part} of the study that holds {share:.1%} of "
                f"its exposure, so the death rates may be too low. If {remedy}.",
            )


def _source(file: RecordFile, surface: Surface, used: Mask, is_chosen: Mask) -> Source:
    outside = int((is_chosen & ~used).sum())
    return Source(
        quantity="records",
        field=LOCATION,
        format=file.format,
        encoding=file.encoding,
        delimiter=file.table.delimiter,
        sheet=file.sheet,
        shape="long",
        columns=file.headings,
        sex=surface.sex if "sex" in file.headings else None,
        layout="period",
        ages=surface.ages[[0, -1]].tolist(),
        years=surface.years[[0, -1]].tolist(),
        cells=int(surface.observed.sum()),
        total=None,
        skipped=[f"{outside:,} records outside the study"] if outside else [],
        converted=[f"dates to exposure, by {'amounts' if surface.is_scaled else 'lives'}"],
        numbers=Tally(int(used.sum()), 0, int((~is_chosen).sum()), outside),
    )
