"""What a caller asks of a backtest, and what each of its fits is allowed to see."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError, about_population
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.common_grid import check_datasets, common_window, on_one_grid
from cohortlife.fits.plan import DataSettings, FitSettings, JointPlan
from cohortlife.fits.planning import plan_fit
from cohortlife.fits.replicates import LARGEST_BATCH, in_batches
from cohortlife.models.ensemble import Ensemble
from cohortlife.models.registry import AnyModel
from cohortlife.options import FEW_FAULTS, FIRST_YEAR, OLDEST_AGE, Age, Year
from cohortlife.tables.closure import Closure

MOST_TRIALS = 200
# Scoring holds several copies of them, and must stay well inside a gigabyte.
MOST_RATES_IN_A_TRIAL = 10_000_000


class BacktestSettings(DataSettings):
    models: Annotated[
        tuple[AnyModel, ...], Field(min_length=1, max_length=MOST_TRIALS), FEW_FAULTS
    ] = (Ensemble(),)
    """The models to compare. One may appear twice, with different options."""
    origins: tuple[Year, ...] | None = Field(None, min_length=1, max_length=MOST_TRIALS)
    """The last year that each fit sees. Left out, it is `horizon` years before the data end."""
    horizon: int = Field(10, ge=1, le=OLDEST_AGE)
    """How many years after each origin to score, as far as the data reach."""
    closure: Closure = Closure()
    bootstrap: Bootstrap | None = None
    """Add scenarios, so that intervals are scored too."""
    annuity_ages: tuple[Age, ...] = Field((55, 65, 75), min_length=1, max_length=OLDEST_AGE + 1)
    """The ages, in the year after the origin, of the lives whose annuities and temporary life
    expectancies are scored."""
    interest: float = Field(0.02, ge=-0.5, le=1)
    """The yearly rate for the annuities, which pay 1 a year in arrears."""
    expectancy_age: Age | None = None
    """Also score the life expectancy, the Gini coefficient and the distribution of deaths from this
    age, in the cohorts that the hidden years complete."""


class Trial(NamedTuple):
    """One model, by its position in `models`, at one origin."""

    model: int
    origin: int


@dataclass(frozen=True, eq=False)
class Design:
    """A backtest with its origins resolved, and all the cells in its ranges."""

    settings: BacktestSettings
    populations: Mapping[str, Surface]
    """On one grid."""
    groups: Mapping[int, Surface]
    """The reference data of each model that needs some, by the model's position."""
    peers: Sequence[Surface] = ()
    """For the models that take peers."""

    @property
    def surface(self) -> Surface:
        """The first population's, whose ranges are those of all."""
        return next(iter(self.populations.values()))

    def only(self, population: str) -> Self:
        return replace(self, populations={population: self.populations[population]})

    @cached_property
    def labels(self) -> list[str]:
        """The models' names, numbered where one repeats: cbd, pspline#1, pspline#2."""
        names = [model.name for model in self.settings.models]
        counts = Counter(names)
        return [
            name if counts[name] == 1 else f"{name}#{names[: position + 1].count(name)}"
            for position, name in enumerate(names)
        ]

    @property
    def origins(self) -> tuple[int, ...]:
        return self.settings.origins or ()

    @property
    def trials(self) -> list[Trial]:
        return [Trial(model, year) for model in range(len(self.labels)) for year in self.origins]

    def horizon(self, origin: int) -> int:
        return min(self.settings.horizon, int(self.surface.years[-1]) - origin)

    def batches(self) -> list[range]:
        """Of each trial's replicates. Each batch repeats the central fit, so they are long."""
        bootstrap = self.settings.bootstrap
        return in_batches(bootstrap.replicates if bootstrap else 1, smallest=LARGEST_BATCH)

    def simulated_rates(self, origin: int) -> int:
        """How many rates the scenarios of one model hold in the years after an origin."""
        bootstrap = self.settings.bootstrap
        scenarios = bootstrap.replicates * bootstrap.paths if bootstrap else 0
        return scenarios * len(self.populations) * len(self.surface.ages) * self.horizon(origin)

    def plan(self, trial: Trial) -> JointPlan:
        """The fit as it would have been planned at the origin.

        The data are cut before anything is chosen, so no default can depend on a later cell.
        """
        past, group = Window(years=(FIRST_YEAR, trial.origin)), self.groups.get(trial.model)
        asked = FitSettings.model_construct(
            **{name: getattr(self.settings, name) for name in DataSettings.model_fields},
            model=self.settings.models[trial.model],
            closure=self.settings.closure,
        )
        known = {name: surface.restrict(past) for name, surface in self.populations.items()}
        peers = () if asked.model.populations == "one" else self.peers
        plan = plan_fit(known, asked, peers=peers, group=group and group.restrict(past))
        if self.settings.bootstrap:
            self.settings.bootstrap.check(plan)
        return plan


