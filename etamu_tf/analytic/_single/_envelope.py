"""The envelope's distribution and its level crossings.

In every op the arguments broadcast together, and the result has their common shape.
"""

from collections.abc import Callable, Hashable

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.spectra import doppler_scale
from etamu_tf._core.tensors import TensorLike, without_autograph
from etamu_tf.analytic._numerics import _beta, _contour
from etamu_tf.analytic._single import _formulas, _table, _tail_table
from etamu_tf.analytic._single._apply import (
    Arguments,
    Formula,
    apply,
    apply_with,
    model_arguments,
    mu_argument,
    run,
)

_LAMBDA = checks.Domain("a number with -1 < lam < 1", -1.0, 1.0)


def pdf(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The probability density of the envelope R = |h|.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The density per unit of amplitude. A tensor of the arguments' broadcast shape and floating
        dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(pdf(1.0, eta=1.0, mu=0.5)), 4)
    0.7358
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _tilted(_formulas.density, arguments, format=format, log=False)


def log_pdf(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The natural logarithm of `pdf`, which stays finite where the density underflows.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The logarithm of the density per unit of amplitude. A tensor of the arguments' broadcast
        shape and floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(log_pdf(30.0, eta=1.0, mu=0.5)), 4)
    -895.9057
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _tilted(_formulas.density, arguments, format=format, log=True)


def cdf(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The outage probability P(R <= r).

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The probability. A tensor of the arguments' broadcast shape and floating dtype (float64 for
        plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(cdf(1.0, eta=1.0, mu=0.5)), 4)
    0.6321
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _with_tail(
        _formulas.tail, arguments, _contour.NODES, format=format, log=False, upper=False
    )


def log_cdf(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The natural logarithm of `cdf`, which is accurate in both tails.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The logarithm of the probability. A tensor of the arguments' broadcast shape and floating
        dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(log_cdf(1e-200, eta=1.0, mu=0.5)), 4)
    -921.034
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _with_tail(
        _formulas.tail, arguments, _contour.NODES, format=format, log=True, upper=False
    )


