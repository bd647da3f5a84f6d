import ast
import re
from pathlib import Path
from typing import get_args

import cohortlife
from cohortlife.data.flaws import FlawKind
from cohortlife.errors import Notice
from cohortlife.reports.page import render
from cohortlife.reports.plain_warnings import texts
from cohortlife.valuation.scheme.settings import ScenarioPairing
from tests.cohortlife.reports.pages import section, words

ROOT = Path(cohortlife.__file__).parents[1]
TEXTS = texts()["cautions"] | texts()["notes"]
BUILT_CODES = {
    "f'paired_{method}'": [f"paired_{each}" for each in get_args(ScenarioPairing)],
    "f'no_{count}_scored'": [f"no_{each}_scored" for each in ("cells", "lives", "cohorts")],
}


def literals(node):
    match node:
        case ast.Constant(str(code)):
            return [code]
        case ast.IfExp():
            return literals(node.body) + literals(node.orelse)
        case ast.JoinedStr() if " " not in ast.unparse(node):
            return BUILT_CODES[ast.unparse(node)]
    return []


def codes_in(package):
    """Every text that is given as `code`: to `Notice`, to a function or to a variable."""
    trees = [ast.parse(file.read_text()) for file in (ROOT / package).rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    positions = {"Notice": {0}}
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            names = [each.arg for each in node.args.args if each.arg != "self"]
            if "code" in names:
                positions.setdefault(node.name, set()).add(names.index("code"))
    given = []
    for node in nodes:
        match node:
            case ast.Call(ast.Name(name) | ast.Attribute(attr=name), arguments):
                given += [arguments[at] for at in positions.get(name, ()) if at < len(arguments)]
            case ast.keyword("code", value) | ast.Assign([ast.Name("code")], value):
                given.append(value)
            case ast.Compare(ast.Name("code"), [ast.Eq()], [value]):
                given.append(value)
    return {code for node in given for code in literals(node) if re.fullmatch(r"[a-z_]+", code)}


def test_every_code_in_the_source_has_a_text_and_every_text_a_code():
    codes = codes_in("cohortlife") | set(get_args(FlawKind))
    assert codes - set(TEXTS) == set(), "add these to cohortlife/reports/templates/warnings.toml"
    assert set(TEXTS) - codes == set()


def test_a_text_is_one_or_two_sentences_and_names_no_setting():
    assert not texts()["cautions"].keys() & texts()["notes"].keys()
    sentence = r"[A-Z][^.`_{}]+\."
    assert [c for c, t in TEXTS.items() if not re.fullmatch(f"{sentence}( {sentence})?", t)] == []


def test_a_warning_of_both_sexes_is_told_once_and_its_messages_are_in_the_appendix():
    notices = [Notice("sex_codes", "Read 1 as male.")] + [
        Notice("short_history", f"The {sex} projection: widen `years`.")
        for sex in ("female", "male")
    ]
    page = render("base.html", {}, {}, notices)
    shown = words(section(page, "warnings"))
    assert shown.count("rests on a short history") == 1
    assert shown.index("short history") < shown.index("codes 1 and 2")
    assert "projection" not in shown
    detail = words(section(page, "messages"))
    assert "short_history The female projection: widen years. The male projection:" in detail
