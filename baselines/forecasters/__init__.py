"""Forecasters of the next request, for `oftrl` and `oftpl`."""

from baselines.forecasters.base import Forecaster, make_forecaster
from baselines.forecasters.scoring import score_forecaster

__all__ = ["Forecaster", "make_forecaster", "score_forecaster"]
