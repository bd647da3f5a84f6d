"""/v1/jobs/{id}/changes: how a result differs from an earlier one of its kind."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from cohortlife.errors import InputError, Notice
from cohortlife.options import from_arguments
from cohortlife.projected_tables import sources_of
from cohortlife.valuation.rate_changes import Comparison, rate_changes
from service.catalogue import OFFER_BY_KIND, VALUATION
from service.dependencies import TenantBackend
from service.exports import AS_FILES
from service.problems import documented
from service.reads import QueuedReader
from service.routes.results import Finished
from service.schemas.changes import ChangesQuery, CohortChangeRow, StepRow
from service.schemas.common import FormatQuery, table_of
from workers.errors import ConflictError
from workers.results import job_of, narrowed, population_of

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"], responses=documented(404, 409, 429))


def _comparable(job_id: str, backend: TenantBackend) -> Finished:
    job = backend.jobs.succeeded(job_id)
    offer = OFFER_BY_KIND[job.kind]
    if "changes" not in offer.routes:
        message = f"{job.id} is a {job.kind}. Only fits, bases and valuations can be compared."
        raise ConflictError("wrong-kind-of-job", message)
    return Finished(job, offer, backend)


@router.get(
    "/changes",
    response_model=table_of(StepRow | CohortChangeRow, "ChangeTable"),
    responses=AS_FILES,
)
async def get_changes(
    later: Annotated[Finished, Depends(_comparable)],
    query: Annotated[ChangesQuery, Query()],
    reader: QueuedReader,
) -> Any:
    """What has changed since an earlier job.

    A valuation gives four steps that sum to the change in its liability. A fit or a basis gives
    each cohort's life expectancy and annuity, and `meta.differences` in data and settings.
    """
    return await later.read(reader, lambda own: _changes(own, query))


def _changes(later: Finished, query: ChangesQuery) -> Response:
    earlier = _comparable(job_of(query.since), later.backend)
    if (later.offer is VALUATION) != (earlier.offer is VALUATION):
        raise ConflictError(
            "wrong-kind-of-job",
            f"{later.job.id} is a {later.job.kind}, and {earlier.job.id} a {earlier.job.kind}. "
            "Compare two valuations, or two jobs that have life tables.",
        )
    if later.offer is VALUATION:
        return _steps(later, earlier, query)
    old = narrowed(sources_of(earlier.result, "since"), query.since, "since")
    asked = from_arguments(Comparison, dict(query))
    table, notices = rate_changes(old, sources_of(later.result, "job_id"), asked, query.population)
    return later.reply("changes", table, query, notices, differences=table.attrs["differences"])


def _steps(later: Finished, earlier: Finished, query: ChangesQuery) -> Response:
    if population_of(query.since) is not None:
        raise InputError("since", "A valuation has no populations; give its id alone.")
    for name in ("age", "interest", "population"):
        if getattr(query, name) != ChangesQuery.model_fields[name].default:
            raise InputError(name, f"The changes of a valuation take no `{name}`; leave it out.")
    table = later.result.changes(earlier.result)
    blank = table[table["change"].isna()]
    notices = [Notice("step_not_valued", f"{row.step}: {row.note}") for row in blank.itertuples()]
    totals = {str(name): value for name, value in table.attrs.items()}
    asked = FormatQuery(format=query.format)
    return later.reply("changes", table, asked, notices, since=query.since, **totals)
