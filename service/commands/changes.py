"""The command that compares two jobs on a service."""

import json
import sys

from service.commands import printable
from service.commands.analyses import OUTPUT, POPULATION, SERVICE
from service.commands.flags import Flag, Given, fractions, spelt, with_flags

JOBS = {
    "job": Flag("The id of a fit, a basis or a valuation.", required=True),
    "since": Flag("The id of an earlier one.", required=True),
}
RESULT = {
    "age": Flag("Of life expectancies and annuities; 65 by default.", int),
    "interest": Flag("For the annuities; 0.02 by default.", parse=fractions),
    **POPULATION,
    **OUTPUT,
}


@with_flags(jobs=JOBS, result=RESULT, service=SERVICE)
def changes(jobs: Given, result: Given, service: Given) -> None:
    """Show why a job on a service differs from an earlier one."""
    from cohortlife.client import Client
    from cohortlife.errors import InputError
    from service.commands.output import check_file, format_of, write
    from service.commands.tasks import in_terms_of

    with in_terms_of({name: spelt(name) for name in JOBS | RESULT | SERVICE}):
        if not service.get("url"):
            message = "Jobs are kept by a service; give --url or COHORTLIFE_URL."
            raise InputError("url", message)
        file = result.pop("output", None)
        form = result.pop("format", None) or format_of(file.suffix.lower() if file else "")
        check_file(file, form)
        with Client(**service) as client:
            job = client.job(jobs["job"])
            content = job.download("changes", since=jobs["since"], format=form, **result)
            if job.state["kind"] != "valuation":
                for each in job.changes(jobs["since"], **result).attrs["differences"]:
                    print(printable(f"differs: {json.dumps(each)}"), file=sys.stderr)
        write(file, content)
