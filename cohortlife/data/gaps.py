"""Name every gap in the data once, with its likely cause. Arrays are (age, column)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.age_groups import AgeGroups, covered_cells
from cohortlife.data.counts import Counts
from cohortlife.data.small_counts import are_rounded, suppression_threshold
from cohortlife.errors import Notice, spans

# An age that has this much exposure before and after a blank cell had some in that cell too.
SURE_EXPOSURE = 100.0
_TOO_HIGH = (
    "Only the larger counts remain, so the rates at those ages are too high. Give the full "
    "counts or wider age groups, or leave those ages out with `ages`."
)
_IF_NOBODY_DIED = "If nobody died there, set `absent` to zero."


@dataclass(frozen=True)
class Blanks:
    """What the source shows of the cells that have no value."""

    columns: Iterable[int] = ()
    """Every year or cohort that it labels, even those with no value at all."""
    causes: Mapping[str, Counts] = field(default_factory=dict)
    """The cells whose deaths are "absent", "suppressed", a "dash", or given for "one sex"."""


@dataclass(frozen=True, eq=False)
class Gaps:
    died: AgeGroups
    lived: AgeGroups
    deaths: Floats
    """At single ages, as are the central `exposures`. Both are NaN where there is no value."""
    exposures: Floats
    axis: str
    blanks: Blanks

    def notices(self) -> list[Notice]:
        found = (self._empty(), self._lost_exposure(), self._stranded_deaths(), self._false_zeros())
        return [notice for notices in (self._spacing(), *found) for notice in notices]

    @property
    def _ages(self) -> Ints:
        return np.broadcast_to(self.died.ages[:, None], self.deaths.shape)

    @property
    def _times(self) -> dict[str, Ints]:
        """The column of each cell, and for cohort data its calendar year too."""
        columns = np.broadcast_to(self.died.columns, self.deaths.shape)
        return {"year": columns + self._ages, self.axis: columns}

    @property
    def _counts(self) -> Floats:
        """The deaths of each group with exposure, in its first cell."""
        heads = self.died.starts_group & (self.exposures > 0)
        return np.where(heads, self.died.sums(self.deaths), np.nan)

    def _with_cause(self, cause: str) -> Mask:
        if cause not in self.blanks.causes:
            return np.zeros(self.deaths.shape, bool)
        return covered_cells(self.blanks.causes[cause], self.died.ages, self.died.columns)

    def _where(self, cells: Mask) -> str:
        ages, columns = spans(self._ages[cells]), spans(self._times[self.axis][cells])
        return f"at ages {ages} in the {self.axis}s {columns}"

    def _size(self, cells: Mask) -> str:
        share = self.exposures[cells].sum() / np.nansum(self.exposures)
        return describe_size(int((cells & self.lived.starts_group).sum() or cells.sum()), share)

    def _spacing(self) -> Iterator[Notice]:
        """Evenly spaced years may be censuses, or may each stand for a period."""
        for name, groups in (("deaths", self.died), ("exposures", self.lived)):
            if step := _even_step(groups):
                message = (
                    f"The {self.axis}s of the {name} go up in steps of {step}, and each was read "
                    f"as a single {self.axis}. If they stand for {step}-year periods, the results "
                    f"are wrong; give data by single {self.axis}s."
                )
                yield Notice("spaced_years", message)
                return

    def _empty(self) -> Iterator[Notice]:
        """Years, ages and cells with neither deaths nor exposure."""
        known = self.died.known | self.lived.known
        filled = (self.died.totals > 0) | (self.lived.totals > 0)
        if not filled.any():
            return
        holes = ~known
        for name, labels in {**self._times, "age": self._ages}.items():
            # Zeros at an age are no gap: a small population has nobody at some ages.
            used = labels[known if name == "age" else filled]
            inside = np.arange(used.min(), used.max() + 1)
            if name == self.axis == "year":
                inside = np.union1d(self.died.columns, np.fromiter(self.blanks.columns, int))
            if name != self.axis and name != "age":
                used = labels[known]
            empty = np.setdiff1d(inside, used)
            holes &= ~np.isin(labels, empty)
            if name == self.axis and (step := _even_step(self.died) or _even_step(self.lived)):
                # Those between the steps are not missing, and have a warning of their own.
                empty = empty[np.isin(empty % step, used % step)]
            if empty.size:
                message = (
                    f"The {name}s {spans(empty)} have neither deaths nor exposure, and count as "
                    "unobserved. They were probably not collected, or were lost in an export."
                )
                yield Notice("missing_labels", message)
        large = self.lived.totals >= SURE_EXPOSURE
        before, after = (np.logical_or.accumulate(a, axis=1) for a in (large, large[:, ::-1]))
        if (holes := holes & before & after[:, ::-1]).any():
            message = (
                f"{holes.sum():,} cells {self._where(holes)} have neither deaths nor exposure, "
                "and count as unobserved. Unless nobody was at risk there, rows were lost."
            )
            yield Notice("missing_cells", message)

    def _lost_exposure(self) -> Iterator[Notice]:
        """Cells with exposure and no deaths. Each goes to the first explanation that fits it."""
        exposed = self.exposures > 0
        observed = exposed & ~np.isnan(self.deaths)
        if not (lost := exposed & ~observed).any():
            return
        absent, suppressed, dashes = map(self._with_cause, ("absent", "suppressed", "dash"))

        def report(code: str, cells: Mask, what: str, advice: str) -> Iterator[Notice]:
            if (cells := cells & lost).any():
                lost[cells] = False
                read = ", since `absent` deaths were read as missing" if absent[cells].any() else ""
                size = self._size(cells)
                what = what or f"Deaths are blank {self._where(cells)}"
                yield Notice(code, f"{what}. Left out{read}: {size}. {advice}")

        what = f"Deaths are a dash {self._where(dashes & lost)}"
        yield from report("dashes", dashes, what, "Set `dash` to zero if it means none.")
        for name, labels in reversed(self._times.items()):
            whole = lost & ~suppressed & ~np.isin(labels, labels[observed])
            what = f"The {name}s {spans(labels[whole])} have exposure but no deaths"
            advice = "Their deaths were probably not collected, or are not yet published."
            yield from report("years_without_deaths", whole, what, advice)

        threshold = suppression_threshold(self._counts, lost)
        if threshold:
            what = (
                f"Deaths are blank {self._where(lost)}, and none is from 1 to {threshold - 1}: "
                "small counts look suppressed"
            )
            yield from report("suppressed_cells", lost, what, _TOO_HIGH)
        what = f"Deaths are marked as suppressed {self._where(suppressed & lost)}"
        yield from report("suppressed_cells", suppressed, what, _TOO_HIGH)

        whole = lost & ~observed.any(axis=1, keepdims=True)
        what = f"The ages {spans(self._ages[whole])} have exposure but no deaths"
        advice = (
            "The deaths probably cover fewer ages than the exposures. If their last age means "
            "'and over', write it like 90+, or set `open_age` with matrices."
        )
        yield from report("ages_without_deaths", whole, what, advice)
        one_sex = self._with_cause("one sex")
        what = f"Deaths are given for one sex only {self._where(one_sex & lost)}"
        yield from report("one_sex_only", one_sex, what, _IF_NOBODY_DIED)
        advice = (
            "Either the deaths were not recorded, or nobody died, and the rates are now too high. "
            "In that case set `absent` to zero."
        )
        yield from report("absent_as_missing", absent, "", advice)
        advice = (
            "They were probably not recorded. Write 0 where nobody died, since leaving such "
            "cells out makes the rates too high."
        )
        yield from report("blank_cells", lost, "", advice)

    def _stranded_deaths(self) -> Iterator[Notice]:
        exposed = self.exposures > 0
        if not (stranded := (self.deaths > 0) & ~exposed).any():
            return
        places, rest = [], stranded
        for name, labels in {**self._times, "age": self._ages}.items():
            if (whole := rest & ~np.isin(labels, labels[exposed])).any():
                places.append(f"throughout the {name}s {spans(labels[whole])}")
                rest = rest & ~whole
        places += [self._where(rest)] if rest.any() else []
        message = (
            f"{stranded.sum()} cells have deaths ({self.deaths[stranded].sum():g} in all) but no "
            f"exposure, and count as unobserved: {'; '.join(places)}. The exposures probably "
            "cover less than the deaths, or were rounded to zero."
        )
        yield Notice("deaths_without_exposure", message)

    def _false_zeros(self) -> Iterator[Notice]:
        counts = self._counts
        # A whole column of zeros is a missing year, which screening finds.
        zeros = (counts == 0) & (counts > 0).any(axis=0)
        threshold = suppression_threshold(counts, zeros)
        if threshold and not are_rounded(counts):
            message = (
                f"{zeros.sum():,} cells {self._where(zeros)} have 0 deaths, yet none has from 1 "
                f"to {threshold - 1}. Small counts were probably suppressed by writing 0, so the "
                "rates at those ages are too low. Give the full counts or wider age groups, or "
                "leave those ages out with `ages`."
            )
            yield Notice("suppressed_as_zero", message)


def _even_step(groups: AgeGroups) -> int | None:
    """The step of more than a year that separates most of the columns with a value."""
    steps = np.diff(groups.columns[groups.known.any(axis=0)])
    if len(steps) < 2:
        return None
    commonest = int(np.bincount(steps).argmax())
    return commonest if commonest > 1 and (steps == commonest).mean() > 0.5 else None


def describe_size(cells: int, share: float) -> str:
    percent = "under 0.1%" if share < 0.001 else f"{share:.1%}"
    return f"{cells:,} {'cell' if cells == 1 else 'cells'} with {percent} of the exposure"
