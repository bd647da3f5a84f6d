"""From a command's flags to a fit, a basis or a valuation, and to those that it builds on."""

import secrets
import shlex
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import typer

from cohortlife.data.members.reading import MemberFileOptions, read_members
from cohortlife.errors import InputError
from cohortlife.models.registry import MODELS
from cohortlife.options import validated
from cohortlife.valuation.scheme.settings import SEXES, SchemeSettings
from service.commands import groups
from service.commands.bases import check_bases, make_basis, with_bases
from service.commands.flags import Given, StrictCommand, spelt, with_flags
from service.commands.in_process import InProcess
from service.commands.messages import terms_of, unannounced, within
from service.commands.on_service import OnService
from service.commands.populations import BOTH, read_datasets, read_for_sexes
from service.commands.result_groups import POPULATION
from service.commands.values import dataset_fields, name_or_json

Runner = InProcess | OnService
MEMBER_TERMS = {"decimal": "--members-decimal", "labels": "--members-labels"}
ONE_SEX = "give --sex female, male or total"
SCHEME_OF_ONE_SEX = (
    "give --sex female or male for a scheme of one sex, or --sex total for one table"
)


def named_job(runner: Runner, text: str, flag: str) -> Any:
    """The job that a flag names by its id; or the result of the command that the flag holds."""
    if text.startswith("job_"):
        return runner.stored(text)
    try:
        command, *words = shlex.split(text.strip().removeprefix("cohortlife ")) or [""]
    except ValueError as error:
        raise InputError(flag, f"Mend the quotes in `{flag}`: {error}.") from None
    if command not in STEPS:
        message = f"Give `{flag}` as {groups.A_JOB}. It may be any of {', '.join(STEPS)}."
        raise InputError(flag, message)
    make, flags = STEPS[command]

    def step(**given: Given) -> Any:
        with within(spelt(flag), terms_of(*flags.values(), data=given.get("data"))):
            return make(runner.for_a_step(), **given)

    app = typer.Typer(add_completion=False)
    app.command(cls=StrictCommand, add_help_option=False)(with_flags(**flags)(step))
    name = f"{spelt(flag)} {command}"
    return typer.main.get_command(app).main(words, name, standalone_mode=False)


def seeded(settings: Given) -> Given:
    """The seed is drawn here, so that it is printed before the work begins."""
    settings = {"seed": secrets.randbits(31)} | settings
    print(f"seed: {settings['seed']}", file=sys.stderr)
    return settings


def with_intervals(settings: Given, intervals: Given) -> Given:
    asked = {name: value for name, value in intervals.items() if name != "bootstrap"}
    return settings | ({"bootstrap": seeded(asked)} if intervals else {})


def with_reference(runner: Runner, settings: Given, held: Any) -> Given:
    """Put what --reference names where the library or the service looks for it."""
    settings = dict(settings)
    text = settings.pop("reference", None)
    listed = settings.get("models") or [settings.get("model", "ensemble")]
    models = [dict(each) if isinstance(each, Mapping) else {"name": each} for each in listed]
    kinds = [getattr(MODELS.get(str(each.get("name"))), "reference_kind", None) for each in models]
    takers = [(model, kind) for model, kind in zip(models, kinds, strict=True) if kind]
    if "models" in settings and "job" in kinds:
        return settings  # the backtest says why it cannot score that model
    if text is None:
        for model, kind in takers:
            if not (isinstance(runner, OnService) and model.get(f"reference_{kind}_id")):
                wanted = "the data of a group" if kind == "dataset" else groups.A_JOB
                raise InputError("reference", f"{model['name']} needs --reference: {wanted}.")
        return settings
    if not takers:
        raise InputError("reference", "Only li_lee and relative take --reference; leave it out.")
    if kinds == ["job"]:
        with unannounced():  # the fit inherits them
            reference = named_job(runner, text, "reference")
    else:
        reference = _group(runner, text, held)
    if isinstance(runner, InProcess):
        return settings | {"reference": reference}
    for model, kind in takers:
        model[f"reference_{kind}_id"] = reference.id if kind == "job" else reference["id"]
    return settings | ({"models": models} if "models" in settings else {"model": models[0]})


