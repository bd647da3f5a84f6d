"""`python -m service` is the `cohortlife` command."""

from service.cli import app

app(prog_name="cohortlife")
