import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize

from cohortlife.numerics.bilinear import BilinearProblem
from cohortlife.numerics.families import Poisson
from cohortlife.numerics.predictor import LexisGrid, Predictor, Term
from cohortlife.numerics.splines import difference_penalty

AGES, COLUMNS = 8, 11
DIAGONALS = AGES + COLUMNS - 1


def cells(seed=0):
    rng = np.random.default_rng(seed)
    beta, kappa = np.linspace(0.2, 0.05, AGES), np.linspace(3, -3, COLUMNS)
    rates = np.exp(np.linspace(-5, -3, AGES)[:, None] + np.outer(beta, kappa))
    exposures = np.full(rates.shape, 2e4)
    weights = rng.choice([0, 0.5, 1], rates.shape, p=[0.05, 0.15, 0.8])
    weights[[0, 0, -1, -1], [0, -1, 0, -1]] = 1
    return rng.poisson(exposures * rates).astype(float), exposures, weights


def jacobian(predictor, vectors):
    """The dense design matrix. The predictor is linear in each element, so a unit step is exact."""
    point, base = predictor.pack(vectors), predictor.evaluate(vectors)
    moved = [predictor.evaluate(predictor.unpack(point + unit)) for unit in np.eye(len(point))]
    return (np.array(moved) - base).reshape(len(point), -1).T


@pytest.mark.parametrize(("columns", "diagonals"), [("year", "cohort"), ("cohort", "year")])
def test_age_period_cohort_matches_a_glm(columns, diagonals):
    from statsmodels.api import GLM, families

    deaths, exposures, weights = cells()
    terms = [Term("a"), Term(index="k", along=columns), Term(index="g", along=diagonals)]
    predictor = Predictor(LexisGrid(deaths.shape, columns), terms)
    constraints = {"k": np.ones((1, COLUMNS)), "g": np.vander(np.arange(DIAGONALS), 2).T}
    problem = BilinearProblem(predictor, Poisson(deaths, exposures, weights), constraints, {})
    found = problem.solve(
        {"a": np.full(AGES, -4), "k": np.zeros(COLUMNS), "g": np.zeros(DIAGONALS)}
    )

    age, column = np.nonzero(weights)
    diagonal = column + age if columns == "cohort" else column - age + AGES - 1
    design = np.hstack(
        [np.eye(AGES)[age], np.eye(COLUMNS)[column, 1:], np.eye(DIAGONALS)[diagonal, 2:]]
    )
    used = weights > 0
    peer = GLM(
        deaths[used],
        design,
        families.Poisson(),
        exposure=exposures[used],
        var_weights=weights[used],
    ).fit()
    assert found.converged
    assert problem.deviance(found.vectors) == pytest.approx(peer.deviance, abs=1e-5)
    assert problem.effective_dimension(found.vectors) == design.shape[1]
    assert constraints["g"] @ found.vectors["g"] == pytest.approx([0, 0], abs=1e-9)
    variances = predictor.variances(found.vectors, problem.covariance(found.vectors))
    assert variances[used] == pytest.approx(np.diag(design @ peer.cov_params() @ design.T), 1e-3)


def test_fixed_age_functions_need_no_age_block():
    centred = np.arange(AGES) - 3.5
    level, slope = np.linspace(-3, -4, COLUMNS), np.linspace(0.1, 0.12, COLUMNS)
    exposures = np.full((AGES, COLUMNS), 1e4)
    family = Poisson(exposures * np.exp(level + np.outer(centred, slope)), exposures, exposures > 0)
    predictor = Predictor(
        LexisGrid(exposures.shape, "year"), [Term(index="k1"), Term(centred, "k2")]
    )
    start = {"k1": np.full(COLUMNS, -3.0), "k2": np.zeros(COLUMNS)}
    found = BilinearProblem(predictor, family, {}, {}).solve(start)
    assert found.vectors["k1"] == pytest.approx(level, abs=1e-4)
    assert found.vectors["k2"] == pytest.approx(slope, abs=1e-4)


def test_penalised_lee_carter_matches_dense_algebra():
    deaths, exposures, weights = cells()
    family = Poisson(deaths, exposures, weights)
    predictor = Predictor(LexisGrid(deaths.shape, "year"), [Term("a"), Term("b", "k")])
    sizes = {"a": 300.0, "b": 1e5, "k": 20.0}
    start = {"a": np.full(AGES, -4.0), "b": np.full(AGES, 1 / AGES), "k": np.linspace(1, -1, 11)}
    penalties = {name: size * difference_penalty(len(start[name])) for name, size in sizes.items()}
    constraints = {"b": np.ones((1, AGES)), "k": np.ones((1, COLUMNS))}
    problem = BilinearProblem(predictor, family, constraints, penalties)
    found = problem.solve(start)

    penalty, normals = np.zeros((predictor.size,) * 2), np.zeros((2, predictor.size))
    for name, place in predictor.places.items():
        penalty[place, place] = penalties[name]
    normals[0, predictor.places["b"]] = normals[1, predictor.places["k"]] = 1
    free, origin = null_space(normals), predictor.pack(start)

    def objective(move):
        point = origin + free @ move
        return problem.deviance(predictor.unpack(point)) + point @ penalty @ point

    peer = origin + free @ minimize(objective, np.zeros(free.shape[1]), jac="3-point").x
    assert found.converged
    assert predictor.pack(found.vectors) == pytest.approx(peer, abs=1e-3)

    design = jacobian(predictor, found.vectors) @ free
    expected = weights * exposures * np.exp(predictor.evaluate(found.vectors))
    information = design.T @ (expected.reshape(-1, 1) * design)
    hat = np.linalg.solve(information + free.T @ penalty @ free, information)
    assert problem.effective_dimension(found.vectors) == pytest.approx(np.trace(hat))
