"""Resolve a fit's settings against its data, and refuse what is known to fail. It fits nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cohortlife.data.regions import regions
from cohortlife.data.screening import find_flaws
from cohortlife.data.screening.wording import WORDINGS
from cohortlife.data.surface import Surface, Window
from cohortlife.data.treatment import Shocks, Treatment
from cohortlife.errors import InputError, Notice, about_population, spans
from cohortlife.fits.common_grid import check_datasets, common_window, on_one_grid
from cohortlife.fits.long_term import resolve_long_term
from cohortlife.fits.plan import FitSettings, JointPlan, Plan, agreed_settings
from cohortlife.fits.treating import TreatedData, resolved_treatment
from cohortlife.options import FIRST_YEAR
from cohortlife.tables.closure import resolve_closure
from cohortlife.tables.projected import ProjectedRates

MOST_ADDED_COHORTS = 150


def plan_fit(
    populations: Mapping[str, Surface],
    asked: FitSettings,
    *,
    peers: Sequence[Surface] = (),
    group: Surface | None = None,
    baselines: Mapping[str, ProjectedRates] | None = None,
) -> JointPlan:
    """`group`, or a baseline for each population, is the model's reference."""
    check_datasets(populations, peers, asked.model)
    treatment, shared = _with_defaults(asked), common_window(populations, asked)
    observed = {}
    for name, data in populations.items():
        with about_population(name):
            observed[name] = _cells_in_use(data, shared, asked, treatment)
    observed = on_one_grid(observed)
    plans = {
        name: Plan(asked.model_copy(update=dict(own)), surface, group, (baselines or {}).get(name))
        for (name, surface), own in zip(
            observed.items(), _treatments(treatment, [*observed.values()]), strict=True
        )
    }
    first = next(iter(observed.values()))
    _check_last_cohort(asked, int(first.cohorts[-1]))
    treated = [_peer(each, at, int(first.years[-1]), treatment) for at, each in enumerate(peers)]
    asked.model.check_together(JointPlan(asked, plans, treated).problem)
    for name, plan in plans.items():
        with about_population(name):
            plans[name] = _with_closure_and_ranges(plan)
    own = [dict(plan.settings) for plan in plans.values()]
    agreed = agreed_settings(dict(asked) | dict(treatment), own)
    return JointPlan(asked.model_copy(update=agreed), plans, treated)


def _cells_in_use(
    data: Surface, shared: Window, asked: FitSettings, treatment: Treatment
) -> Surface:
    observed = _with_year_weights(data.restrict(shared), asked, treatment)
    observed = _with_flaws(_in_default_ranges(observed, asked), data)
    unused = _unused_years(data, shared, asked)
    observed = replace(observed, warnings=(*observed.warnings, *unused))
    return _without_ages_set_aside(TreatedData(observed, resolved_treatment(treatment, observed)))


def _treatments(asked: Treatment, surfaces: Sequence[Surface]) -> list[Treatment]:
    """A shock that is detected in one sex of a region is a shock for both."""
    treatments = [resolved_treatment(asked, surface) for surface in surfaces]
    for positions in regions(surfaces) if asked.shocks and len(surfaces) > 1 else ():
        found = [shocks for at in positions if (shocks := treatments[at].shocks)]
        years = tuple(sorted({int(year) for shocks in found for year in shocks.years}))
        for at in positions:
            shocks = found[0].model_copy(update={"years": years})
            treatments[at] = treatments[at].model_copy(update={"shocks": shocks})
    return treatments


def _peer(data: Surface, position: int, last_year: int, treatment: Treatment) -> Surface:
    """Its years up to the fit's last, with its own shocks and flaws treated as the fit's are."""
    if data.years[0] > last_year:
        raise InputError(
            f"peers.{position}",
            f"peers.{position} starts in {data.years[0]}, and a fit uses no year after its own "
            f"last, {last_year}. Leave it out.",
        )
    known = _with_flaws(data.restrict(Window(years=(FIRST_YEAR, last_year))), data)
    own = treatment.model_copy(update={"dispersion": treatment.dispersion and "estimate"})
    return TreatedData(known, resolved_treatment(own, known)).for_the_trend


def _with_closure_and_ranges(plan: Plan) -> Plan:
    model, observed = plan.settings.model, plan.observed
    closure = resolve_closure(
        plan.settings.closure,
        plan.surface,
        has_own_tail=model.has_own_tail,
        pools_ages=model.pools_ages,
    )
    chosen = {**dict(observed.window), "closure": closure, "year_weights": observed.year_weights}
    chosen["long_term"] = resolve_long_term(plan.settings.long_term, observed)
    return replace(plan, settings=plan.settings.model_copy(update=chosen))


