"""The result of a valuation, and the tables that are read from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats
from cohortlife.data.members.statuses import STATUSES
from cohortlife.errors import InputError, Notice
from cohortlife.parallel import on_one_thread
from cohortlife.tables.intervals import Levels, bounds, resolve_levels

if TYPE_CHECKING:
    from cohortlife.valuation.scheme.revaluation import Revaluation

GROUPS = ("total", "female", "male")
UNGROUPED = "(no group)"
Split = Literal["sex", "status", "group"]


@dataclass(frozen=True, eq=False, repr=False)
class Valuation:
    """A scheme's liability, from `value_scheme`. With scenarios, the totals have intervals.

    The examples of its methods use this one.

    Example:
        >>> women = cohortlife.fit(cohortlife.example(), "cbd", bootstrap={"replicates": 8})
        >>> member = dict(id="A1", sex="female", birth_year=1955, pension=9000, retirement_age=65)
        >>> basis = {"valuation_date": "2025-12-31", "interest": 0.03}
        >>> valuation = cohortlife.value_scheme([member], {"female": women}, **basis)
        >>> valuation.settings["timing"]
        'advance'
    """

    _members: pd.DataFrame
    _totals: Floats
    """(1 + scenario, sex): the liability to women, then to men, each with their spouses."""
    _payments: Floats
    """(1 + scenario, year): the expected payments in each year from the valuation date."""
    _present_values: Floats
    """(year): the central payments, discounted."""
    settings: Mapping[str, Any]
    """Every setting as resolved. It holds no member data."""
    warnings: tuple[Notice, ...] = ()
    descriptions: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """Where the death rates come from, in sentences, under the keys that they were given by."""
    _split_totals: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    """(1 + scenario, part), by `status` or `group`: each of STATUSES, or each group in order and
    then the members in none. One that is missing has no intervals."""
    _compared: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)
    """Like `_split_totals`, and by `sex` too, for the scheme on the rates of `compare_with`."""
    _revaluation: "Revaluation | None" = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        codes = [notice.code for notice in self.warnings]
        total = self._totals[0].sum()
        return f"<Valuation of {len(self._members):,} members at {total:,.0f}, warnings {codes}>"

    @property
    def scenario_totals(self) -> Floats:
        """The scheme's liability in each scenario. Empty if there are none.

        Example:
            >>> len(valuation.scenario_totals)
            40
        """
        return self._totals[1:].sum(axis=1)

    def liability(self, *, levels: Levels = None, by: Split | None = None) -> pd.DataFrame:
        """A row for the `total`, then one for each sex, status or group that has members.

        Columns: group, members, pension, liability, spouse_liability, duration,
        stressed_liability, longevity_stress, the bounds of liability, and with `compare_with`
        the percentile.

        Args:
            levels: Of the intervals, in percent. With scenarios the default is 80 and 95.
            by: "sex", which is the default, "status" or "group".

        Example:
            >>> valuation.liability(by="status").group.tolist()
            ['total', 'pensioner']
            >>> valuation.liability(levels=[90]).columns[-2:].tolist()
            ['liability_lower_90', 'liability_upper_90']
        """
        members, by = self._members, by or "sex"
        if by not in ("sex", "status", "group"):
            raise InputError("by", "`by` must be sex, status or group.")
        fixed = {"sex": GROUPS[1:], "status": STATUSES}
        labels = fixed.get(by) or [*sorted(set(members["group"]) - {""}), ""]
        parts = _sums(members, members[by]).reindex(labels, fill_value=0)
        table = pd.concat([_sums(members, np.zeros(len(members))), parts], ignore_index=True)
        table.insert(0, "group", ["total", *(label or UNGROUPED for label in labels)])
        totals = _by_row(_splits_of(self), by)
        columns = self._bounds("liability", totals, levels)
        if self._compared:
            was_enough = _by_row(self._compared, by)[1:] <= totals[0]
            columns["percentile"] = 100 * was_enough.mean(axis=0)
        table = table.join(pd.DataFrame(columns))
        return table[table["members"] > 0].reset_index(drop=True)

    def members(self) -> pd.DataFrame:
        """A row for each member, in the order given, on the central rates.

        Columns: id, sex, age, pension, deferral, liability, spouse_liability, duration,
        stressed_liability, status, group.

        Example:
            >>> valuation.members().id.tolist()
            ['A1']
        """
        return self._members.copy()

    def cash_flows(self, *, levels: Levels = None) -> pd.DataFrame:
        """Expected payments by year. Year 1 is the twelve months that start on the valuation date.

        Columns: year, payments, present_value, and the bounds of payments.

        Args:
            levels: As in `liability`.

        Example:
            >>> round(float(valuation.cash_flows().payments[0]))
            9000
        """
        columns = {
            "year": np.arange(1, len(self._present_values) + 1),
            "payments": self._payments[0],
            "present_value": self._present_values,
        }
        return pd.DataFrame(columns | self._bounds("payments", self._payments, levels))

    @on_one_thread
    def sensitivities(self) -> pd.DataFrame:
        """The liability with interest, the long-term rate and age each moved up and down.

        Columns: assumption, shift, description, liability, change, relative_change, and a note
        with the cause wherever a row cannot be valued.

        Example:
            >>> valuation.sensitivities().description[0]
            'Interest 0.5% a year higher'
        """
        return _revaluation_of(self).sensitivities.copy()

    @on_one_thread
    def life_expectancies(self) -> pd.DataFrame:
        """At 65, now and in 20 years, for each table in use with the scheme's adjustments.

        Columns: table, sex, age, years_ahead, year, cohort, ex, and a note with the cause wherever
        the table does not hold that cohort.

        Example:
            >>> valuation.life_expectancies().cohort.tolist()
            [1960, 1980]
        """
        return _revaluation_of(self).life_expectancies.copy()

    @on_one_thread
    def changes(self, since: "Valuation") -> pd.DataFrame:
        """Why the liability differs from an earlier one, in four steps that sum to the change.

        Columns: step, change, liability (after the step), detail, note.

        Args:
            since: The earlier valuation.

        Example:
            >>> earlier = cohortlife.value_scheme([member], {"female": women}, **basis)
            >>> valuation.changes(since=earlier).step.tolist()
            ['date', 'members', 'mortality', 'financial terms']
        """
        return _revaluation_of(self).changes(_revaluation_of(since))

    @on_one_thread
    def report(self, name: str | None = None, facts: Mapping[str, Any] | None = None) -> str:
        """One self-contained page of HTML, with the answer, its warnings and charts.

        Args:
            name: Heads the page.
            facts: Anything else to list beside the settings, such as a `data_checksum`.

        Example:
            >>> "Our scheme" in valuation.report("Our scheme")
            True
        """
        from cohortlife.reports.valuation import valuation_report

        return valuation_report(self, {"name": name, **(facts or {})})

    def _bounds(self, name: str, values: Floats, levels: Levels) -> dict[str, Floats]:
        levels = resolve_levels(levels, has_scenarios=len(values) > 1)
        return bounds(name, values[1:], levels) if levels else {}


def arrays_of(valuation: Valuation) -> dict[str, Floats]:
    """What a store must keep beside the members' table, in the order of the fields."""
    return {
        "totals": valuation._totals,
        "payments": valuation._payments,
        "present_values": valuation._present_values,
        **{f"totals_by/{by}": each for by, each in valuation._split_totals.items()},
        **{f"compared_by/{by}": each for by, each in valuation._compared.items()},
    }


