"""An installation brings every package that the product imports."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
OURS = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
# Each is required by the one named, which also chooses its version.
BROUGHT_BY = dict.fromkeys(("billiard", "kombu", "redis"), "celery")
BROUGHT_BY |= {"anyio": "fastapi", "starlette": "fastapi", "pydantic_core": "pydantic"}


def imported():
    for file in (file for package in OURS for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (each.name.partition(".")[0] for each in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_every_import_is_a_declared_dependency():
    declared = set(map(canonical, PROJECT["project"]["dependencies"]))
    providers = packages_distributions()
    undeclared = {
        name
        for name in set(imported()) - {*OURS, *sys.stdlib_module_names}
        if not declared & {BROUGHT_BY.get(name), *map(canonical, providers.get(name, ()))}
    }
    assert undeclared == set()