def survival(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """P(R > r), which stays accurate where 1 − `cdf` rounds to 0.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The probability. A tensor of the arguments' broadcast shape and floating dtype (float64 for
        plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(survival(1.0, eta=1.0, mu=0.5)), 4)
    0.3679
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _with_tail(
        _formulas.tail, arguments, _contour.NODES, format=format, log=False, upper=True
    )


def log_survival(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The natural logarithm of `survival`, which is accurate in both tails.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        format: The format of `eta`, 1 or 2.

    Returns:
        The logarithm of the probability. A tensor of the arguments' broadcast shape and floating
        dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(log_survival(30.0, eta=1.0, mu=0.5)), 4)
    -900.0
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _with_tail(
        _formulas.tail, arguments, _contour.NODES, format=format, log=True, upper=True
    )


def lcr(
    r: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The level crossing rate: how often the envelope crosses `r` upwards.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        max_doppler: The maximum Doppler shift in Hz, >= 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        Crossings per second. A tensor of the arguments' broadcast shape and floating dtype (float64
        for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(lcr(1.0, eta=1.0, mu=0.5, max_doppler=100.0)), 4)
    92.2137
    """
    arguments = _crossing_arguments(r, eta, mu, omega, max_doppler, format)
    scale = doppler_scale(spectrum)
    return _tilted(_formulas.crossing_rate, arguments, format=format, scale=scale, log=False)


def log_lcr(
    r: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The natural logarithm of `lcr`, which stays finite where the rate underflows.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        max_doppler: The maximum Doppler shift in Hz, >= 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        The logarithm of the crossings per second. A tensor of the arguments' broadcast shape and
        floating dtype (float64 for plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(log_lcr(30.0, eta=1.0, mu=0.5)), 4)
    -895.6799
    """
    arguments = _crossing_arguments(r, eta, mu, omega, max_doppler, format)
    scale = doppler_scale(spectrum)
    return _tilted(_formulas.crossing_rate, arguments, format=format, scale=scale, log=True)


def afd(
    r: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike = 1.0,
    max_doppler: TensorLike = 1.0,
    *,
    format: int = 1,
    spectrum: str = "jakes",
) -> tf.Tensor:
    """The average fade duration: how long the envelope stays below `r`.

    It is `cdf` / `lcr`, and stays right where both underflow. Zero Doppler gives infinity.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        omega: Ω: the mean power E[R²], > 0, in the square of the amplitude's unit.
        max_doppler: The maximum Doppler shift in Hz, >= 0.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" or "gaussian".

    Returns:
        Seconds. A tensor of the arguments' broadcast shape and floating dtype (float64 for plain
        numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(afd(1.0, eta=1.0, mu=0.5, max_doppler=10.0)), 4)
    0.0685
    """
    arguments = _crossing_arguments(r, eta, mu, omega, max_doppler, format)
    scale = doppler_scale(spectrum)
    return _with_tail(
        _formulas.fade_duration, arguments, _beta.TILTED_NODES, format=format, scale=scale
    )


def y_function(mu: TensorLike, lam: TensorLike, beta: TensorLike) -> tf.Tensor:
    """Yacoub's integral Y_μ(λ, β).

    It is the survival function in the variables λ = H/h and β = √(2hμ/Ω)·r.

    The real arguments are numbers, arrays, tensors or variables of any shapes that broadcast
    together.

    Args:
        mu: μ: half the number of multipath clusters, from 0.001 to 100,000.
        lam: λ, with −1 < λ < 1.
        beta: β, >= 0.

    Returns:
        A probability. A tensor of the arguments' broadcast shape and floating dtype (float64 for
        plain numbers).

    Raises:
        ValueError: If a value is outside its range, or the shapes do not broadcast. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real.

    >>> round(float(y_function(0.5, 0.0, 1.0)), 4)
    0.3679
    """
    arguments = {**mu_argument(mu), "lam": (lam, _LAMBDA), "beta": (beta, checks.LEVEL)}
    return apply(_formulas.y_function, arguments, _contour.NODES)


def level_arguments(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike, format: int
) -> Arguments:
    return {"r": (r, checks.LEVEL), **model_arguments(eta, mu, omega, format)}


def _crossing_arguments(
    r: TensorLike,
    eta: TensorLike,
    mu: TensorLike,
    omega: TensorLike,
    max_doppler: TensorLike,
    format: int,
) -> Arguments:
    return {
        **level_arguments(r, eta, mu, omega, format),
        "max_doppler": (max_doppler, checks.NON_NEGATIVE),
    }


def _tilted(formula: Formula, arguments: Arguments, **options: Hashable) -> tf.Tensor:
    return _tabulated(formula, arguments, _beta.TILTED_NODES, _table.pays, options)


def _with_tail(
    formula: Formula, arguments: Arguments, nodes: int, **options: Hashable
) -> tf.Tensor:
    return _tabulated(formula, arguments, nodes, _tail_table.pays, options)


@without_autograph
def _tabulated(
    formula: Formula,
    arguments: Arguments,
    nodes: int,
    pays: Callable[..., bool | tf.Tensor],
    options: dict[str, Hashable],
) -> tf.Tensor:
    """Apply a formula that takes its integrals from tables where that `pays`."""

    def runner(tensors: list[tf.Tensor]) -> tf.Tensor:
        r, eta, mu, omega = tensors[:4]

        def evaluate(tabulate: bool) -> tf.Tensor:
            return run(formula, tensors, 0 if tabulate else nodes, tabulate=tabulate, **options)

        if isinstance(tabulate := pays(eta, mu, r, omega), bool):
            return evaluate(tabulate)
        return tf.cond(tabulate, lambda: evaluate(True), lambda: evaluate(False))

    return apply_with(runner, arguments)
