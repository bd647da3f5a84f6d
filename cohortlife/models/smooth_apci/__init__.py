"""Age, period, cohort and improvement terms with Gaussian priors, fitted and forecast in one."""

from cohortlife.models.smooth_apci.model import SmoothApci

__all__ = ["SmoothApci"]
