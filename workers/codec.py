"""The library's objects as stored archives. What one release wrote, every later one must read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from cohortlife.bases.projecting import ProjectedBasis
from cohortlife.bases.rates import BasisRates
from cohortlife.bases.settings import TableSettings
from cohortlife.data.age_groups import usual_widths
from cohortlife.data.flaws import Flaw
from cohortlife.data.standard.table import StandardTable, TableSource
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.joint import JointEstimate
from cohortlife.fits.plan import FitSettings, JointPlan, Plan
from cohortlife.models.base import nested, within
from cohortlife.tables.closure import Closure
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.long_term import LongTerm
from cohortlife.tables.populations import UNNAMED
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.scenarios import CohortScenarios
from workers.store.archive import pack, unpack


def as_json(notices: Iterable[Notice]) -> list[dict[str, str]]:
    return [asdict(notice) for notice in notices]


def dump_surface(surface: Surface) -> bytes:
    arrays = {name: getattr(surface, name) for name in ("ages", "cohorts", "deaths", "exposures")}
    if surface.groups is not None:
        arrays["groups"] = surface.groups
    meta = {
        "sex": surface.sex,
        "layout": surface.layout,
        "region": surface.region,
        "is_scaled": surface.is_scaled,
        "group_widths": list(surface.group_widths.items()),
        "year_weights": list(surface.year_weights.items()),
        "warnings": as_json(surface.warnings),
        "flaws": surface.flaws and [asdict(flaw) for flaw in surface.flaws],
    }
    return pack(arrays, meta)


def load_surface(content: bytes) -> Surface:
    arrays, meta = unpack(content)
    return Surface(
        arrays["ages"],
        arrays["cohorts"],
        arrays["deaths"],
        arrays["exposures"],
        sex=meta["sex"],
        layout=meta["layout"],
        region=meta.get("region"),
        is_scaled=meta.get("is_scaled", False),
        group_widths=dict(meta["group_widths"]) if "group_widths" in meta else _widths_of(arrays),
        year_weights=dict(meta["year_weights"]),
        warnings=tuple(Notice(**notice) for notice in meta["warnings"]),
        groups=arrays.get("groups"),
        flaws=None if meta.get("flaws") is None else tuple(map(_load_flaw, meta["flaws"])),
    )


def _widths_of(arrays: Mapping[str, Any]) -> dict[int, int]:
    """Release 0.1 kept only the groups of the deaths, which are usually those of the exposures."""
    if (groups := arrays.get("groups")) is None:
        return {}
    return usual_widths(
        arrays["ages"], np.bincount(groups.ravel())[groups], arrays["exposures"] > 0
    )


def _load_flaw(stored: Mapping[str, Any]) -> Flaw:
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    return Flaw(**fields)


def dump_table(table: StandardTable) -> bytes:
    arrays = {"ages": table.ages, "values": table.values}
    if table.years is not None:
        arrays["years"] = table.years
    meta = {
        "kind": table.kind,
        "name": table.name,
        "sex": table.sex,
        "source": table.source and asdict(table.source),
        "warnings": as_json(table.warnings),
    }
    return pack(arrays, meta)


def load_table(content: bytes) -> StandardTable:
    arrays, meta = unpack(content)
    return StandardTable(
        meta["kind"],
        arrays["ages"],
        arrays["values"],
        arrays.get("years"),
        name=meta["name"],
        warnings=tuple(Notice(**notice) for notice in meta["warnings"]),
        sex=meta["sex"],
        source=meta["source"] and TableSource(**meta["source"]),
    )


def population_prefixes(names: Iterable[str]) -> dict[str, str]:
    """How each population's artifacts begin. Those of a fit of one dataset have no prefix."""
    return {name: f"population/{at}/" if name else "" for at, name in enumerate(names)}


def dump_surfaces(populations: Mapping[str, Surface], peers: Sequence[Surface]) -> dict[str, bytes]:
    artifacts = {f"peer/{at}": dump_surface(peer) for at, peer in enumerate(peers)}
    for name, prefix in population_prefixes(populations).items():
        artifacts[f"{prefix}surface"] = dump_surface(populations[name])
    names = {} if UNNAMED in populations else {"populations": pack({}, list(populations))}
    return artifacts | names


