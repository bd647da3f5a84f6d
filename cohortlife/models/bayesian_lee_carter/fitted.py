"""Draws from the posterior, and the rates, futures and report that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Fitted, Parameter, Report, State
from cohortlife.models.bayesian_lee_carter.dynamics import Dynamics
from cohortlife.models.bayesian_lee_carter.sampler import CHAINS, WARM_UP, Chains
from cohortlife.models.period.base import YearView, short_history
from cohortlife.models.period.likelihood import SPARSE_DEATHS
from cohortlife.numerics.chains import mixing
from cohortlife.numerics.families import LARGEST_LOG_RATE

WELL_MIXED, CONVERGED, FEWEST_EFFECTIVE_DRAWS = 1.01, 1.05, 100
MOST_DRAWS_KEPT = 1000


@dataclass(frozen=True, eq=False)
class Draws:
    """One row for each draw, scaled so that beta sums to 1 and kappa to 0 over the years seen."""

    alpha: Floats
    beta: Floats
    kappa: Floats
    """In the years with weight."""
    kappa_drift: Floats
    kappa_sd: Floats
    beta_sd: Floats
    roots: Ints

    @classmethod
    def of(
        cls, chains: Chains, ages: int, dynamics: Sequence[Dynamics], rng: np.random.Generator
    ) -> Self:
        roots, scales = chains.roots.ravel(), chains.scales.reshape(-1, 2)
        a, b, k = np.split(chains.values.reshape(len(roots), -1), [ages, 2 * ages], axis=1)
        total, level = b.sum(axis=1, keepdims=True), k.mean(axis=1, keepdims=True)
        kappa, size = (k - level) * total, np.abs(total[:, 0])
        deviation = scales[:, 1] * size
        drift = deviation * rng.standard_normal(len(roots))
        for root in np.unique(roots):
            mean, error = dynamics[root].drift(kappa[roots == root])
            drift[roots == root] = mean + error * drift[roots == root]
        return cls(a + b * level, b / total, kappa, drift, deviation, scales[:, 0] / size, roots)

    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, rows: Ints | slice) -> Self:
        return type(self)(**{name: values[rows] for name, values in self.arrays().items()})

    def estimates(self, dynamics: Sequence[Dynamics]) -> dict[str, Floats]:
        """By their public names, with the root as a number if it is not fixed."""
        found = self.arrays()
        roots = np.array([each.root for each in dynamics])[found.pop("roots")]
        return found | ({"kappa_ar1": roots} if len(dynamics) > 1 else {})

    def indices(self, dynamics: Sequence[Dynamics], normals: Floats | None = None) -> Floats:
        """Kappa as (draw, year) to the horizon: as expected, or with errors from these normals."""
        whole = np.empty((len(self.roots), len(dynamics[0].weights)))
        for root in np.unique(self.roots):
            rows = self.roots == root
            whole[rows] = dynamics[root].expected(self.kappa[rows])
            if normals is not None:
                whole[rows] += self.kappa_sd[rows, None] * dynamics[root].errors(normals[rows])
        return whole


@dataclass(frozen=True, eq=False)
class PosteriorFit(Fitted):
    view: YearView
    dynamics: Sequence[Dynamics]
    draws: Draws
    """Those that futures start from."""
    summarised: Draws
    """Those whose means are the parameters: all that were sampled, or a replicate's one."""
    sampling: dict[str, Any]

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        draws = self.draws.take(rng.integers(len(self.draws.roots), size=paths))
        normals = rng.standard_normal((paths, len(self.view.all_years)))
        kappa = draws.indices(self.dynamics, normals)
        return rates_of(
            self.view, draws.alpha[:, :, None] + draws.beta[:, :, None] * kappa[:, None]
        )

    def state(self) -> State:
        return self.draws.arrays()

    def parameters(self) -> Sequence[Parameter]:
        view, estimates = self.view, self.summarised.estimates(self.dynamics)
        means = {name: values.mean(axis=0) for name, values in estimates.items()}
        kappa = self.summarised.indices(self.dynamics).mean(axis=0)[: len(view.years)]
        return [
            *(Parameter(name, means[name], "age", view.ages) for name in ("alpha", "beta")),
            Parameter("kappa", kappa, "year", view.years),
            *(Parameter(name, float(mean)) for name, mean in means.items() if mean.ndim == 0),
        ]

    def report(self) -> Report:
        choices = {"draws": len(self.summarised.roots) // CHAINS}
        return Report(self._dimension(), choices, self.sampling, tuple(self._warnings()))

    def _dimension(self) -> float:
        """The mean deviance, less that of the mean log rates (Spiegelhalter and others, 2002)."""
        draws, seen = self.draws, self.dynamics[0].seen
        exposures = (self.view.weights * self.view.exposures)[:, seen]
        dimension = 0.0
        for alpha, beta, exposure in zip(draws.alpha.T, draws.beta.T, exposures, strict=True):
            logs = (alpha[:, None] + beta[:, None] * draws.kappa)[:, exposure > 0]
            gaps = np.exp(logs).mean(axis=0) - np.exp(logs.mean(axis=0))
            dimension += 2 * gaps @ exposure[exposure > 0]
        return dimension

    def _warnings(self) -> Iterator[Notice]:
        view, r_hat, size = (
            self.view,
            self.sampling["r_hat"],
            self.sampling["effective_sample_size"],
        )
        if not has_mixed(self.sampling):
            yield Notice(
                "slow_mixing",
                f"The chains have not mixed well: R-hat reaches {r_hat:.3f}, where it should stay "
                f"under {WELL_MIXED}, and the smallest effective sample is {size:.0f}. Raise the "
                "model's `draws`, or add years or deaths.",
            )
        if (sparse := (view.weights * view.deaths).sum(axis=1) < SPARSE_DEATHS).any():
            yield Notice(
                "poorly_determined_ages",
                f"Ages {spans(view.ages[sparse])} have under {SPARSE_DEATHS} deaths each, so their "
                "levels are mostly noise, and their trends come from the other ages. If they "
                "matter, add years or choose a model that smooths over age.",
            )
        yield from short_history(view.year_weights)


def rates_of(view: YearView, log_rates: Floats) -> Floats:
    """From (..., age, year) log rates to (..., age, cohort) rates."""
    return np.exp(np.minimum(view.by_cohort(log_rates), LARGEST_LOG_RATE))


def has_mixed(sampling: dict[str, Any]) -> bool:
    enough = sampling["effective_sample_size"] >= FEWEST_EFFECTIVE_DRAWS
    return bool(sampling["r_hat"] < WELL_MIXED and enough)


def sampling_diagnostics(estimates: dict[str, Floats], acceptance: float) -> dict[str, Any]:
    """The worst R-hat and effective sample size, of each parameter and of all."""
    worst = {}
    for name, values in estimates.items():
        r_hats, sizes = mixing(values.reshape(CHAINS, len(values) // CHAINS, -1))
        worst[name] = {"r_hat": float(r_hats.max()), "effective_sample_size": float(sizes.min())}
    return {
        "r_hat": max(each["r_hat"] for each in worst.values()),
        "effective_sample_size": min(each["effective_sample_size"] for each in worst.values()),
        "mixing": [{"parameter": name, **each} for name, each in worst.items()],
        "chains": CHAINS,
        "warm_up": WARM_UP,
        "acceptance": acceptance,
    }
