"""The envelope's distribution and its level crossings.

In every op the arguments broadcast together, and the result has their common shape. Each evaluates
a method of the family's `Envelope`. The AFD is the CDF over the LCR.
"""

import math

import tensorflow as tf

from etamu_tf import _checks as checks, _family as families
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._spectra import doppler_scale
from etamu_tf._tensors import TensorLike
from etamu_tf.analytic._eta_mu_integrals import CONTOUR_NODES
from etamu_tf.analytic._family_base import Envelope
from etamu_tf.analytic._formulas import TEXTS, Arguments, envelope_of, evaluate
from etamu_tf.analytic._numerics import Power, choose, log_product, product

_LAMBDA = checks.Domain("a number with -1 < lam < 1", -1.0, 1.0)


@documented(TEXTS)
def pdf(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The probability density of the envelope R = |h|.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The density per unit of amplitude.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(pdf(1.0, eta=1.0, mu=0.5)), 4)
    0.7358
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_density, family, {"r": (r, checks.LEVEL)}, "density", log=False)


@documented(TEXTS)
def log_pdf(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The natural logarithm of `pdf`, which stays finite where the density underflows.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The logarithm of the density per unit of amplitude.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(log_pdf(30.0, eta=1.0, mu=0.5)), 4)
    -895.9057
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_density, family, {"r": (r, checks.LEVEL)}, "density", log=True)


@documented(TEXTS)
def cdf(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The outage probability P(R <= r).

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The probability.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(cdf(1.0, eta=1.0, mu=0.5)), 4)
    0.6321
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_tail, family, {"r": (r, checks.LEVEL)}, "tail", log=False, upper=False)


@documented(TEXTS)
def log_cdf(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The natural logarithm of `cdf`, which is accurate in both tails.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The logarithm of the probability.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(log_cdf(1e-200, eta=1.0, mu=0.5)), 4)
    -921.034
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_tail, family, {"r": (r, checks.LEVEL)}, "tail", log=True, upper=False)


