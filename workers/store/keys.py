"""API keys and their tenants. Only a hash of each key is kept."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, func, insert, select, update

from workers.store.database import Database, new_id
from workers.store.schema import FIRST_TENANT, keys, tenants

TENANT_NAME = r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}"


class Keys:
    def __init__(self, database: Database) -> None:
        self.database = database

    def create(self, tenant_name: str) -> str:
        """A new key. The first tenant to be named takes over all that was stored without keys."""
        if not re.fullmatch(TENANT_NAME, tenant_name):
            raise ValueError("A tenant's name is up to 64 letters, digits and the marks _ . @ -")
        key = f"cl_{secrets.token_hex(24)}"
        with self.database.writing() as connection:
            # Locking the first row makes commands that run at once take turns.
            first = select(tenants.c.name).filter_by(id=FIRST_TENANT).with_for_update()
            if connection.scalar(first) is None:
                connection.execute(
                    update(tenants).filter_by(id=FIRST_TENANT).values(name=tenant_name)
                )
            tenant: Any = connection.scalar(select(tenants.c.id).filter_by(name=tenant_name))
            if tenant is None:
                tenant = connection.scalar(select(func.max(tenants.c.id) + 1))
                connection.execute(insert(tenants).values(id=tenant, name=tenant_name))
            row = {"id": new_id("key"), "tenant": tenant, "digest": _digest(key)}
            connection.execute(insert(keys).values(created_at=self.database.now, **row))
        return key

    def list(self) -> Sequence[Row[*tuple[Any, ...]]]:
        columns = (keys.c.id, tenants.c.name, keys.c.created_at, keys.c.revoked_at)
        with self.database.reading() as connection:
            return connection.execute(
                select(*columns).join(tenants).order_by(keys.c.created_at)
            ).all()

    def revoke(self, key_or_id: str) -> bool:
        """Return False if there is no such key.

        Its row is kept, so that revoking the last key does not open the service to everyone.
        """
        named = (keys.c.id == key_or_id) | (keys.c.digest == _digest(key_or_id))
        revoked_at = func.coalesce(keys.c.revoked_at, self.database.now)
        with self.database.writing() as connection:
            return bool(
                connection.execute(update(keys).where(named).values(revoked_at=revoked_at)).rowcount
            )

    def any_created(self) -> bool:
        with self.database.reading() as connection:
            return connection.scalar(select(keys.c.id).limit(1)) is not None

    def tenant_of(self, key: str) -> int | None:
        query = select(keys.c.tenant).filter_by(digest=_digest(key), revoked_at=None)
        with self.database.reading() as connection:
            return connection.scalar(query)


def _digest(key: str) -> str:
    # A key is 192 random bits, so a fast hash is as safe as a slow one.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