def compared_with(valuation: Valuation, other: Valuation) -> Valuation:
    """The valuation, with its percentiles among the scenarios of another of the same members."""
    return replace(valuation, _compared=_splits_of(other))


def _splits_of(valuation: Valuation) -> dict[str, Floats]:
    return {"sex": valuation._totals, **valuation._split_totals}


def _by_row(splits: Mapping[str, Floats], by: str) -> Floats:
    """(1 + scenario, row): the total, then each part if the split was kept."""
    total = splits["sex"].sum(axis=1, keepdims=True)
    return np.hstack([total, splits[by]]) if by in splits else total


def _revaluation_of(valuation: object) -> "Revaluation":
    if not isinstance(valuation, Valuation) or valuation._revaluation is None:
        raise InputError("since", "Give a valuation, as `value_scheme` returns it.")
    return valuation._revaluation


def _sums(members: pd.DataFrame, labels: "Floats | pd.Series[str]") -> pd.DataFrame:
    """A row for each label."""
    added = ["pension", "liability", "spouse_liability", "duration", "stressed_liability"]
    timed = members["liability"] * members["duration"]
    sums = members.assign(members=1, duration=timed).groupby(labels)[["members", *added]].sum()
    return sums.assign(
        duration=sums["duration"] / sums["liability"].where(sums["liability"] > 0),
        longevity_stress=sums["stressed_liability"] - sums["liability"],
    )
