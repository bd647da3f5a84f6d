"""Reads wait their turn, tenant by tenant, and long replies arrive whole."""

import asyncio
import io
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from fastapi import HTTPException

from service import reads
from service.reads import Places
from tests.populations import period_population


def order_of_turns(places, tenants):
    order = []

    async def read(tenant):
        await places.take(tenant)
        order.append(tenant)
        await asyncio.sleep(0)
        places.give_back(tenant)

    async def crowd():
        await asyncio.gather(*map(read, tenants))

    asyncio.run(crowd())
    return "".join(order)


def test_one_tenant_leaves_a_place_for_another():
    assert order_of_turns(Places(3, 2), "a" * 40 + "b").startswith("aab")


def test_tenants_that_wait_take_turns():
    assert order_of_turns(Places(1, 1), "aaaabbbccc") == "aabcabcabc"


@pytest.mark.parametrize("was_granted", [False, True])
def test_a_cancelled_read_loses_no_place(was_granted):
    async def run():
        places = Places(1, 1)
        await places.take(1)
        waiting = asyncio.create_task(places.take(1))
        await asyncio.sleep(0)
        steps = [waiting.cancel, lambda: places.give_back(1)]
        for step in reversed(steps) if was_granted else steps:
            step()
        await asyncio.wait_for(places.take(2), 30)
        return waiting.cancelled()

    assert asyncio.run(run())


def test_only_the_tenant_with_too_many_waiting_is_refused():
    async def run():
        places = Places(2, 1)
        await places.take(1)
        waiting = asyncio.create_task(places.take(1, reads.MOST_WAITING))
        await asyncio.sleep(0)
        await places.take(2)
        with pytest.raises(HTTPException, match="429"):
            await places.take(1)
        waiting.cancel()

    asyncio.run(run())


@pytest.fixture(scope="module")
def job(api):
    """Its scenarios fill more than one piece, which ends inside a batch."""
    dataset = api.upload(period_population(first_year=2000, first_age=80))
    return api.fit(
        dataset, {"name": "lee_carter"}, bootstrap={"replicates": 3, "paths": 3_500, "seed": 1}
    )


def test_forty_reads_at_once_give_the_quantiles_of_the_exported_scenarios(api, job):
    file = api.get(job["links"]["scenarios"], params={"cohort": 1930}).content
    mx = pd.read_parquet(io.BytesIO(file)).pivot(index="scenario", columns="age", values="mx")
    assert mx.index.tolist() == list(range(1, 10_501))
    expected = np.quantile(mx.to_numpy(float), 0.975, axis=0)
    with ThreadPoolExecutor(40) as pool:
        for table in pool.map(lambda _: api.table(job, "rates", cohort=1930), range(40)):
            assert table.mx_upper_95.to_numpy() == pytest.approx(expected, rel=1e-12)


def test_streams_that_nobody_reads_hold_no_turn_and_free_their_places(api, job):
    for _ in range(2):
        with ExitStack() as opened:
            for _ in range(reads.STREAMS_OF_A_TENANT):
                reply = opened.enter_context(api.http.stream("GET", job["links"]["scenarios"]))
                assert reply.status_code == 200
            assert len(api.table(job, "summary", age=80, cohort=1930)) == 1


def test_a_long_reply_states_its_length(api, job):
    reply = api.get(job["links"]["self"] + "/life-table", params={"levels": "none"})
    assert int(reply.headers["content-length"]) == len(reply.content) > 2**18
    assert reply.json()["rows"][-1]["qx"] == 1
