"""The path of release 0.1.0 for estimation.charge."""

from ..estimation.charge import ChargeEstimator as ChargeEstimator
