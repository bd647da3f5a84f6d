"""The library's named arguments are the HTTP API's fields, with the same defaults."""

import inspect
import subprocess
import sys

import pytest

import cohortlife
from cohortlife.backtests.design import BacktestSettings
from cohortlife.data.members.reading import MemberFileOptions
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.plan import FitSettings
from cohortlife.valuation.scheme.settings import SchemeSettings
from cohortlife.valuation.value_at_risk import ValueAtRisk


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (cohortlife.read, DatasetOptions),
        (cohortlife.fit, FitSettings),
        (cohortlife.backtest, BacktestSettings),
        (cohortlife.value_scheme, SchemeSettings),
        (cohortlife.value_scheme, MemberFileOptions),
        (cohortlife.Projection.bootstrap, Bootstrap),
        (cohortlife.Projection.value_at_risk, ValueAtRisk),
    ],
)
def test_each_setting_is_a_named_argument(function, settings):
    arguments = inspect.signature(function).parameters
    assert settings.model_fields.keys() <= arguments.keys()
    for name, field in settings.model_fields.items():
        if field.is_required():
            assert arguments[name].default is inspect.Parameter.empty, name
        elif name not in ("model", "models"):
            assert arguments[name].default in (None, field.default), name


def test_a_misspelt_or_missing_setting_is_an_input_error():
    with pytest.raises(cohortlife.InputError, match="agez: this field is unknown"):
        cohortlife.fit(cohortlife.example(), agez=(50, 90))
    with pytest.raises(cohortlife.InputError, match="interest: this field is required"):
        cohortlife.value_scheme([], {}, valuation_date="2025-12-31")


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(cohortlife.CohortlifeWarning, match="few_scenarios") as caught:
        cohortlife.fit(cohortlife.example(), "cbd", bootstrap={"replicates": 1, "paths": 2})
    assert {each.filename for each in caught} == {__file__}


def test_the_client_loads_none_of_the_mathematics():
    code = "import sys, cohortlife.client; print({'scipy', 'cohortlife.data'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_entry_points_load_their_machinery_only_when_called():
    later = {"cohortlife.models", "cohortlife.data.reading", "scipy.optimize", "scipy.ndimage"}
    code = (
        f"import sys, cohortlife; cohortlife.fit, cohortlife.read;"
        f"print({later} & {{*sys.modules}});"
        f"cohortlife.fit(cohortlife.example(), 'cbd'); print({later} & {{*sys.modules}})"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.splitlines() == ["set()", "{'cohortlife.models'}"]
