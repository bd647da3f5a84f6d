import numpy as np

from workers import cache


def test_loaded_jobs_are_kept_by_their_size_and_the_newest_always(monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 1_000)
    monkeypatch.setattr(cache, "_held", {})
    loads = []

    @cache.kept
    def load(size):
        loads.append(size)
        return {"rates": [np.zeros(size, np.uint8)]}

    for size in (400, 401, 400, 402, 400, 401, 5_000, 5_000, 400):
        load(size)
    assert loads == [400, 401, 402, 401, 5_000, 400]