def make_fit(
    runner: Runner, data: Given, fit: Given, intervals: Given, query: Given | None = None
) -> Any:
    settings = with_intervals(fit, intervals)
    held, peers = read_datasets(runner, data, ONE_SEX)
    return runner.fit(held, with_reference(runner, settings, held) | peers, query)


def basis_from(runner: Runner, basis: Given) -> Any:
    return make_basis(runner, partial(named_job, runner), basis)


def make_valuation(runner: Runner, scheme: Given, data: Given, fit: Given, intervals: Given) -> Any:
    bases, others = scheme.pop("bases", None), scheme.pop("compare_with", None)
    if bases is not None:
        check_bases(bases)
        if (fit or intervals) and not data:
            flag = spelt(next(iter(fit | intervals)))
            raise InputError("bases", f"{flag} is for a fit, and no data are given for one.")
    for name in ("decimal", "labels"):
        if f"members_{name}" in scheme:
            scheme[name] = scheme.pop(f"members_{name}")
    _check_scheme(dict(scheme))
    step = runner if isinstance(runner, InProcess) else runner.for_a_step()
    fits: Any = {}
    with unannounced():  # the valuation repeats them, each with its sex
        if data or not bases:
            fits = _fit_the_sexes(step, data, with_intervals(fit, intervals), scheme.get("pairing"))
        if bases:
            fits = with_bases(step, partial(named_job, runner), bases, fits)
    if isinstance(others, dict):
        scheme["compare_with"] = {
            key: named_job(runner, str(text), "compare_with") for key, text in others.items()
        }
    elif others is not None:
        sexes = [key.rpartition(".")[2] for key in fits] if isinstance(fits, dict) else SEXES
        scheme["compare_with"] = dict.fromkeys(sexes, named_job(runner, others, "compare_with"))
    return runner.value_scheme(fits, scheme)


def _one_or_all(runner: Runner, result: Given, **given: Given) -> Any:
    fitted = make_fit(runner, **given)
    return runner.population(fitted, result["population"]) if result else fitted


def _group(runner: Runner, text: str, held: Any) -> Any:
    """Files that hold several sexes give the one that is fitted."""
    try:
        fields = dataset_fields(name_or_json(text))
    except ValueError as form:
        raise InputError("reference", f"Give --reference as {form}.") from None
    is_one = not isinstance(held, dict) or isinstance(held.get("id"), str)
    sexes = {runner.sex(each) for each in ([held] if is_one else held.values())}
    sex = sexes.pop() if len(sexes) == 1 else "total"
    return read_for_sexes(runner, fields, [sex], "reference")[0]


def _check_scheme(scheme: Given) -> None:
    """A mistake in the list or the basis should not wait for two fits."""
    members = scheme.pop("members")
    for_file = {name: scheme.pop(name) for name in MemberFileOptions.model_fields if name in scheme}
    validated(SchemeSettings, scheme)
    with within(None, MEMBER_TERMS):
        read_members(members.read_bytes(), validated(MemberFileOptions, for_file))


def _fit_the_sexes(runner: Runner, data: Given, settings: Given, pairing: str | None) -> Any:
    """One joint fit, unless `--sex` asks for one table, or `--pairing` for two separate fits."""
    is_apart = pairing in ("rank", "independent")
    if is_apart and "populations" in data:
        raise InputError("pairing", "--populations are fitted together; leave --pairing out.")
    data = data if "populations" in data else {"sex": BOTH} | data
    held, peers = read_datasets(runner, data, SCHEME_OF_ONE_SEX)
    settings = with_reference(runner, settings, held)
    if is_apart and data["sex"] == BOTH:
        return {sex: runner.fit(each, settings | peers) for sex, each in held.items()}
    fitted = runner.fit(held, settings | peers)
    if "populations" in data or data["sex"] == BOTH:
        return fitted
    return dict.fromkeys(SEXES if data["sex"] == "total" else [data["sex"]], fitted)


STEPS: dict[str, tuple[Any, dict[str, Any]]] = {
    "fit": (_one_or_all, {**groups.FIT_GROUPS, "result": POPULATION}),
    "basis": (basis_from, groups.BASIS_GROUPS),
    "value-scheme": (make_valuation, groups.SCHEME_GROUPS),
}
"""The commands that can stand for a job: what makes each, and its flags."""