def design_backtest(
    populations: Mapping[str, Surface],
    asked: BacktestSettings,
    groups: Mapping[int, Surface],
    peers: Sequence[Surface] = (),
) -> Design:
    """Resolve the settings, or raise InputError if no score can come of them. It fits nothing."""
    _check_references(asked, groups)
    takers = [model for model in asked.models if model.populations != "one"]
    check_datasets(populations, peers, (takers or asked.models)[0])
    shared, inside = common_window(populations, asked), {}
    for name, data in populations.items():
        with about_population(name):
            inside[name] = replace(data.restrict(shared), year_weights=asked.year_weights)
    inside = on_one_grid(inside)
    surface = next(iter(inside.values()))
    resolved = {
        "origins": _origins(asked, surface),
        "annuity_ages": tuple(sorted(set(asked.annuity_ages))),
    }
    design = Design(asked.model_copy(update=resolved), inside, groups, peers)
    first, last = surface.ages[[0, -1]]
    if asked.expectancy_age is not None and not first <= asked.expectancy_age <= last:
        message = f"expectancy_age must be among the ages in use, {first}-{last}."
        raise InputError("expectancy_age", message)
    _check_size(design)
    _check_some_trial_can_run(design)
    return design


def _check_references(asked: BacktestSettings, groups: Mapping[int, Surface]) -> None:
    for position, model in enumerate(asked.models):
        if model.reference_kind == "job":
            raise InputError(
                f"models.{position}",
                f"{model.name} adjusts a finished fit, which has already seen the years that a "
                "backtest hides. Backtest the model of that fit, or li_lee.",
            )
        if model.reference_kind == "dataset" and position not in groups:
            raise InputError(
                f"models.{position}.reference_dataset_id",
                f"{model.name} needs the data of a group. Give reference_dataset_id, or from "
                "Python a Surface as `reference`.",
            )


def _origins(asked: BacktestSettings, surface: Surface) -> tuple[int, ...]:
    first, last = int(surface.years[0]), int(surface.years[-1])
    origins = sorted(set(asked.origins or [last - asked.horizon]))
    for origin in origins:
        if not first <= origin < last:
            raise InputError(
                "origins" if asked.origins else "horizon",
                f"The origin {origin} needs years up to it to fit and years after it to score, and "
                f"the cells in use cover {first}-{last}. Give `origins` inside those years.",
            )
        if not any(origin < year <= origin + asked.horizon for year in surface.weighted_years):
            raise InputError(
                "origins",
                f"No cell with weight lies within the horizon of the origin {origin}. Move the "
                "origin, lengthen `horizon`, or change year_weights.",
            )
    return tuple(origins)


def _check_size(design: Design) -> None:
    if (trials := len(design.trials)) > MOST_TRIALS:
        message = f"Models times origins is {trials}, above the limit of {MOST_TRIALS}. Split it."
        raise InputError("origins", message)
    if (rates := design.simulated_rates(design.origins[0])) > MOST_RATES_IN_A_TRIAL:
        raise InputError(
            "bootstrap",
            f"Scenarios times populations, ages and horizon is {rates:,}, above the limit of "
            f"{MOST_RATES_IN_A_TRIAL:,}. Ask for fewer scenarios or narrower `ages`.",
        )


def _check_some_trial_can_run(design: Design) -> None:
    # Latest origins first: they have the most data, so their refusal is the one to mend.
    refusals = []
    for trial in sorted(design.trials, key=lambda trial: -trial.origin):
        try:
            design.plan(trial)
        except InputError as error:
            refusals.append((trial, error))
        else:
            return
    trial, cause = refusals[0]
    location = cause.faults[0].location
    raise InputError(
        f"models.{trial.model}{location[5:]}" if location.startswith("model") else location,
        f"No model can be fitted at any origin. {design.labels[trial.model]} at {trial.origin}: "
        f"{cause}",
    )
