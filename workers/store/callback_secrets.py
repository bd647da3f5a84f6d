"""Each tenant's secrets for signing callbacks. Unlike keys, they must be kept whole."""

import base64
import secrets
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, delete, insert, or_, select, update

from workers.store.database import Database, new_id
from workers.store.schema import callback_secrets, tenants

LONGEST_OVERLAP_SECONDS = 366 * 86400


class CallbackSecrets:
    def __init__(self, database: Database) -> None:
        self.database = database
        expires_at = callback_secrets.c.expires_at
        self._in_use = or_(expires_at.is_(None), expires_at > database.now)

    def create(self, tenant_name: str, overlap_seconds: float) -> str:
        """A new secret. Those in use, the shared one too, sign beside it during the overlap."""
        if not 0 <= overlap_seconds <= LONGEST_OVERLAP_SECONDS:
            raise ValueError("The overlap must be between 0 hours and a year.")
        secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
        now, expires_at = self.database.now, callback_secrets.c.expires_at
        end = now + overlap_seconds
        with self.database.writing() as connection:
            named = select(tenants.c.id).filter_by(name=tenant_name).with_for_update()
            if (tenant := connection.scalar(named)) is None:
                raise ValueError("There is no such tenant. `cohortlife keys list` gives the names.")
            own = callback_secrets.c.tenant == tenant
            add = insert(callback_secrets).values(tenant=tenant, created_at=now)
            if connection.scalar(select(callback_secrets.c.id).where(own)) is None:
                connection.execute(add.values(id=new_id("secret"), secret=None))
            outlasting = or_(expires_at.is_(None), expires_at > end)
            connection.execute(
                update(callback_secrets).where(own, outlasting).values(expires_at=end)
            )
            connection.execute(delete(callback_secrets).where(own, ~self._in_use))
            connection.execute(add.values(id=new_id("secret"), secret=secret))
        return secret

    def in_use(self, tenant: int | None, shared: str) -> Sequence[str]:
        """What signs this tenant's callbacks now. `shared` is empty if there is none."""
        query = select(callback_secrets.c.secret).filter_by(tenant=tenant).where(self._in_use)
        with self.database.reading() as connection:
            found = connection.scalars(query).all() or [None]
        return [secret or shared for secret in found if secret or shared]

    def list(self) -> Sequence[Row[*tuple[Any, ...]]]:
        """The tenant and times of each secret in use, but not the secret."""
        columns = callback_secrets.c
        is_shared = columns.secret.is_(None).label("is_shared")
        query = select(tenants.c.name, is_shared, columns.created_at, columns.expires_at)
        query = query.join(tenants).where(self._in_use)
        with self.database.reading() as connection:
            return connection.execute(
                query.order_by(tenants.c.name, is_shared.desc(), columns.created_at)
            ).all()
