"""Smooth a surface by least absolute deviations, with absolute differences as the penalty."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import FitError

# The three sum to over 1, so that a lone wild cell is ignored even in a corner. The last is under
# 1/4, so that a movement of all ages in one year is kept, if it stands out from the noise.
ALONG_ROWS, MIXED, ALONG_TIME = 0.5, 0.5, 0.2


def lasso_surface(values: Floats, times: Ints) -> Floats:
    """Minimise the absolute residuals plus the absolute second and mixed differences.

    The values are (row, time), and the times may be unevenly spaced. The linear programme is the
    dual one, which is several times smaller; its multipliers are the residuals.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    rows, columns = np.eye(len(values)), np.eye(len(times))
    slopes = np.diff(columns, axis=0) / np.diff(times)[:, None]
    terms = (
        (ALONG_ROWS * np.diff(rows, 2, axis=0), columns),
        (MIXED * np.diff(rows, axis=0), slopes),
        (ALONG_TIME * rows, np.diff(slopes, axis=0)),
    )
    penalty = sparse.vstack([sparse.kron(*map(sparse.csr_array, pair), "csr") for pair in terms])
    found = linprog(
        np.pad(-(penalty @ values.ravel()), (0, values.size)),
        A_eq=sparse.hstack([penalty.T, sparse.eye_array(values.size)]),
        b_eq=np.zeros(values.size),
        bounds=(-1, 1),
        method="highs-ipm",
    )
    if not found.success:
        raise FitError(f"The LASSO smoothing failed: {found.message}")
    return np.asarray(values + found.eqlin.marginals.reshape(values.shape))
