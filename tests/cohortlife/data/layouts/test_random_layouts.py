"""Known cells, laid out at random, must come back as those cells or be refused."""

import itertools
import random
from dataclasses import astuple, dataclass

import pytest

from cohortlife.data.layouts.dataset import FileOptions, read_files
from cohortlife.errors import InputError

AGES, YEARS = range(60, 64), range(2000, 2003)
LEVELS = {
    "Age": list(AGES),
    "Year": list(YEARS),
    "Sex": ["Males", "Females"],
    "Region": ["North", "South", "East"],
    "Plan": ["Staff", "Works"],
}
EXPOSURES = "age,year,exposure\n" + "".join(f"{a},{y},900000\n" for a in AGES for y in YEARS)


@dataclass
class Case:
    text: str
    options: dict
    deaths: dict
    numbers: int
    used: int


def random_case(rng):
    names = ["Age", "Year", *(name for name in ("Sex", "Region", "Plan") if rng.random() < 0.55)]
    rng.shuffle(names)
    largest = rng.choice([40, 3000])
    truth = {key: rng.randint(1, largest) for key in itertools.product(*map(LEVELS.get, names))}

    def value(at):
        """The sum over each dimension that is not fixed."""
        parts = (LEVELS[n] if at.get(n, "Total") == "Total" else [at[n]] for n in names)
        return sum(truth[key] for key in itertools.product(*parts))

    levels = {}
    for name in names:
        total = ["Total"] * (rng.random() < 0.3)
        levels[name] = rng.choice([total + LEVELS[name], LEVELS[name] + total])
    rows = lay_out(rng, names, levels, value)
    numbers = sum(isinstance(cell, int) for row in rows for cell in row)
    text = "\n".join(";".join(map(str, row)) for row in rows)

    fixed = {"Sex": "Males"} if "Sex" in names else {}
    select, used = {}, len(AGES) * len(YEARS)
    for name in (name for name in ("Region", "Plan") if name in names):
        choice = rng.choice(["*", rng.choice(LEVELS[name])])
        if "Total" not in levels[name] or rng.random() < 0.7:
            select[name.lower()] = choice
            fixed |= {} if choice == "*" else {name: choice}
            used *= len(LEVELS[name]) if choice == "*" else 1
    deaths = {(a, y): value({"Age": a, "Year": y} | fixed) for a in AGES for y in YEARS}
    return Case(text, {"sex": "male", "select": select}, deaths, numbers, used)


def lay_out(rng, names, levels, value):
    """Rows of labels, as text, and of values, as integers."""
    count = rng.randint(0, min(2, len(names) - 1))
    across, down = names[:count], names[count:]
    headed = down[: rng.random() < 0.3 and len(down) > 1]
    stub = down[len(headed) :]
    once, merged, named = (rng.random() < share for share in (0.5, 0.5, 0.8))
    form = rng.choice(["{}", "{} years", "Y{}"]) if named else "{} years"

    def label(name, level):
        return form.format(level) if name == "Age" and level != "Total" else str(level)

    def labels(dimensions, key, previous, blanks):
        return [
            "" if blanks and key[: i + 1] == previous[: i + 1] else label(name, key[i])
            for i, name in enumerate(dimensions)
        ]

    columns = list(itertools.product(*map(levels.get, across)))
    heads = [labels(across, b, a, merged) for a, b in itertools.pairwise([(), *columns])]
    header = [[""] * len(stub) + list(row) for row in zip(*heads, strict=True)]
    header = header or [[""] * len(stub) + ["Deaths"]]
    if named:
        header[-1][: len(stub)] = stub
    listing = ", ".join(name.lower() for name in [*stub, *headed, *across])
    # Only the title can name a dimension that has no heading.
    titled = rng.random() < 0.5 or not named or bool({"Region", "Plan"} & {*headed, *across})
    rows = [[f"Deaths by {listing}"], []] * titled + header
    for heading in itertools.product(*map(levels.get, headed)):
        rows += [labels(headed, heading, (), False)] * len(headed)
        keys = itertools.product(*map(levels.get, stub))
        for previous, key in itertools.pairwise([(), *keys]):
            cells = (value(dict(zip(names, c + heading + key, strict=True))) for c in columns)
            rows.append([*labels(stub, key, previous, once), *cells])
    return rows + [[], ["Source: the office, 2024"], ["1) Provisional"]] * (rng.random() < 0.5)


def outcome(case):
    files = {"deaths": case.text.encode(), "exposures": EXPOSURES.encode()}
    try:
        reading = read_files(**files, options=FileOptions(**case.options))
    except InputError as refusal:
        return str(refusal)
    cells, tally = reading.surface.cells(), reading.sources[0].numbers
    assert cells.set_index(["age", "year"]).deaths.to_dict() == case.deaths, case.text
    assert (sum(astuple(tally)), tally.used) == (case.numbers, case.used), case.text
    assert tally.left_out == 0, case.text
    assert "totals_differ" not in {notice.code for notice in reading.surface.warnings}, case.text
    return "read"


@pytest.mark.parametrize("seed", range(2))
def test_the_result_is_the_cells_or_a_refusal(seed):
    rng = random.Random(seed)
    outcomes = [outcome(random_case(rng)) for _ in range(25)]
    assert outcomes.count("read") >= 0.8 * len(outcomes), set(outcomes)
