"""Whose turn it is. A free worker asks the store, so the order of messages decides nothing."""

from sqlalchemy import ColumnElement, Connection, func, select, update

from workers.store.database import Database
from workers.store.schema import jobs, tenants, units

LONGEST_YIELD_SECONDS = 60.0


def next_unit(database: Database) -> str | None:
    """The ready unit that should run next. The cost grows with unfinished jobs, not with units.

    Tenants come by fewest running units, then by turn. Within a tenant, a `prepare` or a `merge`
    comes before any batch, and jobs come by turn.
    """
    own = units.c.job_id == jobs.c.id
    running = select(func.count()).where(own, units.c.status == "running").scalar_subquery()
    ready = select(units.c.id).where(own, units.c.status == "ready").order_by(units.c.position)
    unfinished = (
        select(
            ready.limit(1).scalar_subquery().label("unit_id"),
            func.sum(running).over(partition_by=jobs.c.tenant).label("running"),
            jobs.c.tenant,
            jobs.c.turn_at,
            jobs.c.serial,
        )
        .where(jobs.c.status.in_(("queued", "running")))
        .subquery()
    )
    first = (
        select(units.c.id)
        .join_from(unfinished, units, units.c.id == unfinished.c.unit_id)
        .join(tenants, tenants.c.id == unfinished.c.tenant)
        .order_by(
            unfinished.c.running,
            tenants.c.turn_at,
            units.c.stage == "batch",
            unfinished.c.turn_at,
            unfinished.c.serial,
        )
        .limit(1)
    )
    with database.reading() as connection:
        return connection.scalar(first)


def yield_turn(
    connection: Connection, now: ColumnElement[float], tenant: int, seconds: float = 0.0
) -> None:
    """Put a tenant behind the others, for as long again as the `seconds` that it has just had.

    So tenants that share one worker get equal time, however long their units are.
    """
    turn_at = now + min(seconds, LONGEST_YIELD_SECONDS)
    connection.execute(update(tenants).filter_by(id=tenant).values(turn_at=turn_at))
