"""Several chains at once: Hamiltonian steps on a, b and k, and Gibbs steps on their priors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.models.bayesian_lee_carter.posterior import Posterior, PriorBlock
from cohortlife.progress import report_progress

CHAINS, WARM_UP = 4, 100
FIRST_STEP, TARGET_ACCEPTANCE = 0.4, 0.8
TRAJECTORY, MOST_LEAPS = 1.6, 24
"""A quarter turn around a standard normal, or a little more, gives an independent draw."""
START_SPREAD = 2.0
LEAST_SHARE_FROM_THE_PRIOR = 0.15
"""Of a block's precision. Below it, the data pin the block down, and rescaling gains nothing."""


@dataclass(frozen=True, eq=False)
class Chains:
    """Each array begins with (chain, draw)."""

    values: Floats
    scales: Floats
    """Of b and of k."""
    roots: Ints
    """Positions among the index's possible roots."""
    acceptance: float


def sample(
    posterior: Posterior, lengths: Sequence[int], rng: np.random.Generator
) -> Iterator[Chains]:
    """The same chains, as they reach each of these lengths after the warm-up."""
    sampler, step, kept, sweeps = _Sampler(posterior, rng), FIRST_STEP, [], 0
    # Later lengths may never be wanted, so each takes half of what is left of the progress.
    marks = [0, *(1 - 0.5 ** np.arange(1, len(lengths))), 1]
    for length, done, next_done in zip(lengths, marks, marks[1:], strict=False):
        for share in np.linspace(done, next_done, WARM_UP + length - sweeps, endpoint=False):
            report_progress(float(share))
            acceptance, sweeps = sampler.sweep(step), sweeps + 1
            if sweeps <= WARM_UP:
                step *= np.exp((acceptance - TARGET_ACCEPTANCE) * 2 / (sweeps + 3) ** 0.75)
            else:
                roots = sampler.roots[-1].copy()
                kept.append((sampler.position, sampler.scales.T.copy(), roots, acceptance))
        positions, scales, roots, acceptances = map(np.array, zip(*kept, strict=True))
        values = posterior.values(positions).swapaxes(0, 1)
        yield Chains(values, scales.swapaxes(0, 1), roots.T, float(acceptances.mean()))


