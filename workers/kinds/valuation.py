"""Valuations of a scheme. Members are kept only in artifacts, never in the job's own record."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Row

from cohortlife.data.members.reading import Members, without_particulars
from cohortlife.models.base import within
from cohortlife.options import from_stored
from cohortlife.text import escaped
from cohortlife.valuation.life_rates import RatesByPopulation
from cohortlife.valuation.scheme.comparison import ComparedScheme, check_compared
from cohortlife.valuation.scheme.inputs import SchemeInputs
from cohortlife.valuation.scheme.keys import require_groups
from cohortlife.valuation.scheme.result import Valuation, arrays_of
from cohortlife.valuation.scheme.revaluation import Revaluation
from cohortlife.valuation.scheme.settings import SchemeSettings
from cohortlife.version import __version__
from workers import codec, results
from workers.kinds.base import Work
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs, Submission
from workers.store.units import Outcome

_TOTALS = ("totals", "payments", "present_values")
_SPLITS = ("status", "group")


def valuation_submission(
    jobs: Jobs,
    members: Members,
    job_ids: Mapping[str, str],
    asked: SchemeSettings,
    compare_with: Mapping[str, str] | None = None,
) -> Submission:
    require_groups(members, job_ids, "jobs")
    require_groups(members, compare_with or {}, "compare_with")
    checked = _checked(jobs, _inputs(jobs, members, job_ids, asked), compare_with)
    scheme, content = checked.own, _dump_members(members)
    named = {"jobs": dict(job_ids)} | ({"compare_with": dict(compare_with)} if compare_with else {})
    return Submission(
        kind="valuation",
        settings=named | checked.settings.model_dump(mode="json"),
        inputs={"members": content},
        data_checksum=f"sha256:{hashlib.sha256(content).hexdigest()}",
        software_version=__version__,
        warnings=codec.as_json(scheme.warnings),
        needs=[results.job_of(each) for ids in named.values() for each in ids.values()],
    )


def load_valuation(jobs: Jobs, job: Row[Any]) -> Valuation:
    columns, ids = unpack(jobs.parts(job.id, "values")[0])
    totals, payments, present_values = (columns.pop(name) for name in _TOTALS)
    splits, compared = within("totals_by", columns), within("compared_by", columns)
    table = _member_table(ids, {name: each for name, each in columns.items() if "/" not in name})
    warnings = results.warnings_of(job)
    settings = results.settings_of(job, SchemeSettings)
    stored = jobs.parts(job.id, "descriptions")  # older valuations have none
    words = unpack(stored[0])[1] if stored else {}
    again = _revaluation(jobs, job.id, float(table["liability"].sum()))
    return Valuation(
        table,
        totals,
        payments,
        present_values,
        settings,
        warnings,
        descriptions=words,
        _split_totals=splits,
        _revaluation=again,
        _compared=compared,
    )


@lru_cache(maxsize=32)  # so that a report does not work out its sensitivities each time
def _revaluation(jobs: Jobs, job_id: str, liability: float) -> Revaluation:
    return Revaluation(lambda: _stored_inputs(jobs, jobs.get(job_id)), liability)


class ValuationKind:
    """Seconds of work, so it has one step and no batches."""

    def prepare(self, work: Work) -> Outcome:
        inputs = _stored_inputs(work.jobs, work.job)
        scheme = _checked(work.jobs, inputs, work.job.settings.get("compare_with"))
        valuation = scheme.value(work.checkpoint)
        artifacts = {
            "values": _dump_values(valuation),
            "descriptions": pack({}, dict(valuation.descriptions)),
        }
        return Outcome(artifacts, warnings=codec.as_json(valuation.warnings))

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        raise AssertionError("A valuation names no batches.")

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        raise AssertionError("A valuation names no batches.")


def _inputs(
    jobs: Jobs, members: Members, job_ids: Mapping[str, str], settings: SchemeSettings
) -> SchemeInputs:
    first_keys = {each: key for key, each in reversed(list(job_ids.items()))}
    loaded = {each: results.load_rates(jobs, each, f"jobs.{k}") for each, k in first_keys.items()}
    fits = {key: loaded[each] for key, each in job_ids.items()}
    return SchemeInputs(members, fits, settings, "jobs")


def _checked(
    jobs: Jobs, inputs: SchemeInputs, compare_with: Mapping[str, str] | None
) -> ComparedScheme:
    others: dict[str, RatesByPopulation] = {
        key: results.load_rates(jobs, each, f"compare_with.{key}")
        for key, each in (compare_with or {}).items()
    }
    return check_compared(inputs, others or None)


def _stored_inputs(jobs: Jobs, job: Row[Any]) -> SchemeInputs:
    settings = from_stored(SchemeSettings, job.settings)
    return _inputs(jobs, _load_members(jobs, job.id), job.settings["jobs"], settings)


def _dump_members(members: Members) -> bytes:
    names = [each.name for each in fields(Members) if each.name not in ("ids", "warnings")]
    arrays = {name: getattr(members, name) for name in names}
    # Columns that say nothing are left out, and so do not alter the checksum.
    for name, default in without_particulars(members.spouse_shares).items():
        if arrays[name].tobytes() == default.tobytes():
            del arrays[name]
    return pack(arrays, members.ids.tolist())


def _load_members(jobs: Jobs, job_id: str) -> Members:
    arrays, ids = unpack(jobs.parts(job_id, "members")[0])
    arrays = without_particulars(arrays["spouse_shares"]) | arrays
    return Members(ids=np.array([*map(escaped, ids)], object), warnings=(), **arrays)


def _dump_values(valuation: Valuation) -> bytes:
    table = valuation.members()
    ids, labels = table.pop("id").tolist(), dict[str, Any]()
    for name in _SPLITS:
        table[name], labels[f"{name}_names"] = pd.factorize(table[name].to_numpy(object))
    columns = {str(name): np.array(column.tolist()) for name, column in table.items()}
    columns |= {name: each.astype(str) for name, each in labels.items()}
    return pack(columns | arrays_of(valuation), ids)


def _member_table(ids: list[str], columns: dict[str, Any]) -> pd.DataFrame:
    """Valuations from before members had a status or a group valued each by age."""
    if "status" not in columns:
        columns |= {
            "status": np.where(columns["deferral"] > 0, "deferred", "pensioner"),
            "group": "",
        }
    else:
        columns |= {by: columns.pop(f"{by}_names").astype(object)[columns[by]] for by in _SPLITS}
    # Ids were once stored with half of a surrogate pair, which no reply can hold.
    return pd.DataFrame({"id": [*map(escaped, ids)], **columns})
