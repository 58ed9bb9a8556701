"""The ops whose last parameter axis runs over diversity branches."""

from etamu_tf.analytic._combined import (
    capacity,
    combined_afd,
    combined_ber,
    combined_cdf,
    combined_lcr,
    combined_power,
)
from etamu_tf.analytic._equivalents import EgcEquivalent, egc_equivalent, mrc_equivalent

__all__ = [
    "EgcEquivalent",
    "capacity",
    "combined_afd",
    "combined_ber",
    "combined_cdf",
    "combined_lcr",
    "combined_power",
    "egc_equivalent",
    "mrc_equivalent",
]
