"""Settings of a deployment, read from COHORTLIFE_* environment variables."""

import re
from ipaddress import ip_network

from pydantic import Field, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from workers.broker_tls import verifying
from workers.callback_rules import listed_origins, signing_key


class Config(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="COHORTLIFE_", frozen=True, env_ignore_empty=True, hide_input_in_errors=True
    )

    database_url: str
    broker_url: str

    lease_seconds: float = Field(15, gt=0)
    """How long a silent worker keeps its unit before another gets it."""
    unit_seconds: int = Field(600, gt=0)
    """The longest that a fit, or one batch, may run."""
    batches_in_flight: int = Field(16, gt=0)
    """How many batches of one job may run at once."""
    reads_at_once: int = Field(3, ge=2)
    """How many results an API process works on at once. One tenant gets all but one."""

    max_body_bytes: int = Field(32 * 2**20, gt=0)
    max_upload_bytes: int = Field(128 * 2**20, gt=0)
    """For a request that carries files."""
    max_unpacked_bytes: int = Field(256 * 2**20, gt=0)
    max_file_cells: int = Field(5_000_000, gt=0)
    max_record_cells: int = Field(12_000_000, gt=0)
    """In place of that, for a file of records of lives."""
    max_json_depth: int = Field(20, gt=0, le=200)
    max_reply_rows: int = Field(1_000_000, gt=0)
    max_queued_jobs: int = Field(200, gt=0)
    """For each tenant, counting those that are running."""
    max_scenario_rates: int = Field(1_000_000_000, gt=0)
    """Replicates times paths times the cells of the completed surface."""

    retention_days: float | None = Field(None, gt=0, allow_inf_nan=False)
    """How long ended jobs, datasets and tables are kept; for ever if None."""
    callback_hosts: str = ""
    """Where callbacks may go, with commas between."""
    callback_secret: str = Field("", repr=False)
    """It signs for the tenants that have no secret of their own."""

    root_path: str = ""
    """The prefix under which a proxy publishes the service, such as /mortality."""
    trusted_proxies: str = ""
    """The addresses and networks whose forwarded headers are believed, with commas between."""

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/(?!\.\.?(/|$))[A-Za-z0-9._~-]+)*/?", path):
            raise ValueError("give a path such as /mortality, of letters, digits and . _ ~ -")
        return path.removesuffix("/")

    @field_validator("trusted_proxies")
    @classmethod
    def _are_networks(cls, proxies: str) -> str:
        try:
            return ",".join(str(ip_network(each)) for each in proxies.replace(",", " ").split())
        except ValueError as error:
            raise ValueError(f"{error}; write them like 127.0.0.1,10.0.0.0/24") from None

    @field_validator("broker_url")
    @classmethod
    def _has_sound_tls(cls, url: str) -> str:
        verifying(url)
        return url

    @field_validator("callback_hosts")
    @classmethod
    def _are_hosts(cls, hosts: str) -> str:
        listed_origins(hosts)
        return hosts

    @field_validator("callback_secret")
    @classmethod
    def _can_sign(cls, secret: str, others: ValidationInfo) -> str:
        if secret and others.data.get("callback_hosts"):
            signing_key(secret)
        return secret
