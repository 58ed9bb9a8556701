"""One η-μ envelope in place of a combiner's output: exact for MRC, a moment match for EGC.

Gamma variables of one scale add their shapes, which gives the first. The second solves the paper's
equations 17 to 19 for the η and μ with the output's second, fourth and sixth moments.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike
from etamu_tf.analytic._branches import Branches, read_branches
from etamu_tf.analytic._formulas import TEXTS, require_eta_mu
from etamu_tf.analytic._moments import moment
from etamu_tf.analytic._numerics import choose
from etamu_tf.parameters import Parameters

_SAME = 1e-6  # Single-precision inputs pass. The error that it lets through is of second order.
_ROUNDING = 1e-9
# Beyond this, rounding in the moments drowns the third central moment of the power.
_EGC_MU = checks.Domain("from 0.001 to 100 in egc_equivalent", 1e-3, 100, True, True)


class EgcEquivalent(NamedTuple):
    """The result of `egc_equivalent`. Every field has shape [...], and the roots [..., 2].

    Attributes:
        eta, mu, omega: The chosen fit. Of η and 1/η it gives η <= 1 (η >= 0 in format 2).
        clamped: True where no η-μ envelope has the output's moments, so that `c` was moved to
            the nearest end of [1, 9/8]. The sixth moment then differs, and the two roots coincide.
        c: The paper's equation 18, before any clamping.
        eta_roots, mu_roots: Both solutions of equations 17 and 19, that with the plus sign first.

    >>> round(float(egc_equivalent(eta=1.1 / 0.9, mu=[0.5, 0.5]).omega), 4)
    1.7844
    """

    eta: tf.Tensor
    mu: tf.Tensor
    omega: tf.Tensor
    clamped: tf.Tensor
    c: tf.Tensor
    eta_roots: tf.Tensor
    mu_roots: tf.Tensor


@documented(TEXTS)
def mrc_equivalent(
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> Parameters:
    """The η-μ envelope that is exactly the output of maximal-ratio combining: (η, Σμ, ΣΩ).

    The branches must share η (or 1/η) and Ω/μ, as identical ones do. The crossing rates carry over
    if they share their Doppler too.

    Args:
        eta: η of each branch, real [..., branches] or broadcastable to it.
        mu: μ of each branch, > 0, likewise.
        omega: The mean power of each branch, > 0, likewise.

    Returns:
        `Parameters` whose `eta`, `mu` and `omega` are tensors [...]. η is in the format that was
        given.

    Raises:
        ValueError: If the branches differ in η or Ω/μ, or a value is outside its range. In a graph
            the result is NaN instead.

    >>> [round(float(x), 4) for x in mrc_equivalent(eta=0.5, mu=[0.6, 0.6, 0.6])]
    [0.5, 1.8, 3.0]
    """
    family = family_of(family, eta, mu, omega, format)
    require_eta_mu(family, "mrc_equivalent")
    branches, format = read_branches(family, limited=False), family.format
    a, b = branches.envelope.component_scales
    as_first = tf.equal(a <= b, (a <= b)[..., :1])
    a, b = choose(as_first, a, b), choose(as_first, b, a)
    same = (tf.abs(a / a[..., :1] - 1) < _SAME) & (tf.abs(b / b[..., :1] - 1) < _SAME)
    if tf.executing_eagerly():
        _refuse_unequal(same.numpy(), branches.family)
    branches = branches._replace(valid=branches.valid & tf.reduce_all(same, -1))
    x, y = (tf.reduce_sum(branches.family.mu * scale, -1) for scale in (a, b))
    shape = x / y if format == 1 else (y - x) / (y + x)
    return Parameters(*map(branches.result, (shape, tf.reduce_sum(branches.family.mu, -1), x + y)))


@documented(TEXTS)
def egc_equivalent(
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> EgcEquivalent:
    """The η-μ envelope with the second, fourth and sixth moments of an equal-gain combiner.

    Of the two solutions, the one whose mean is nearer the output's is chosen. Where there is none,
    the nearest valid fit is returned with `.clamped` set, and an eager call warns. This is an
    approximation, whose crossing rate drifts off in deep fades; `combined_lcr` is exact.

    Args:
        eta: η of each branch, real [..., branches] or broadcastable to it.
        mu: μ of each branch, from 0.001 to 100, likewise.
        omega: The mean power of each branch, > 0, likewise.

    Returns:
        An `EgcEquivalent` of tensors [...].

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> fit = egc_equivalent(eta=1.1 / 0.9, mu=[0.5, 0.5])
    >>> round(float(fit.eta), 4), round(float(fit.mu), 4), bool(fit.clamped)
    (0.6667, 0.9856, False)
    """
    family = family_of(family, eta, mu, omega, format)
    require_eta_mu(family, "egc_equivalent")
    branches, format = read_branches(family, limited=False), family.format
    checks.check("mu", families.general(family).mu, _EGC_MU)
    in_range = tf.reduce_all(_EGC_MU.contains(branches.family.mu), -1)
    branches = branches._replace(valid=branches.valid & in_range)
    mean, power, variance, third = _sum_moments(branches)
    c = third * power / (2 * variance**2)
    clamped = (c < 1 - _ROUNDING) | (c > 9 / 8 + _ROUNDING)
    if tf.executing_eagerly() and np.any(clamped):
        warnings.warn(
            f"no η-μ envelope has this combiner's moments: c = {np.extract(clamped, c)[0]:.6g} "
            "is outside [1, 9/8]. Returning the nearest fit; see .clamped",
            RuntimeWarning,
            stacklevel=2,
        )

    # Equation 17 in format 2, with q = √(9 − 8c). At c = 1 both roots are one Nakagami-m
    # envelope, which is given as η = 1 because η = 0 is out of range.
    low, high = (c < 1 + 1e-12)[..., None], (c >= 9 / 8)[..., None]
    q = choose(high, 0.0, tf.sqrt(choose(low | high, 0.25, 9 - 8 * c[..., None])))
    q *= np.array([1.0, -1.0])
    correlations = choose(low, 0.0, tf.sqrt((1 + q) / (3 - q)))
    ratios = (1 - correlations) / (1 + correlations)
    mus = (power**2 / variance)[..., None] * (1 + correlations**2) / 2
    means = moment(1, ratios, mus) * tf.sqrt(power)[..., None]
    first, second = tf.unstack(tf.abs(means - mean[..., None]), 2, axis=-1)

    etas = ratios if format == 1 else correlations
    chosen = (choose(first < second, x[..., 0], x[..., 1]) for x in (etas, mus))
    eta, mu, omega, c = map(
        branches.result, (*chosen, power * branches.max_omega[..., 0] / branches.size, c)
    )
    roots = map(branches._replace(valid=branches.valid[..., None]).result, (etas, mus))
    return EgcEquivalent(eta, mu, omega, clamped, c, *roots)


def _refuse_unequal(same: np.ndarray, family: Family) -> None:
    if same.all():
        return
    *row, branch = np.argwhere(~same)[0]
    first, other = (
        ", ".join(f"{x.numpy()[(*row, i)]:g}" for x in family.parameters.values())
        for i in (0, branch)
    )
    raise ValueError(
        "mrc_equivalent needs branches that share eta and omega / mu; got (eta, mu, omega) = "
        f"({first}) in branch 0 and ({other}) in branch {branch}. combined_cdf, combined_lcr and "
        "combined_afd are exact for unequal branches"
    )


def _sum_moments(branches: Branches) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor, tf.Tensor]:
    """For S = ΣR/√max_omega: E[S], and the mean, variance and third central moment of S².

    Cumulants add over branches, which replaces the paper's nested sums.
    """
    family = families.mapped(lambda _, x: x[..., None], branches.relative_to(branches.max_omega))
    raw = tf.unstack(moment(np.arange(1, 7), family=family), 6, axis=-1)
    cumulants: list[tf.Tensor] = []
    for n, value in enumerate(raw):
        lower = (math.comb(n, j) * cumulants[j] * raw[n - 1 - j] for j in range(n))
        cumulants.append(value - sum(lower))
    m, k2, k3, k4, k5, k6 = (tf.reduce_sum(k, -1) for k in cumulants)
    variance = 4 * m**2 * k2 + 4 * m * k3 + k4 + 2 * k2**2
    third = 8 * m**3 * k3 + 12 * m**2 * (k4 + 2 * k2**2) + 6 * m * (k5 + 8 * k2 * k3)
    third += k6 + 12 * k2 * k4 + 10 * k3**2 + 8 * k2**3
    return m, m**2 + k2, variance, third
