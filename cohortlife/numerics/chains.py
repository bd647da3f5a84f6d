"""Whether Markov chains have mixed (Vehtari and others, 2021). Draws are (chain, draw, value)."""

import numpy as np
from scipy.special import ndtri

from cohortlife.arrays import Floats


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """Each value's split R-hat and bulk effective sample size, from normalised ranks.

    R-hat is the larger of those of the draws and of their distances from the median, so that
    chains which differ only in spread are caught too.
    """
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, tails = map(_normal_scores, (halves, np.abs(halves - np.median(halves, axis=(0, 1)))))
    r_hats = [np.sqrt(pooled / within) for within, pooled in map(_variances, (bulk, tails))]
    return np.maximum(*r_hats), _effective_size(bulk)


def _normal_scores(draws: Floats) -> Floats:
    from scipy.stats import rankdata

    ranks = rankdata(np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T), axis=1).T
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within chains, and in all. Chains that never moved get a huge R-hat, but a finite one."""
    within = np.maximum(draws.var(axis=1, ddof=1).mean(axis=0), 1e-12)
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(axis=0, ddof=1)


def _effective_size(draws: Floats) -> Floats:
    """Autocorrelations are summed in pairs while those are positive and falling (Geyer, 1992)."""
    chains, length, _ = draws.shape
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1))
    covariances = np.fft.irfft((spectrum**2).mean(axis=0), axis=0)[: length // 2 * 2] / length
    within, pooled = _variances(draws)
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2]).clip(0)
    total = chains * length
    return total / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(total))
