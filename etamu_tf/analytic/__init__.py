"""The statistics of η-μ fading, as differentiable TensorFlow ops."""

from typing import Any

from etamu_tf.analytic._ber import ber
from etamu_tf.analytic._combined import (
    capacity,
    combined_afd,
    combined_ber,
    combined_cdf,
    combined_lcr,
    combined_power,
)
from etamu_tf.analytic._envelope import (
    afd,
    cdf,
    lcr,
    log_cdf,
    log_lcr,
    log_pdf,
    log_survival,
    pdf,
    survival,
    y_function,
)
from etamu_tf.analytic._equivalents import EgcEquivalent, egc_equivalent, mrc_equivalent
from etamu_tf.analytic._moments import estimate_mu, mgf, moment
from etamu_tf.analytic._phase import (
    envelope_derivative_pdf,
    envelope_phase_pdf,
    joint_pdf,
    pcr,
    phase_derivative_pdf,
    phase_pdf,
)
from etamu_tf.analytic._quantile import quantile

__all__ = [
    "EgcEquivalent",
    "EtaMu",
    "afd",
    "ber",
    "capacity",
    "cdf",
    "combined_afd",
    "combined_ber",
    "combined_cdf",
    "combined_lcr",
    "combined_power",
    "egc_equivalent",
    "envelope_derivative_pdf",
    "envelope_phase_pdf",
    "estimate_mu",
    "joint_pdf",
    "lcr",
    "log_cdf",
    "log_lcr",
    "log_pdf",
    "log_survival",
    "mgf",
    "moment",
    "mrc_equivalent",
    "pcr",
    "pdf",
    "phase_derivative_pdf",
    "phase_pdf",
    "quantile",
    "survival",
    "y_function",
]


def __getattr__(name: str) -> Any:
    # TensorFlow Probability takes seconds to import, and only this class needs it.
    if name == "EtaMu":
        from etamu_tf.analytic._distribution import EtaMu

        return EtaMu
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
