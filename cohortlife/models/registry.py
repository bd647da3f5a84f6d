"""Every model that callers can name. Options, schemas, listings and contract tests follow."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from cohortlife.models.base import Model
from cohortlife.models.bayesian_lee_carter import BayesianLeeCarter
from cohortlife.models.boosted_lee_carter import BoostedLeeCarter
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.models.coherent_functional import CoherentFunctional
from cohortlife.models.cohort_lee_carter import CohortLeeCarter
from cohortlife.models.cstad import Cstad
from cohortlife.models.ensemble import Ensemble
from cohortlife.models.group_lee_carter import GroupLeeCarter
from cohortlife.models.neural_lee_carter import NeuralLeeCarter
from cohortlife.models.pclm import Pclm
from cohortlife.models.period.coda import Coda
from cohortlife.models.period.hyndman_ullah import HyndmanUllah
from cohortlife.models.period.lee_carter import LeeCarter
from cohortlife.models.period.li_lee import LiLee
from cohortlife.models.period.linear import M6, M7, Apc, Apci, Cbd, Plat
from cohortlife.models.period.renshaw_haberman import RenshawHaberman
from cohortlife.models.period.svd import LeeCarterSvd
from cohortlife.models.period.svd_presets import BoothMaindonaldSmith, LeeMiller
from cohortlife.models.pspline import Pspline
from cohortlife.models.relative import Relative
from cohortlife.models.smooth_apci import SmoothApci
from cohortlife.models.state_space_lee_carter import StateSpaceLeeCarter
from cohortlife.models.tensor_lee_carter import TensorLeeCarter
from cohortlife.models.three_component_lee_carter import ThreeComponentLeeCarter

_MODELS: tuple[type[Model], ...] = (
    Ensemble,
    CohortLeeCarter,
    Cstad,
    Pclm,
    Pspline,
    LeeCarter,
    RenshawHaberman,
    Apc,
    Cbd,
    M6,
    M7,
    Plat,
    Apci,
    SmoothApci,
    LiLee,
    Relative,
    CcpSpline,
    LeeCarterSvd,
    LeeMiller,
    BoothMaindonaldSmith,
    HyndmanUllah,
    Coda,
    StateSpaceLeeCarter,
    BoostedLeeCarter,
    ThreeComponentLeeCarter,
    CoherentFunctional,
    GroupLeeCarter,
    TensorLeeCarter,
    NeuralLeeCarter,
    BayesianLeeCarter,
)


def _one_of(models: Iterable[type[Model]]) -> Any:
    return Annotated[reduce(or_, models), Field(discriminator="name")]


_MEMBERS = [model for model in _MODELS if model.populations == "one" and not model.reference_kind]
Ensemble.model_rebuild(_types_namespace={"Member": _one_of(_MEMBERS)})

MODELS = {str(model.model_fields["name"].default): model for model in _MODELS}

if TYPE_CHECKING:
    AnyModel = Model
else:
    AnyModel = _one_of(_MODELS)
