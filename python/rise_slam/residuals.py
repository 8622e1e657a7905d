"""Ready functions for Smoother.add_residual(). They run in C++, with exact Jacobians."""

from rise_slam._core import (
    PreintegratedImu,
    Residual,
    bearing,
    between,
    position_fix,
    prior,
    range,
    range_bearing,
    relative_position,
    reprojection,
)

__all__ = [
    "PreintegratedImu",
    "Residual",
    "bearing",
    "between",
    "position_fix",
    "prior",
    "range",
    "range_bearing",
    "relative_position",
    "reprojection",
]
