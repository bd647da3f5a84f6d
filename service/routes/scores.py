"""/v1/jobs/{id}/scores: the result of a backtest."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from service.dependencies import TheBackend
from service.exports import AS_FILES, table_reply
from service.problems import documented
from service.schemas.backtests import OriginScoreRow, ScoreRow, ScoresQuery
from service.schemas.common import Table
from workers.codec import plain
from workers.kinds.backtest import load_backtest

router = APIRouter(
    prefix="/jobs/{job_id}", tags=["results"], responses=AS_FILES | documented(404, 409)
)


@router.get("/scores", response_model=Table[ScoreRow | OriginScoreRow])
def get_scores(
    job_id: str, query: Annotated[ScoresQuery, Query()], backend: TheBackend
) -> Response:
    """A backtest's accuracy and coverage, for each model and horizon."""
    result = load_backtest(backend.jobs, job_id)
    meta = {"job_id": job_id, "by": query.by, "warnings": plain(result.warnings)}
    return table_reply(result.scores(query.by), meta, "scores", query.format, backend.config)
