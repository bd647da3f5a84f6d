"""Small LSTM networks, one for each series, that predict its next value from the last few.

A network is made odd, f(-x) = -f(x), so that fed its own noisy output it keeps the mean zero.
Weights are (series, HIDDEN + 3, 4 * HIDDEN). The rows serve the hidden state, the input, the bias
and, in their first quarter, the output. The columns are the three gates and the candidate.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad
from scipy.optimize import minimize

from cohortlife.arrays import Floats

LAGS, HIDDEN = 5, 4
WEIGHT_DECAY, FIRST_DEVIATION = 1.0, 0.5
ITERATIONS, ITERATIONS_FROM_A_START = 150, 20


def windows(series: Floats) -> Floats:
    """What precedes each of the (series, time) values and the next, as (series, time + 1, lag)."""
    padded = np.pad(series, ((0, 0), (LAGS, 0)))
    return np.lib.stride_tricks.sliding_window_view(padded, LAGS, axis=1)


def predict(network: Floats, inputs: Floats, xp: Any = np) -> Floats:
    """The value after each (series, case, lag) window. `xp` is numpy, or autograd's copy of it."""
    cases = inputs.shape[1]
    both = np.concatenate([inputs, -inputs], axis=1)
    recurrent, entry = network[:, :HIDDEN], network[:, HIDDEN : HIDDEN + 1]
    bias, output = network[:, -2:-1], network[:, -1:, :HIDDEN]
    hidden = memory = np.zeros((*both.shape[:2], HIDDEN))
    for lag in range(LAGS):
        active = xp.tanh(xp.matmul(hidden, recurrent) + both[..., lag, None] * entry + bias)
        gates = (active + 1) / 2  # the logistic function of twice the sum
        keep, admit, show = (gates[..., at * HIDDEN : (at + 1) * HIDDEN] for at in range(3))
        memory = keep * memory + admit * active[..., -HIDDEN:]
        hidden = show * xp.tanh(memory)
    values = xp.sum(hidden * output, axis=-1)
    return (values[:, :cases] - values[:, cases:]) / 2


def train(series: Floats, weights: Floats, start: Floats | None = None) -> Floats:
    """Least weighted squared error on standardised (series, time) values, with weight decay."""
    inputs, shape = windows(series)[:, :-1], (len(series), HIDDEN + 3, 4 * HIDDEN)

    def loss(point: Floats) -> Any:
        errors = predict(anp.reshape(point, shape), inputs, anp) - series
        return anp.sum(weights * errors**2) + WEIGHT_DECAY * anp.sum(point**2)

    options = {"maxiter": ITERATIONS if start is None else ITERATIONS_FROM_A_START}
    if start is None:
        start = np.broadcast_to(
            np.random.default_rng(0).normal(0, FIRST_DEVIATION, shape[1:]), shape
        )
    found = minimize(
        value_and_grad(loss), start.ravel(), method="L-BFGS-B", jac=True, options=options
    )
    return found.x.reshape(shape)


def run_on(network: Floats, series: Floats, noise: Floats) -> Floats:
    """Continue the series, feeding back each value with its (series, path, time) noise."""
    last = np.repeat(windows(series)[:, -1:], noise.shape[1], axis=1)
    values = np.concatenate([last, noise], axis=-1)
    for time in range(noise.shape[-1]):
        values[..., time + LAGS] += predict(network, values[..., time : time + LAGS])
    return values[..., LAGS:]
