"""Life-table columns from central death rates. Age is the last axis; others are scenarios."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Sex

RADIX = 100_000

# Andreev and Kingkade (2015): (upper limit of m, intercept, slope) twice, then the constant.
_INFANT_RULES = {
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), 0.31411),
    "male": ((0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), 0.29915),
}


def infant_ax(rates: Floats, sex: Sex) -> Floats:
    """The mean age at death of those who die before age 1."""
    if sex == "total":
        return (infant_ax(rates, "female") + infant_ax(rates, "male")) / 2
    *lines, constant = _INFANT_RULES[sex]
    pieces = np.array(lines)
    return np.select(
        [rates < limit for limit in pieces[:, 0]],
        [intercept + slope * rates for _, intercept, slope in pieces],
        constant,
    )


def central_rates(qx: Floats, first_age: int, sex: Sex) -> Floats:
    """The mx whose life table has these qx. That of the open last age is for the caller to set."""
    mx = qx / (1 - qx / 2)
    for _ in range(12 if first_age == 0 else 0):  # an infant's ax depends on mx, but barely
        mx[..., 0] = qx[..., 0] / (1 - (1 - infant_ax(mx[..., 0], sex)) * qx[..., 0])
    return mx


@dataclass(frozen=True, eq=False)
class LifeTable:
    """A table on consecutive ages, whose last age is open. Columns are computed when read."""

    mx: Floats
    first_age: int
    sex: Sex

    @cached_property
    def ax(self) -> Floats:
        ax = np.full_like(self.mx, 0.5)
        if self.first_age == 0:
            ax[..., 0] = infant_ax(self.mx[..., 0], self.sex)
        ax[..., -1] = 1 / self.mx[..., -1]
        return ax

    @cached_property
    def qx(self) -> Floats:
        qx = np.minimum(self.mx / (1 + (1 - self.ax) * self.mx), 1.0)
        qx[..., -1] = 1
        return qx

    @cached_property
    def lx(self) -> Floats:
        lx = np.full_like(self.mx, RADIX)
        lx[..., 1:] *= np.cumprod(1 - self.qx[..., :-1], axis=-1)
        return lx

    @cached_property
    def dx(self) -> Floats:
        return self.lx * self.qx

    @cached_property
    def Lx(self) -> Floats:
        return self.lx - (1 - self.ax) * self.dx

    @cached_property
    def Tx(self) -> Floats:
        return np.cumsum(self.Lx[..., ::-1], axis=-1)[..., ::-1]

    @cached_property
    def ex(self) -> Floats:
        """By backward recursion, not Tx / lx, so it stays defined at ages that nobody reaches."""
        survive = np.moveaxis(1 - self.qx, -1, 0).copy()
        ex = np.moveaxis(1 - (1 - self.ax) * self.qx, -1, 0).copy()
        for age in range(len(ex) - 2, -1, -1):
            ex[age] += survive[age] * ex[age + 1]
        return np.moveaxis(ex, 0, -1)