@documented(TEXTS)
def survival(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """P(R > r), which stays accurate where 1 − `cdf` rounds to 0.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The probability.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(survival(1.0, eta=1.0, mu=0.5)), 4)
    0.3679
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_tail, family, {"r": (r, checks.LEVEL)}, "tail", log=False, upper=True)


@documented(TEXTS)
def log_survival(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The natural logarithm of `survival`, which is accurate in both tails.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The logarithm of the probability.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(log_survival(30.0, eta=1.0, mu=0.5)), 4)
    -900.0
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_tail, family, {"r": (r, checks.LEVEL)}, "tail", log=True, upper=True)


@documented(TEXTS)
def lcr(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The level crossing rate: how often the envelope crosses `r` upwards.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        Crossings per second.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(lcr(1.0, eta=1.0, mu=0.5, max_doppler=100.0)), 4)
    92.2137
    """
    family = family_of(family, eta, mu, omega, format)
    arguments, scale = crossing_arguments(r, max_doppler), doppler_scale(spectrum)
    return evaluate(_crossing_rate, family, arguments, "crossing_rate", scale=scale, log=False)


@documented(TEXTS)
def log_lcr(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The natural logarithm of `lcr`, which stays finite where the rate underflows.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        The logarithm of the crossings per second.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(log_lcr(30.0, eta=1.0, mu=0.5)), 4)
    -895.6799
    """
    family = family_of(family, eta, mu, omega, format)
    arguments, scale = crossing_arguments(r, max_doppler), doppler_scale(spectrum)
    return evaluate(_crossing_rate, family, arguments, "crossing_rate", scale=scale, log=True)


@documented(TEXTS)
def afd(
    r: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = FORMAT,
    family: Family | None = None,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The average fade duration: how long the envelope stays below `r`.

    It is `cdf` / `lcr`, and stays right where both underflow. Zero Doppler gives infinity.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Returns:
        Seconds.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(afd(1.0, eta=1.0, mu=0.5, max_doppler=10.0)), 4)
    0.0685
    """
    family = family_of(family, eta, mu, omega, format)
    arguments, scale = crossing_arguments(r, max_doppler), doppler_scale(spectrum)
    return evaluate(_fade_duration, family, arguments, "fade_duration", scale=scale)


@documented(TEXTS)
def quantile(
    p: TensorLike,
    eta: TensorLike | None = None,
    mu: TensorLike | None = None,
    omega: TensorLike = OMEGA,
    *,
    format: int = FORMAT,
    family: Family | None = None,
) -> tf.Tensor:
    """The inverse of `cdf`. Its derivatives are right up to the third.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        p: The outage probability, from 0 to 1.

    Returns:
        The level, a linear amplitude.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(quantile(0.5, eta=1.0, mu=0.5)), 4)
    0.8326
    """
    family = family_of(family, eta, mu, omega, format)
    return evaluate(_quantile, family, {"p": (p, checks.PROBABILITY)}, "quantile")


@documented(TEXTS)
def y_function(mu: TensorLike, lam: TensorLike, beta: TensorLike) -> tf.Tensor:
    """Yacoub's integral Y_μ(λ, β).

    It is the survival function in the variables λ = H/h and β = √(2hμ/Ω)·r.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together. The result is a tensor of that shape, with their floating dtype (float64 for plain
    numbers).

    Args:
        lam: λ, with −1 < λ < 1.
        beta: β, >= 0.

    Returns:
        A probability.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> round(float(y_function(0.5, 0.0, 1.0)), 4)
    0.3679
    """
    arguments = {"beta": (beta, checks.LEVEL), "lam": (lam, _LAMBDA)}
    return evaluate(_y_function, family_of(None, 0.0, mu, format=2), arguments, CONTOUR_NODES)


def crossing_arguments(r: TensorLike, max_doppler: TensorLike) -> Arguments:
    return {"r": (r, checks.LEVEL), "max_doppler": (max_doppler, checks.NON_NEGATIVE)}


def _density(envelope: Envelope, r: tf.Tensor, *, log: bool) -> tf.Tensor:
    return (log_product if log else product)(*envelope.density(r))


def _tail(envelope: Envelope, r: tf.Tensor, *, log: bool, upper: bool) -> tf.Tensor:
    return envelope.tail(r).side(upper, log)


def _crossing_rate(
    envelope: Envelope, r: tf.Tensor, doppler: tf.Tensor, *, scale: float, log: bool
) -> tf.Tensor:
    term, frequency = envelope.crossing_rate(r, scale * doppler)
    return (log_product if log else product)(*term, Power(frequency, 1.0))


def _fade_duration(
    envelope: Envelope, r: tf.Tensor, doppler: tf.Tensor, *, scale: float
) -> tf.Tensor:
    upper, log_tail, power = envelope.tail(r)
    rate, frequency = envelope.crossing_rate(r, scale * doppler)
    survival = product(log_tail, Power(choose(upper, power.base, 1.0), power.exponent))
    log_cdf = choose(upper, tf.math.log1p(-choose(upper, survival, 0.0)), log_tail)
    # In a deep fade the powers of r in the CDF and in the LCR cancel, but for `fade_order`.
    order = choose(upper, -rate.power.exponent, envelope.fade_order)
    return product(log_cdf - rate.log_smooth, Power(rate.power.base, order), Power(frequency, -1.0))


def _quantile(envelope: Envelope, p: tf.Tensor) -> tf.Tensor:
    r = envelope.quantile(choose((p > 0) & (p < 1), p, 0.5))
    return choose(tf.equal(p, 0), 0.0, choose(tf.equal(p, 1), math.inf, r))


def _y_function(envelope: Envelope, beta: tf.Tensor, lam: tf.Tensor) -> tf.Tensor:
    omega = 2 * envelope.family.mu / ((1 - lam) * (1 + lam))
    family = families.with_values(envelope.family, eta=lam, omega=omega)
    return envelope_of(family).tail(beta).side(upper=True, log=False)