def dump_plan(plan: JointPlan) -> dict[str, bytes]:
    observed = {name: own.observed for name, own in plan.plans.items()}
    artifacts = dump_surfaces(observed, plan.peers) | {"settings": _dump_settings(plan.settings)}
    for name, prefix in population_prefixes(plan.plans).items():
        own = plan.plans[name]
        artifacts[f"{prefix}settings"] = _dump_settings(own.settings)
        if own.group is not None:
            artifacts["group"] = dump_surface(own.group)
    return artifacts


def _dump_settings(settings: FitSettings) -> bytes:
    return pack({}, settings.model_dump(mode="json"))


def load_settings(content: bytes) -> FitSettings:
    return FitSettings.model_validate(unpack(content)[1])


def dump_estimates(fit: JointEstimate, artifact: str = "estimate") -> dict[str, bytes]:
    """All of a fit but its plan, as an artifact for each population."""
    prefixes = population_prefixes(fit.estimates)
    return {prefixes[name] + artifact: _dump_estimate(each) for name, each in fit.estimates.items()}


def _dump_estimate(estimate: Estimate) -> bytes:
    completed, table = estimate.completed, estimate.parameters
    arrays = {
        "ages": completed.ages,
        "cohorts": completed.cohorts,
        "rates": completed.rates,
        "fitted_rates": estimate.fitted_rates,
        "residuals": estimate.residuals,
        **{f"parameters/{name}": table[name].to_numpy() for name in table.columns[1:]},
        **nested("state", estimate.state),
    }
    if estimate.long_term_factors is not None:
        arrays["long_term_factors"] = estimate.long_term_factors
    meta = {
        "parameter_names": table["parameter"].tolist(),
        "diagnostics": estimate.diagnostics,
        "choices": estimate.choices,
        "warnings": as_json(estimate.warnings),
        "software_version": estimate.software_version,
    }
    return pack(arrays, meta)


def load_estimate(content: bytes, plan: Plan) -> Estimate:
    arrays, meta = unpack(content)
    parameters = {"parameter": meta["parameter_names"], **within("parameters", arrays)}
    return Estimate(
        plan=plan,
        completed=CompletedRates(arrays["ages"], arrays["cohorts"], arrays["rates"]),
        fitted_rates=arrays["fitted_rates"],
        residuals=arrays["residuals"],
        parameters=pd.DataFrame(parameters),
        diagnostics=meta["diagnostics"],
        choices=meta["choices"],
        warnings=tuple(Notice(**notice) for notice in meta["warnings"]),
        state=within("state", arrays),
        software_version=meta["software_version"],
        long_term_factors=arrays.get("long_term_factors"),
    )


def dump_scenarios(scenarios: CohortScenarios) -> bytes:
    return pack({"past": scenarios.past, "future": scenarios.future})


def load_scenarios(content: bytes) -> CohortScenarios:
    return CohortScenarios(**unpack(content)[0])


def dump_basis(basis: ProjectedBasis) -> bytes:
    rates, central = basis.rates, basis.central
    meta = {
        "settings": basis.settings.model_dump(mode="json"),
        "is_cut_short": central.is_cut_short,
        "closure": rates.closure.model_dump(mode="json"),
        "long_term": rates.long_term and rates.long_term.model_dump(mode="json"),
        "description": rates.description,
        "warnings": as_json(rates.warnings),
    }
    return pack({"ages": central.ages, "cohorts": central.cohorts, "qx": central.qx}, meta)


def load_basis(content: bytes) -> ProjectedBasis:
    arrays, meta = unpack(content)
    settings = TableSettings.model_validate(meta["settings"])
    central = BasisRates.of(
        arrays["ages"], arrays["cohorts"], arrays["qx"], settings.sex, meta["is_cut_short"]
    )
    rates = ProjectedRates(
        central,
        settings.sex,
        Closure.model_validate(meta["closure"]),
        observed=None,
        warnings=tuple(Notice(**notice) for notice in meta["warnings"]),
        description=meta["description"],
        long_term=meta["long_term"] and LongTerm.model_validate(meta["long_term"]),
    )
    return ProjectedBasis(settings, central, rates)