class _Sampler:
    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior, self.rng, self.blocks = posterior, rng, posterior.blocks
        self.scales = np.array([np.full(CHAINS, block.scale) for block in self.blocks])
        self.roots = np.array([np.full(CHAINS, len(block.precisions) - 1) for block in self.blocks])
        self._diagonals = [np.einsum("rii->ri", block.precisions) for block in self.blocks]
        # The chains start further apart than draws would lie, so that R-hat can tell.
        masses = self._masses()
        spread = START_SPREAD * rng.standard_normal(masses.shape) / np.sqrt(masses)
        self._proposals = {
            number: _ScaleProposal(block, self._diagonals[number])
            for number, block in enumerate(self.blocks)
            if np.mean(1 - 1 / masses[0, block.at]) > LEAST_SHARE_FROM_THE_PRIOR
        }
        self.position = posterior.mode + spread
        self.height, self.gradient = posterior.evaluate(self.position)

    @np.errstate(over="ignore", invalid="ignore")  # a trajectory that overflows is rejected
    def sweep(self, step: float) -> float:
        """Move every value once, and give the chance that the Hamiltonian step was accepted."""
        acceptance = self._hamiltonian_step(step)
        for number, block in enumerate(self.blocks):
            self._draw_prior(number, block)
            if number in self._proposals:
                self._rescale(number, block)
        return acceptance

    def _hamiltonian_step(self, step: float) -> float:
        leaps = int(np.clip(np.ceil(TRAJECTORY / step), 2, MOST_LEAPS))
        steps, masses = step * self.rng.uniform(0.7, 1.2, (CHAINS, 1)), self._masses()
        momentum = np.sqrt(masses) * self.rng.standard_normal(masses.shape)
        position, height, gradient = self.position, self.height, self.gradient
        pull = self._pull(position)
        before = height - (position * pull + momentum**2 / masses).sum(axis=1) / 2
        for _ in range(leaps):
            momentum += steps / 2 * (gradient - pull)
            position = position + steps * momentum / masses
            (height, gradient), pull = self.posterior.evaluate(position), self._pull(position)
            momentum += steps / 2 * (gradient - pull)
        gain = height - (position * pull + momentum**2 / masses).sum(axis=1) / 2 - before
        self._accept(gain, position, height, gradient)
        return float(np.where(np.isnan(gain), 0, np.exp(np.minimum(gain, 0))).mean())

    def _draw_prior(self, number: int, block: PriorBlock) -> None:
        """The root with the scale integrated out, then the scale given the root."""
        own = self.position[:, block.at]
        squares = ((own @ block.precisions) * own).sum(axis=2).T + block.squares
        odds = block.log_constants - block.freedom / 2 * np.log(squares)
        self.roots[number] = (odds + self.rng.gumbel(size=odds.shape)).argmax(axis=1)
        chosen = squares[np.arange(CHAINS), self.roots[number]]
        self.scales[number] = np.sqrt(chosen / self.rng.chisquare(block.freedom, CHAINS))

    def _rescale(self, number: int, block: PriorBlock) -> None:
        """Propose a new scale, and carry the block to the same quantiles of its normal
        approximation there. With few deaths, neither could move far while the other stays."""
        old, diagonal = self.scales[number], self._diagonals[number][self.roots[number]]
        proposal, roots = self._proposals[number], self.roots[number]
        new = proposal.draw(roots, self.rng)
        before, after = (1 + diagonal / scale[:, None] ** 2 for scale in (old, new))
        position, stretch = self.position.copy(), np.sqrt(before / after)
        own = self.position[:, block.at]
        position[:, block.at] = block.peak / after + stretch * (own - block.peak / before)

        def log_prior(values: Floats, scale: Floats) -> Floats:
            squares = (values * self._times_precision(number, values)).sum(axis=1) + block.squares
            return -block.freedom * np.log(scale) - squares / (2 * scale**2)

        height, gradient = self.posterior.evaluate(position)
        gain = height - self.height + log_prior(position[:, block.at], new) - log_prior(own, old)
        gain += proposal.log_density(roots, old) - proposal.log_density(roots, new)
        moved = self._accept(gain + np.log(stretch).sum(axis=1), position, height, gradient)
        self.scales[number] = np.where(moved, new, old)

    def _accept(self, gain: Floats, position: Floats, height: Floats, gradient: Floats) -> Mask:
        moved = gain > -self.rng.standard_exponential(CHAINS)
        self.position = np.where(moved[:, None], position, self.position)
        self.gradient = np.where(moved[:, None], gradient, self.gradient)
        self.height = np.where(moved, height, self.height)
        return moved

    def _masses(self) -> Floats:
        """The Hessian's diagonal at each chain's present scales and root."""
        masses = np.ones((CHAINS, len(self.posterior.mode)))
        for number, block in enumerate(self.blocks):
            diagonal = self._diagonals[number][self.roots[number]]
            masses[:, block.at] += diagonal / self.scales[number, :, None] ** 2
        return masses

    def _pull(self, position: Floats) -> Floats:
        """Minus the gradient of the log priors of b and k."""
        pull = np.zeros(position.shape)
        for number, block in enumerate(self.blocks):
            unscaled = self._times_precision(number, position[:, block.at])
            pull[:, block.at] = unscaled / self.scales[number, :, None] ** 2
        return pull

    def _times_precision(self, number: int, values: Floats) -> Floats:
        precisions = self.blocks[number].precisions
        if len(precisions) == 1:
            return values * self._diagonals[number]
        return (values[:, None] @ precisions[self.roots[number]])[:, 0]


class _ScaleProposal:
    """A scale's posterior if the block's likelihood were normal, widened, in bins of its log."""

    WIDTH, FLATTENING, FLOOR = 0.05, 0.8, 1e-6

    def __init__(self, block: PriorBlock, diagonals: Floats) -> None:
        self.logs = np.log(block.scale) + np.arange(-7, 4, self.WIDTH)
        inverse = np.exp(-2 * (self.logs + self.WIDTH / 2))
        masses = 1 + diagonals[:, None] * inverse[:, None]
        heights = (block.peak**2 / masses - np.log(masses)).sum(axis=2) / 2
        heights -= block.freedom * self.logs + block.squares * inverse / 2
        heights = self.FLATTENING * (heights - heights.max(axis=1, keepdims=True))
        self.heights = np.maximum(heights, np.log(self.FLOOR))

    def draw(self, roots: Ints, rng: np.random.Generator) -> Floats:
        bins = (self.heights[roots] + rng.gumbel(size=(len(roots), len(self.logs)))).argmax(axis=1)
        return np.exp(self.logs[bins] + self.WIDTH * rng.random(len(roots)))

    def log_density(self, roots: Ints, scales: Floats) -> Floats:
        """Of the log scale, up to a constant for each root."""
        bins = ((np.log(scales) - self.logs[0]) // self.WIDTH).astype(int)
        inside = (bins >= 0) & (bins < len(self.logs))
        return np.where(inside, self.heights[roots, bins * inside], -np.inf)
