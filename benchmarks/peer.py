"""pystmomo, timed in this run. The R peers' recorded times are rescaled by how its time changed."""

from functools import cache

import pystmomo

from benchmarks.harness import cpu_seconds, read_surface

RECORDED_FIT_SECONDS = 0.075


@cache
def england():
    return read_surface("reference/stmomo_input.csv", "male")


def peer_fit():
    data = england()
    deaths, exposures = data.by_year(data.deaths), data.by_year(data.exposures)
    return pystmomo.lc().fit(deaths, exposures, data.ages, data.years)


@cache
def peer_fit_seconds():
    return cpu_seconds(peer_fit, repeats=7)


def rescaled(recorded_seconds):
    return recorded_seconds * peer_fit_seconds() / RECORDED_FIT_SECONDS


def peer_refit_seconds(replicates=40):
    """The CPU time of one Lee-Carter refit with its simulated path, measured anew at each call."""
    fit = peer_fit()

    def bootstrap():
        for refit in pystmomo.semiparametric_bootstrap(fit, nboot=replicates, seed=1).fits:
            pystmomo.simulate(refit, nsim=1, h=100, seed=1)

    return cpu_seconds(bootstrap, repeats=1) / replicates
