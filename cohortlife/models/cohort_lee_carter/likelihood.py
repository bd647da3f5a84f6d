"""The paper's penalised likelihood: its terms, its constraints and where its search begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.data.surface import Surface
from cohortlife.numerics.bilinear import BilinearProblem
from cohortlife.numerics.families import Poisson
from cohortlife.numerics.predictor import LexisGrid, Predictor, Term, Vectors
from cohortlife.numerics.splines import difference_penalty

COMPONENTS = (("beta", "kappa"), ("beta2", "kappa2"))
PILOT_LAMBDAS = (1e3, 1e6, 1e6)
PILOT_ROUNDS, PILOT_ITERATIONS = 12, 8
START_SWEEPS = 10
# The ridge on gamma, as a share of an average year's deaths. Without it gamma and kappa trade
# large, opposite trends that barely change the fit and ruin the forecast.
PERIOD_RIDGE = 0.03


@dataclass(frozen=True, eq=False)
class CohortLikelihood:
    """log m = alpha(x) + beta(x) kappa(c), with a second product and gamma(x + c) if asked for."""

    surface: Surface
    weights: Floats
    components: int
    period_effect: bool

    @cached_property
    def predictor(self) -> Predictor:
        products = [Term(beta, kappa, "cohort") for beta, kappa in self.products]
        period = [Term(index="gamma", along="year")] if self.period_effect else []
        return Predictor(
            LexisGrid(self.weights.shape, "cohort"), [Term("alpha"), *products, *period]
        )

    @property
    def products(self) -> tuple[tuple[str, str], ...]:
        return COMPONENTS[: self.components]

    @cached_property
    def family(self) -> Poisson:
        return Poisson(self.surface.deaths, self.surface.exposures, self.weights)

    @cached_property
    def fitted_cohorts(self) -> Mask:
        return self.weights.sum(axis=0) > 0

    @cached_property
    def fitted_years(self) -> Mask:
        """Over every year of the rectangle, the future included."""
        return self.predictor.grid.total(self.weights, "year") > 0

    @property
    def pilot_lambdas(self) -> Floats:
        return np.array(PILOT_LAMBDAS[: 1 + self.components])

    def penalised(self, lambdas: Floats, anchors: Floats) -> BilinearProblem:
        """The penalised problem, in which each beta's inner products with `anchors` stay fixed.

        The anchors are orthonormal age patterns. They fix the scale and mix of the betas, which the
        penalty would otherwise shrink.
        """
        roughness = difference_penalty(len(self.surface.ages), skip_first=self.surface.ages[0] == 0)
        names = self.predictor.age_names
        penalties = {name: size * roughness for name, size in zip(names, lambdas, strict=True)}
        constraints: dict[str, Floats] = {}
        for beta, kappa in self.products:
            constraints |= {beta: anchors, kappa: self.fitted_cohorts[None].astype(float)}
        if self.period_effect:
            ridge = PERIOD_RIDGE * self.family.deaths.sum() / self.fitted_years.sum()
            constraints["gamma"] = self.fitted_years[None].astype(float)
            penalties["gamma"] = ridge * np.eye(len(self.fitted_years))
        return BilinearProblem(self.predictor, self.family, constraints, penalties)

    def betas(self, vectors: Vectors) -> Floats:
        return np.array([vectors[beta] for beta, _ in self.products])

    def orthogonal(self, vectors: Vectors) -> Vectors:
        """The same rates from orthonormal betas and orthogonal kappas, the larger first."""
        kappas = np.array([vectors[kappa] for _, kappa in self.products])
        basis, mix = np.linalg.qr(self.betas(vectors).T)
        rotation = np.linalg.svd(mix @ kappas, full_matrices=False)[0]
        rotation = rotation * np.where((basis @ rotation).sum(axis=0) < 0, -1, 1)
        rotated = dict(vectors)
        for (beta, kappa), direction in zip(self.products, rotation.T, strict=True):
            rotated[beta], rotated[kappa] = basis @ direction, direction @ mix @ kappas
        return rotated

    def pilot(self) -> Vectors:
        """A first fit with fixed smoothing, whose betas become the anchors of the later fits.

        It has no anchors to begin with, so each round takes the betas of the round before.
        """
        vectors = self.orthogonal(self._first_guess())
        for _ in range(PILOT_ROUNDS):
            problem = self.penalised(self.pilot_lambdas, self.betas(vectors))
            estimate = problem.solve(vectors, PILOT_ITERATIONS)
            vectors = self.orthogonal(estimate.vectors)
            if estimate.converged:
                break
        return vectors

    def _first_guess(self) -> Vectors:
        """Weighted least squares on the log rates, one component after another."""
        deaths, exposures = self.family.deaths, self.family.exposures
        ages, used = np.arange(len(deaths)), exposures > 0
        seen = deaths.any(axis=1)
        pooled = deaths[seen].sum(axis=1) / exposures[seen].sum(axis=1)
        alpha = np.interp(ages, ages[seen], np.log(pooled))
        # Half a death on each side pulls a cell with few deaths towards its age's pooled rate.
        residuals = np.log((deaths + 0.5) / (exposures * np.exp(alpha)[:, None] + 0.5))
        precision = used * (deaths + 0.5)
        guess: dict[str, Floats] = {"gamma": np.zeros(len(self.fitted_years))}
        for degree, (beta_name, kappa_name) in enumerate(self.products):
            beta: Floats = np.linspace(1, -1, len(ages)) ** degree
            for _ in range(START_SWEEPS):
                beta = beta / np.sqrt(np.mean(beta**2) + 1e-300)
                kappa = beta @ (precision * residuals) / (beta**2 @ precision + 1)
                kappa = (kappa - kappa[self.fitted_cohorts].mean()) * self.fitted_cohorts
                level, beta = _regress_rows(residuals, kappa, precision)
            guess |= {beta_name: beta, kappa_name: kappa}
            alpha, residuals = alpha + level, residuals - level[:, None] - np.outer(beta, kappa)
        return guess | {"alpha": alpha}


def _regress_rows(values: Floats, index: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Each row's weighted regression on the index, with a slight ridge for rows with few cells."""
    design = np.array([np.ones_like(index), index])
    normal = np.einsum("xc,ic,jc->xij", precision, design, design) + 0.1 * np.eye(2)
    level, slope = np.linalg.solve(normal, ((precision * values) @ design.T)[..., None])[..., 0].T
    return level, slope
