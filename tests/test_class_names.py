"""One name means one thing."""

import ast
from collections import Counter

from tests.test_packaging import OURS, ROOT

# The client's `Job` is the handle of the API's `Job`. Both names are released.
SHARED = {"Job"}


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name
        for package in OURS
        for file in (ROOT / package).rglob("*.py")
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert {name for name, count in names.items() if count > 1} == SHARED
