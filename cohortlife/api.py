"""The entry points: read data, fit a model, backtest models, and value a scheme.

Their settings have the names and the meanings of the HTTP API's fields, and give the same numbers.
Each imports its own machinery when it is called, so that a program loads only what it uses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from cohortlife.data.surface import Layout, Sex, Surface
from cohortlife.errors import InputError, announce
from cohortlife.files.paths import File, content_of
from cohortlife.options import from_arguments, refusing_unknown_settings
from cohortlife.parallel import Workers, check_workers, on_one_thread

if TYPE_CHECKING:
    from cohortlife.backtests.scores import Backtest
    from cohortlife.bases.result import Basis
    from cohortlife.data.absence import Absent
    from cohortlife.data.assembly import ExposureType
    from cohortlife.data.layouts.settings import Dash
    from cohortlife.data.records.settings import Weight
    from cohortlife.files.dates import DateOrder
    from cohortlife.files.numbers import DecimalMark
    from cohortlife.joint_projection import JointProjection
    from cohortlife.projection import Projection
    from cohortlife.tables.annuities import Timing
    from cohortlife.valuation.life_rates import RatesByPopulation
    from cohortlife.valuation.scheme.result import Valuation
    from cohortlife.valuation.scheme.settings import ScenarioPairing, SchemeSex

NamedModel = str | Mapping[str, Any]
Range = Sequence[int] | None


@on_one_thread
@refusing_unknown_settings
def read(
    table: File | None = None,
    *,
    deaths: File | None = None,
    exposures: File | None = None,
    rates: File | None = None,
    records: File | None = None,
    sex: Sex | None = None,
    region: str | None = None,
    layout: Layout | None = None,
    exposure_type: ExposureType | None = None,
    deaths_sheet: str | None = None,
    exposures_sheet: str | None = None,
    deaths_column: str | None = None,
    exposures_column: str | None = None,
    decimal: DecimalMark | None = None,
    dash: Dash | None = None,
    absent: Absent | None = None,
    rates_per: float | None = None,
    select: Mapping[str, str | list[str]] | None = None,
    labels: Mapping[str, str] | None = None,
    study_start: date | str | None = None,
    study_end: date | str | None = None,
    weight: Weight | None = None,
    records_sheet: str | None = None,
    date_order: DateOrder | None = None,
    two_digit_years_from: int | None = None,
) -> Surface:
    r"""Read one population's deaths and exposures from files, as they were saved.

    Each file is a path, its bytes, or a DataFrame. Most need no setting but `sex`, and a refusal
    names any other that would settle it.

    Args:
        table: One file that holds both deaths and exposures.
        deaths: Deaths, to go with `exposures`.
        exposures: Person-years, or the populations that `exposure_type` names.
        rates: Central death rates, in place of `deaths`.
        records: A row for each life, with its dates, in place of all the files above.
        sex: The sex to read, where a file holds more than one.
        region: Such as a country, if no Human Mortality Database title gives it. In a fit of
            several, populations that share one are its sexes.
        layout: Whether the years are calendar years ("period") or years of birth ("cohort").
        exposure_type: "central", "initial" or "january_population", if the file does not say.
        deaths_sheet: The sheet that holds the deaths or rates.
        exposures_sheet: The sheet that holds the exposures.
        deaths_column: The heading of the deaths or rates in a long table.
        exposures_column: The heading of the exposures in a long table.
        decimal: The decimal mark, for numbers such as 1,234 that can be read both ways.
        dash: Whether a lone dash is "missing" or "zero".
        absent: Whether a cell with exposure and no row of deaths is "zero" or "missing".
        rates_per: The person-years that the rates are given for, such as 1000.
        select: The value to read of each other dimension, such as `{"GEO": "Canada"}`. A list adds
            up those values, and "*" all of them.
        labels: What labels mean, such as `{"Newborn": "0", "9": "unknown"}`.
        study_start: The first day on which `records` count.
        study_end: The last.
        weight: Whether records count as "lives" (the default), or by their pensions as "amounts".
        records_sheet: The sheet that holds the records.
        date_order: "dmy", "mdy" or "ymd", for records with dates such as 01/02/1960.
        two_digit_years_from: The first of the hundred years that two digits stand for.

    Example:
        >>> text = b"year,age,deaths,exposure\n2020,70,19,908\n2020,71,23,877\n"
        >>> cohortlife.read(text, sex="female").cells().deaths.tolist()
        [19.0, 23.0]
    """
    from cohortlife.data.reading import read_dataset
    from cohortlife.data.records.settings import DatasetOptions

    options = from_arguments(DatasetOptions, locals())
    files = {
        "table": table,
        "deaths": deaths,
        "exposures": exposures,
        "rates": rates,
        "records": records,
    }
    contents = {name: content_of(file, name) for name, file in files.items() if file is not None}
    surface = read_dataset(contents, options).surface
    announce(surface.warnings)
    return surface


@on_one_thread
@refusing_unknown_settings
def fit(
    data: Surface | Mapping[str, Surface],
    model: NamedModel = "ensemble",
    *,
    peers: Sequence[Surface] = (),
    ages: Range = None,
    cohorts: Range = None,
    years: Range = None,
    year_weights: Mapping[int, float] | None = None,
    shocks: Mapping[str, Any] | None = None,
    flaws: Literal["repair", "keep"] | None = None,
    dispersion: float | Literal["estimate"] | None = None,
    last_cohort: int | None = None,
    closure: Mapping[str, Any] | None = None,
    long_term: Mapping[str, Any] | None = None,
    bootstrap: Mapping[str, Any] | None = None,
    reference: Surface | Projection | JointProjection | Basis | None = None,
    progress: Callable[[float], None] | None = None,
    workers: Workers = 1,
) -> Any:
    """Fit a model, and complete the life table of every cohort in the data.

    It returns a `Projection`; or, for several populations, a `JointProjection` of one for each.

    Args:
        data: Deaths and exposures, from `read` or `from_matrices`; or several, by their names.
        peers: Other populations, which inform the fit and get no tables.
        model: A name, or a name with options: `{"name": "lee_carter", "components": 2}`.
        ages: The first and last age to fit. Left out, the model chooses.
        cohorts: The first and last year of birth to fit.
        years: The first and last calendar year to fit.
        year_weights: A weight from 0 to 1 for the cells of some years; the others have 1.
        shocks: The `years` whose excess is kept out of the trend, and the `half_life` with which
            it fades. The default model detects them.
        flaws: Whether to "repair" the flaws that screening found, as the default model does, or
            to "keep" them.
        dispersion: The variance of deaths over their mean, or "estimate", for amounts of money.
        last_cohort: Complete cohorts up to this one, even if they have no data yet.
        closure: How tables go on past the fitted ages: `method`, `max_age` and `from_age`.
        long_term: A `rate` of improvement that takes over from the model's trend, such as
            `{"rate": 0.015}`.
        bootstrap: The arguments of `Projection.bootstrap`, so that tables have intervals.
        reference: The group's data for `li_lee`, or the fit or basis that `relative` adjusts.
        progress: Called with the share of the bootstrap that is done.
        workers: As in `Projection.bootstrap`.

    Example:
        >>> projection = cohortlife.fit(cohortlife.example(), "lee_carter", ages=(55, 95))
        >>> projection.settings["ages"], projection.diagnostics["converged"]
        ([55, 95], True)
    """
    from cohortlife.fits.bootstrap import BootstrapSetting
    from cohortlife.fits.datasets import baselines_for, named_surfaces
    from cohortlife.fits.joint import estimate
    from cohortlife.fits.plan import FitSettings
    from cohortlife.fits.planning import plan_fit
    from cohortlife.joint_projection import JointProjection, joint_projection
    from cohortlife.projected_tables import ProjectedTables, bootstrap_behind, rates_by_population
    from cohortlife.tables.populations import UNNAMED

    check_workers(workers)
    populations = named_surfaces(data, peers)
    asked = from_arguments(FitSettings, locals() | {"model": _with_options(model)})
    wanted = from_arguments(BootstrapSetting, locals()).bootstrap
    if reference is not None and not asked.model.reference_kind:
        raise InputError("reference", f"{asked.model.name} takes no reference; leave it out.")
    group, baselines = reference if isinstance(reference, Surface) else None, None
    if isinstance(reference, ProjectedTables | JointProjection):
        baselines = baselines_for(populations, rates_by_population(reference, "reference"))
        wanted = wanted or bootstrap_behind(reference)
    plan = plan_fit(populations, asked, peers=peers or (), group=group, baselines=baselines)
    if wanted:
        wanted.check(plan)
    result = joint_projection(estimate(plan))
    announce(result.warnings)
    if wanted:
        result = result.bootstrap(progress=progress, workers=workers, **dict(wanted))
    return result.get(UNNAMED, result)


@on_one_thread
@refusing_unknown_settings
def backtest(
    data: Surface | Mapping[str, Surface],
    models: NamedModel | Iterable[NamedModel] = "ensemble",
    *,
    peers: Sequence[Surface] = (),
    origins: Sequence[int] | None = None,
    horizon: int = 10,
    ages: Range = None,
    cohorts: Range = None,
    years: Range = None,
    year_weights: Mapping[int, float] | None = None,
    shocks: Mapping[str, Any] | None = None,
    flaws: Literal["repair", "keep"] | None = None,
    dispersion: float | Literal["estimate"] | None = None,
    closure: Mapping[str, Any] | None = None,
    bootstrap: Mapping[str, Any] | None = None,
    annuity_ages: Sequence[int] = (55, 65, 75),
    interest: float = 0.02,
    expectancy_age: int | None = None,
    reference: Surface | None = None,
    workers: Workers = 1,
) -> Backtest:
    """Refit models without the years after each origin, and score them on those years.

    Args:
        data: One population or several, as in `fit`.
        models: One model or several, each as in `fit`.
        peers: As in `fit`, for the models that take them.
        origins: The last year that each fit sees. Left out, `horizon` years before the data end.
        horizon: How many years after each origin to score.
        ages: The first and last age to fit and score.
        cohorts: The first and last year of birth to fit and score.
        years: The first and last calendar year to fit and score.
        year_weights: As in `fit`. A year of weight 0 is not scored.
        shocks: As in `fit`.
        flaws: As in `fit`. Each fit is screened on the years up to its origin.
        dispersion: As in `fit`.
        closure: As in `fit`.
        bootstrap: As in `fit`, so that intervals are scored too.
        annuity_ages: The ages, in the year after an origin, of the lives whose annuities count.
        interest: The yearly rate for those annuities.
        expectancy_age: Also score cohorts' life expectancy, Gini coefficient and distribution of
            deaths from this age.
        reference: The group's data for `li_lee`.
        workers: How many processes share the fits and their replicates, as in `fit`.

    Example:
        >>> result = cohortlife.backtest(cohortlife.example(), ["cbd", "lee_carter"], horizon=5)
        >>> result.scores().query("horizon == 5").model.tolist()
        ['cbd', 'lee_carter']
    """
    from cohortlife.backtests.design import BacktestSettings, design_backtest
    from cohortlife.backtests.forecasts import outcomes
    from cohortlife.backtests.scores import score
    from cohortlife.fits.datasets import named_surfaces

    check_workers(workers)
    populations = named_surfaces(data, peers)
    listed = [models] if isinstance(models, str | Mapping) else models
    asked = from_arguments(BacktestSettings, locals() | {"models": [*map(_with_options, listed)]})
    takers = [position for position, model in enumerate(asked.models) if model.reference_kind]
    if reference is not None and not takers:
        raise InputError("reference", "None of these models takes a reference; leave it out.")
    groups = dict.fromkeys(takers, reference) if isinstance(reference, Surface) else {}
    design = design_backtest(populations, asked, groups, peers or ())
    result = score(design, outcomes(design, workers))
    announce(result.warnings)
    return result


@on_one_thread
@refusing_unknown_settings
def value_scheme(
    members: File | Sequence[Mapping[str, Any]],
    projections: Mapping[str, Projection | Basis | JointProjection] | JointProjection,
    *,
    valuation_date: date | str,
    interest: float | Sequence[float],
    timing: Timing = "advance",
    frequency: int = 1,
    escalation: float = 0.0,
    deferment_escalation: float = 0.0,
    guarantee: float = 0.0,
    term: float | None = None,
    mortality_multiplier: float = 1.0,
    age_rating: int = 0,
    proportion_married: float | None = None,
    spouse_share: float | None = None,
    spouse_age_gap: float = 3.0,
    base_tables: Mapping[SchemeSex, Mapping[str, Any]] | None = None,
    pairing: ScenarioPairing = "rank",
    compare_with: Mapping[str, Projection | JointProjection] | JointProjection | None = None,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    two_digit_years_from: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Valuation:
    """Value the pensions of a list of members.

    Args:
        members: A path, a file's bytes, a DataFrame or a list of rows.
        projections: A fit for each sex among members and spouses: `{"female": ..., "male": ...}`.
            Or a joint fit that holds one population of each sex, whatever their names.
            A key may be narrower than a sex, as in "ill_health.male" or "GROUP.female".
        valuation_date: Each member is valued at their exact age on this day.
        interest: The yearly rate as a fraction, or spot rates for 1, 2, ... years.
        timing: Whether payments are in "advance" or in "arrears".
        frequency: Payments a year.
        escalation: The yearly rise of a pension in payment.
        deferment_escalation: Its yearly rise until the retirement age.
        guarantee: Years from the retirement age that are paid even after death.
        term: The most years of payment.
        mortality_multiplier: Scales qx: 0.9 is 90% of the table.
        age_rating: Years added to the age at which the table is read.
        proportion_married: The chance that a member with no spouse's details has a spouse.
        spouse_share: The part of the pension that such a spouse receives.
        spouse_age_gap: The years by which the man is the older, in such a couple.
        base_tables: By sex, the scheme's own `qx` at some `ages` in one `year`.
        pairing: How women's scenarios meet men's: by "rank", "independent" or by "index".
            Those of one joint fit always meet by index.
        compare_with: Like `projections`, with scenarios. `liability()` then gives the `percentile`
            of them in which this valuation was enough.
        sheet: The sheet that holds the members.
        decimal: The decimal mark of the member list.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/1960.
        two_digit_years_from: The first of the hundred years that two digits stand for.
        labels: What the list's own words for a status mean, such as {"P": "pensioner"}.

    Example:
        >>> women = cohortlife.fit(cohortlife.example(), "cbd")
        >>> member = dict(id=1, sex="female", birth_year=1955, pension=9000, retirement_age=65)
        >>> basis = {"valuation_date": "2025-12-31", "interest": 0.03}
        >>> cohortlife.value_scheme([member], {"female": women}, **basis).liability().group.tolist()
        ['total', 'female']
    """
    from cohortlife.data.members.reading import MemberFileOptions, read_members
    from cohortlife.valuation.scheme.comparison import check_compared
    from cohortlife.valuation.scheme.inputs import SchemeInputs
    from cohortlife.valuation.scheme.keys import require_groups
    from cohortlife.valuation.scheme.revaluation import with_inputs
    from cohortlife.valuation.scheme.settings import SchemeSettings

    options = from_arguments(MemberFileOptions, locals())
    asked = from_arguments(SchemeSettings, locals())
    by_sex = _scheme_rates(projections, "projections")
    others = None if compare_with is None else _scheme_rates(compare_with, "compare_with")
    source = content_of(members, "members") if isinstance(members, str | PathLike) else members
    inputs = SchemeInputs(read_members(source, options), by_sex, asked)
    require_groups(inputs.members, by_sex, "projections")
    require_groups(inputs.members, others or {}, "compare_with")
    valuation = with_inputs(check_compared(inputs, others).value(), inputs)
    announce(valuation.warnings)
    return valuation


def _scheme_rates(projections: object, location: str) -> dict[str, RatesByPopulation]:
    from cohortlife.joint_projection import JointProjection
    from cohortlife.projected_tables import ProjectedTables, rates_by_population
    from cohortlife.valuation.scheme.keys import is_key
    from cohortlife.valuation.scheme.settings import SEXES

    is_joint = isinstance(projections, JointProjection)
    fits: Any = dict.fromkeys(SEXES, projections) if is_joint else projections
    if not isinstance(fits, Mapping) or not all(
        is_key(key) and isinstance(each, ProjectedTables | JointProjection)
        for key, each in fits.items()
    ):
        narrower = "A key may also be a living status or a group, as in ill_health.male."
        raise InputError(location, f'Give {location} as {{"female": ..., "male": ...}}. {narrower}')
    return {sex: rates_by_population(each, location) for sex, each in fits.items()}


def _with_options(model: NamedModel) -> Mapping[str, Any]:
    return {"name": model} if isinstance(model, str) else model
