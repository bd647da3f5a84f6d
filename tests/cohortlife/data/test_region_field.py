import pytest

import cohortlife
from cohortlife import InputError

CELLS = {"deaths": [[19, 17]], "exposures": [[908, 915]], "ages": [70], "years": [2000, 2001]}


def hmd(title, values):
    rows = "".join(f"{2000 + n} 70 {value} {value} {2 * value}\n" for n, value in enumerate(values))
    return f"{title} (period 1x1)\n\nYear Age Female Male Total\n{rows}".encode()


@pytest.mark.parametrize(
    ("country", "given", "region"),
    [
        ("Sweden, ", None, "Sweden"),
        ("Sweden, ", "", "Sweden"),
        ("Sweden, ", "North", "North"),
        ("", None, None),
    ],
)
def test_a_title_supplies_the_region_unless_it_is_given(country, given, region):
    deaths = hmd(f"{country}Deaths", [19, 17])
    exposures = hmd(f"{country}Exposure to risk", [908, 915])
    read = cohortlife.read(deaths=deaths, exposures=exposures, sex="male", region=given)
    assert read.region == region


@pytest.mark.parametrize(("given", "region"), [(" North ", "North"), (" ", None), (None, None)])
def test_matrices_take_a_region(given, region):
    assert cohortlife.from_matrices(**CELLS, region=given).region == region


@pytest.mark.parametrize("region", ["x" * 201, 7])
def test_a_region_is_short_text(region):
    with pytest.raises(InputError, match="region"):
        cohortlife.from_matrices(**CELLS, region=region)
