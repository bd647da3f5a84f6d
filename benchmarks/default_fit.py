"""The default model with 200 by 5 scenarios, on two workers and against pystmomo on one."""

from benchmarks.harness import print_table, read_surface, started
from benchmarks.papers import BOOTSTRAP
from benchmarks.peer import peer_refit_seconds

RANGES = {"45 ages by 40 years": {"ages": [50, 94], "years": [1980, 2019]}, "No ranges given": {}}
MUST, AIM, PAIRS = 50, 25, 5


def _against_the_peer(sweden):
    """The pair of runs with the median ratio. They alternate, as a shared machine's pace drifts."""
    pairs = []
    with started(workers=1) as service:
        dataset = service.upload(sweden)
        for _ in range(PAIRS):
            with service.watched() as usage:
                service.run("fits", dataset_id=dataset, bootstrap=BOOTSTRAP)
            pairs.append((usage.seconds, peer_refit_seconds()))
    seconds, peer = sorted(pairs, key=lambda pair: pair[0] / pair[1])[PAIRS // 2]
    return {
        "Seconds": seconds,
        "A pystmomo refit, s": peer,
        "In pystmomo refits": f"{seconds / peer:.0f}",
        "Must": f"at most {MUST}",
        "Aim": f"at most {AIM}",
    }


def main():
    rows, sweden = [], read_surface("data/period/SWE_female.csv")
    with started(workers=2) as service:
        dataset = service.upload(sweden)
        for label, ranges in RANGES.items():
            with service.watched() as usage:
                service.run("fits", dataset_id=dataset, bootstrap=BOOTSTRAP, **ranges)
            rows.append(
                {
                    "Data": label,
                    "Seconds": usage.seconds,
                    "Largest worker, MB": usage.peak_mb["worker"],
                }
            )
    print_table("The default with 200 by 5 scenarios", rows)
    print_table("The same with no ranges, on one worker", [_against_the_peer(sweden)])