def _with_defaults(asked: FitSettings) -> Treatment:
    """The model's own treatment where the caller gave none. Year weights replace its detection."""
    default = asked.model.default_treatment()
    if default.shocks and asked.year_weights:
        default = default.model_copy(update={"shocks": Shocks(years=())})
    given = {name: getattr(asked, name) for name in Treatment.model_fields}
    return default.model_copy(update={k: v for k, v in given.items() if v is not None})


def _with_flaws(observed: Surface, data: Surface) -> Surface:
    """Keep the flaws that touch the cells in use. The fit itself will warn of them."""
    if (flaws := observed.flaws) is None:
        flaws = find_flaws(data.restrict(Window(years=(FIRST_YEAR, int(observed.years[-1])))))
    grid = observed.ages, observed.cohorts
    return replace(
        observed,
        flaws=tuple(flaw for flaw in flaws if (flaw.cells(*grid) & observed.observed).any()),
        warnings=tuple(notice for notice in observed.warnings if notice.code not in WORDINGS),
    )


def _without_ages_set_aside(data: TreatedData) -> Surface:
    """Narrow the ages if a repair left the first or the last with no cell."""
    surface = data.for_the_trend
    if not (surface.weights * surface.deaths).any():
        raise InputError(
            "shocks" if data.shock_ages else "flaws",
            "No deaths are left to fit once shocks and flaws are set aside. Widen the ranges, give "
            'fewer years in `shocks`, or set `flaws` to "keep".',
        )
    ages = surface.ages[data.repaired.observed.any(axis=1)]
    narrowed = data.observed.restrict(Window(ages=(int(ages[0]), int(ages[-1]))))
    return replace(narrowed, flaws=data.observed.flaws)


def _unused_years(data: Surface, shared: Window, asked: FitSettings) -> list[Notice]:
    if shared.years is None or shared.years[1] >= data.years[-1]:
        return []
    cause = "another population lacks. Give populations that end in the same year to use them."
    if asked.years and asked.years[1] == shared.years[1]:
        cause = (
            "`years` leaves out. If these are the settings of an earlier fit, leave out `years` "
            "and `cohorts`."
        )
    unused = spans(range(shared.years[1] + 1, data.years[-1] + 1))
    return [Notice("later_years_unused", f"The data also hold {unused}, which {cause}")]


def _in_default_ranges(surface: Surface, asked: FitSettings) -> Surface:
    """Let the model narrow the ranges that the caller left open."""
    open_axes = [] if asked.ages else ["ages"]
    open_axes += [] if asked.cohorts or asked.years else ["cohorts", "years"]
    if not open_axes:
        return surface
    default = asked.model.default_window(surface)
    return surface.restrict(Window(**{axis: getattr(default, axis) for axis in open_axes}))


def _with_year_weights(surface: Surface, asked: FitSettings, treatment: Treatment) -> Surface:
    surface = replace(surface, year_weights=asked.year_weights)
    if not (surface.weights * surface.deaths).any():
        location = "year_weights" if surface.deaths.any() else "ages"
        raise InputError(location, "The cells with weight hold no deaths; widen the ranges.")
    if asked.year_weights or treatment.shocks:
        return surface
    if not (weights := asked.model.default_year_weights(surface)):
        return surface
    notice = Notice(
        "shock_set_aside",
        f"Mortality in {spans(weights)} is well above the trend before it. The forecast takes that "
        "for a passing shock, and gives it no weight. To judge otherwise, give `shocks`.",
    )
    return replace(surface, year_weights=weights, warnings=(*surface.warnings, notice))


def _check_last_cohort(asked: FitSettings, last_with_data: int) -> None:
    added = (asked.last_cohort or 0) - last_with_data
    if added > 0 and not asked.model.forecasts_cohorts:
        raise InputError(
            "last_cohort",
            f"{asked.model.name} completes only cohorts that have data, here up to "
            f"{last_with_data}. Leave last_cohort out, or choose a model that forecasts cohorts.",
        )
    if added > MOST_ADDED_COHORTS:
        latest = last_with_data + MOST_ADDED_COHORTS
        raise InputError("last_cohort", f"With these data, last_cohort can be at most {latest}.")
