"""A declared model's likelihood: its constraints, where its search begins, and its maximum."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.models.base import State, nested, within
from cohortlife.models.period.structure import LikelihoodCells, Structure, keeping_caches
from cohortlife.numerics.bilinear import BilinearProblem, BilinearSolution
from cohortlife.numerics.families import Binomial, NegativeBinomial, Poisson
from cohortlife.numerics.predictor import Predictor, Vectors
from cohortlife.numerics.schur import orthonormal
from cohortlife.numerics.splines import difference_penalty
from cohortlife.numerics.warm_start import WarmStart

ROUNDS, ITERATIONS_IN_A_ROUND = 8, 25
SETTLING_ROUNDS, SETTLED_DEVIANCE = 30, 1e-3
SPARSE_DEATHS = 20
# At an age with a handful of deaths the likelihood may have no maximum in beta. There it gets a
# normal prior with this deviation: in typical betas, or for a linear trend in log rate per year.
SPARSE_PATTERN_DEVIATION, SPARSE_TREND_DEVIATION = 2.0, 0.04


@dataclass(frozen=True, eq=False)
class PeriodLikelihood:
    structure: Structure
    cells: LikelihoodCells
    sparse_ages: Mask
    smoothing: float = 0.0
    """The weight of the second-difference penalty on each beta, taken at unit length."""
    dispersion: float = 0.0
    """Above zero, deaths are negative binomial."""
    cohort_precision: float = 0.0
    """Above zero, each cohort effect has a normal prior around zero with this precision."""
    effect_smoothing: Mapping[str, float] = field(default_factory=dict)
    """The weights of second-difference penalties on any of alpha, kappa and gamma."""
    age_dispersions: Floats | None = None
    """A negative binomial dispersion for each age, in place of `dispersion`."""
    scale: float | None = None
    """The variance of deaths over their mean, in a quasi-likelihood."""
    warm: tuple[State, WarmStart] | None = None
    """A start that many refits share, and the solver that is set up for it."""

    @classmethod
    def of(cls, structure: Structure, cells: LikelihoodCells, start: State | None = None) -> Self:
        if start is None:
            return cls(structure, cells, cells.deaths_by_age < SPARSE_DEATHS)
        return replace(
            cls(structure, cells, start["sparse_ages"], *start["settings"].tolist()),
            effect_smoothing={k: float(v) for k, v in within("smoothing", start).items()},
            age_dispersions=start.get("age_dispersions"),
            scale=float(start["pearson_scale"]) if "pearson_scale" in start else None,
        )

    def state(self) -> State:
        variances = {
            "common_dispersion": self.dispersion or None,
            "age_dispersions": self.age_dispersions,
            "pearson_scale": self.scale,
        }
        return {
            **{name: np.array(value) for name, value in variances.items() if value is not None},
            **nested("smoothing", {k: np.array(v) for k, v in self.effect_smoothing.items()}),
            "fitted_cohorts": self.cells.cohorts,
            "sparse_ages": self.sparse_ages,
            "settings": np.array([self.smoothing, self.dispersion, self.cohort_precision]),
        }

    def with_warm_start(self, start: State) -> Self:
        """A copy that has factorised the Hessian at `start`, for many refits from there."""
        vectors = self.orthonormal(self._constrained(start))
        return keeping_caches(self, warm=(start, WarmStart(self._problem(vectors), vectors)))

    def with_deaths(self, deaths: Floats) -> Self:
        """A copy for other (age, year) deaths, which must support the same years and cohorts."""
        other = keeping_caches(self, but=["family"], cells=self.cells.with_deaths(deaths))
        if isinstance(self.family, Poisson):
            vars(other)["family"] = self.family.with_deaths(deaths)
        return other

    def with_structure(self, structure: Structure) -> Self:
        """Another model's likelihood on the same cells."""
        return replace(self, structure=structure)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.cells.grid, self.structure.terms)

    @cached_property
    def family(self) -> Poisson | Binomial | NegativeBinomial:
        data = self.cells.view.deaths, self.cells.view.exposures, self.cells.weights
        if self.structure.link == "logit":
            return Binomial(*data)
        if self.age_dispersions is not None:
            return NegativeBinomial(*data, self.age_dispersions[:, None])
        return NegativeBinomial(*data, self.dispersion) if self.dispersion else Poisson(*data)

    def _problem(self, vectors: Vectors) -> BilinearProblem:
        """The problem in which each age pattern keeps its inner products with those of `vectors`.

        That fixes the scale and mix of the patterns, which the likelihood leaves open.
        """
        constraints = dict(self._moments)
        if betas := [beta for beta, _ in self.structure.products]:
            constraints |= dict.fromkeys(betas, np.array([vectors[beta] for beta in betas]))
        if (term := self.structure.cohort_term) and isinstance(term.age, str):
            constraints[term.age] = vectors[term.age][None]
        return BilinearProblem(self.predictor, self.family, constraints, self._penalties)

    def maximise(self, start: Vectors) -> BilinearSolution:
        """The maximum, which is the same from any start nearby.

        A penalty on beta depends on the age patterns that fix its scale. So a penalised search is
        repeated with the patterns that it found, until the deviance settles.
        """
        estimate = self._search_from(start)
        if not (self.structure.products and self._penalties):
            return estimate
        for _ in range(SETTLING_ROUNDS):
            if not estimate.converged:
                break
            before, estimate = estimate, self._search_from(estimate.vectors)
            change = self.deviance(estimate.vectors) - self.deviance(before.vectors)
            if abs(change) < SETTLED_DEVIANCE:
                break
        return estimate

    def _search_from(self, start: Vectors) -> BilinearSolution:
        """Search from `start` in rounds, each of which fixes the age patterns' scales afresh."""
        if self.warm is not None and start is self.warm[0]:
            estimate = self.warm[1].solve(self.family, ITERATIONS_IN_A_ROUND)
            if estimate.converged:
                return estimate
        vectors = self._constrained(start)
        for _ in range(ROUNDS):
            vectors = self.orthonormal(vectors)
            estimate = self._problem(vectors).solve(vectors, ITERATIONS_IN_A_ROUND)
            vectors = estimate.vectors
            if estimate.converged:
                break
        return estimate

    def deviance(self, vectors: Vectors) -> float:
        return self.family.deviance(self.predictor.evaluate(vectors))

    def effective_dimension(self, vectors: Vectors) -> float:
        vectors = self.orthonormal(vectors)
        return self._problem(vectors).effective_dimension(vectors)

    def index_precisions(self, vectors: Vectors) -> Floats:
        """The information on each (period index, year), with all other parameters held."""
        information = self.family.derivatives(self.predictor.evaluate(vectors))[1]
        return self.structure.patterns(vectors, len(information)).T ** 2 @ information

    def orthonormal(self, vectors: Vectors) -> Vectors:
        """The same rates from age patterns of unit length, with several made orthogonal."""
        rotated, products = dict(vectors), self.structure.products
        if len(products) > 1:
            betas, kappas = (
                np.array([vectors[n] for n in names]) for names in zip(*products, strict=True)
            )
            basis, mix = np.linalg.qr(betas.T)
            rotation = np.linalg.svd(mix @ kappas, full_matrices=False)[0]
            # Each keeps its direction, so that refits can be compared.
            rotation = rotation * np.where((basis @ rotation * betas.T).sum(axis=0) < 0, -1, 1)
            for (beta, kappa), direction in zip(products, rotation.T, strict=True):
                rotated[beta], rotated[kappa] = basis @ direction, direction @ mix @ kappas
        for term in self.structure.terms:
            if isinstance(term.age, str) and isinstance(term.index, str):
                length = np.linalg.norm(rotated[term.age])
                rotated[term.age] = rotated[term.age] / length
                rotated[term.index] = rotated[term.index] * length
        return rotated

    def conventional(self, vectors: Vectors) -> Vectors:
        """The same rates, with beta summing to 1 and a cohort term's age pattern averaging 1.

        Later components keep unit length, since their sums can be near zero.
        """
        scaled, structure = dict(self.orthonormal(vectors)), self.structure
        sizes = [(beta, kappa, scaled[beta].sum()) for beta, kappa in structure.products[:1]]
        if (term := structure.cohort_term) and isinstance(term.age, str):
            sizes.append((term.age, "gamma", scaled[term.age].mean()))
        for pattern, index, size in sizes:
            scaled[pattern], scaled[index] = scaled[pattern] / size, scaled[index] * size
        return scaled

    def first_guess(self) -> Vectors:
        """Each age's pooled rate, and the leading singular vectors of the residual log rates."""
        cells, structure = self.cells, self.structure
        deaths, exposures = cells.weights * cells.view.deaths, cells.weights * cells.view.exposures
        guess = self.predictor.unpack(np.zeros(self.predictor.size))
        pooled = (cells.deaths_by_age + 0.5) / (exposures.sum(axis=1) + 1)
        if "alpha" not in guess:
            return {**guess, **self._pooled_curve(pooled)}
        guess["alpha"] = np.log(pooled)
        if structure.products:
            # Half a death on each side pulls a cell with few deaths towards its age's pooled rate.
            residuals = np.log((deaths + 0.5) / (exposures * pooled[:, None] + 0.5))
            kappas = np.linalg.eigh(residuals.T * np.sqrt(cells.deaths_by_age) @ residuals)[1].T[
                ::-1
            ]
            for (beta, kappa), values in zip(structure.products, kappas, strict=False):
                guess[beta], guess[kappa] = residuals @ values + 1e-6, values
        return guess

    def _pooled_curve(self, pooled: Floats) -> Vectors:
        """Indices that give every year the curve of the fixed age patterns nearest these rates."""
        roots, names = np.sqrt(self.cells.deaths_by_age), self.structure.period_names
        patterns = roots[:, None] * self.structure.patterns({}, len(roots))
        levels = np.linalg.lstsq(patterns, roots * np.log(pooled))[0]
        return dict(zip(names, np.outer(levels, np.ones(len(self.cells.view.years))), strict=True))

    def _constrained(self, vectors: Vectors) -> Vectors:
        """The nearest indices that meet the constraints. The solver then keeps them there."""
        met = {
            name: vectors[name] - rows @ vectors[name] @ rows
            for name, rows in self._moments.items()
        }
        return {name: met.get(name, vectors[name]) for name in self.predictor.places}

    @cached_property
    def _moments(self) -> dict[str, Floats]:
        """For each index, the rows to which it must be orthogonal to be identified."""
        structure, cells = self.structure, self.cells
        years = _powers(cells.year_weights > 0, structure.period_moments)
        moments = dict.fromkeys(structure.period_names, years)
        if structure.cohort_term:
            moments["gamma"] = _powers(cells.cohorts, structure.cohort_moments)
        return moments

    @cached_property
    def _penalties(self) -> dict[str, Floats]:
        ages, penalties = self.cells.view.ages, {}
        for name, weight in self.effect_smoothing.items():
            axis = self.predictor.axes[name]
            size, has_infants = self.cells.grid.sizes[axis], axis == "age" and ages[0] == 0
            penalties[name] = weight * difference_penalty(size, skip_first=has_infants)
        if self.cohort_precision:
            penalties["gamma"] = np.diag(self.cohort_precision * self.cells.cohorts)
        if not (self.smoothing or self.sparse_ages.any()):
            return penalties
        roughness = self.smoothing * difference_penalty(len(ages), skip_first=ages[0] == 0)
        for term in self.structure.terms:
            if isinstance(term.age, str) and term.age != "alpha":
                typical = SPARSE_PATTERN_DEVIATION / np.sqrt(len(ages))
                deviation = typical if isinstance(term.index, str) else SPARSE_TREND_DEVIATION
                penalties[term.age] = roughness + np.diag(self.sparse_ages / deviation**2)
        return penalties


def _powers(estimated: Mask, count: int) -> Floats:
    """Orthonormal rows that span the first powers of time, over the estimated times only."""
    return _powers_once(estimated.tobytes(), count)


@lru_cache(maxsize=8)  # every refit of a bootstrap asks for the same ones
def _powers_once(mask: bytes, count: int) -> Floats:
    estimated = np.frombuffer(mask, bool)
    times = np.arange(len(estimated)) / len(estimated) - 0.5
    return orthonormal(times[:, None] ** np.arange(count) * estimated[:, None]).T * estimated
