"""Every model that callers can name. Options, schemas, listings and contract tests follow."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from cohortlife.models.base import Model
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.models.cohort_lee_carter import CohortLeeCarter
from cohortlife.models.cstad import Cstad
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

_MODELS: tuple[type[Model], ...] = (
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
    LiLee,
    Relative,
    CcpSpline,
    LeeCarterSvd,
    LeeMiller,
    BoothMaindonaldSmith,
    HyndmanUllah,
    Coda,
)

MODELS = {str(model.model_fields["name"].default): model for model in _MODELS}

if TYPE_CHECKING:
    AnyModel = Model
else:
    AnyModel = Annotated[reduce(or_, _MODELS), Field(discriminator="name")]
