"""Every public name has a docstring that describes its parameters, and an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import httpx
import pytest

import cohortlife
import cohortlife.client
import service.report

ADDRESS = "localhost:8000"
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cohortlife, cohortlife.client, service.report)
    for name in module.__all__
    if callable(getattr(module, name))
}
# docs/python.md promises these and some fields. The rest of a Surface serves the models.
SURFACE_MEMBERS = ("years", "cells", "checksum")


def members(owner):
    """The public methods and properties of a class, with those it inherits from our own."""
    if not inspect.isclass(owner):
        return {}
    return {
        name: member
        for base in reversed(owner.__mro__)
        if base.__module__.startswith("cohortlife")
        for name, member in vars(base).items()
        if inspect.isroutine(member) or isinstance(member, property | cached_property)
        if not name.startswith("_") and (owner is not cohortlife.Surface or name in SURFACE_MEMBERS)
    }


def run_example(name, documented, names, address):
    """Run a docstring's example with these global names, and return the names that it leaves."""
    text = (inspect.getdoc(documented) or "").replace(ADDRESS, address)
    example, failures = doctest.DocTestParser().get_doctest(text, names, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    assert not runner.run(example, out=failures.append, clear_globs=False).failed, "".join(failures)
    return example.globs


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_run(name, request, tmp_path, monkeypatch):
    """The example of a method may use the names that the example of its class defines."""
    monkeypatch.chdir(tmp_path)
    address, send = ADDRESS, httpx.Client.send
    if needs_service := name.startswith("cohortlife.client."):
        address = request.getfixturevalue("service").http.base_url.netloc.decode()

    def send_only_to_the_test_service(client, message, **options):
        assert needs_service, "Only the client's examples may make requests."
        assert message.url.netloc.decode() == address, f"Write the address as {ADDRESS}."
        return send(client, message, **options)

    monkeypatch.setattr(httpx.Client, "send", send_only_to_the_test_service)
    names = run_example(name, PUBLIC[name], {"cohortlife": cohortlife}, address)
    for member_name, member in members(PUBLIC[name]).items():
        run_example(f"{name}.{member_name}", member, names, address)
    for each in names.values():
        if isinstance(each, cohortlife.client.Client):
            each.close()


def public_functions():
    """Functions, methods and properties, and the one class that users construct themselves."""
    for name, each in PUBLIC.items():
        if not inspect.isclass(each) or each is cohortlife.client.Client:
            yield pytest.param(each, id=name)
        for member_name in members(each):
            yield pytest.param(getattr(each, member_name), id=f"{name}.{member_name}")


@pytest.mark.parametrize("function", list(public_functions()))
def test_a_docstring_has_an_example_and_describes_each_parameter(function):
    text = inspect.getdoc(function) or ""
    assert doctest.DocTestParser().get_examples(text), "It has no example."
    section = re.search(r"^Args:\n((?: .*\n)+)", text, re.MULTILINE)
    entries = re.findall(r"^    ([\w*, ]+):\s+\S", section[1], re.MULTILINE) if section else []
    described = {name for entry in entries if entry[0] != " " for name in re.findall(r"\w+", entry)}
    parameters = inspect.signature(function).parameters if callable(function) else ()
    assert described == set(parameters) - {"self"}
