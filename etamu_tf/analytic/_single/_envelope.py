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
    """The density of the envelope R = |h|, per unit of amplitude.

    Args:
        r: The level, a linear amplitude >= 0.
        eta: The I/Q power ratio (format 1) or the I/Q correlation (format 2).
        mu: Half the number of multipath clusters; any real number from 0.001 to 100000.
        omega: The mean power E[R²].
        format: 1 or 2.

    Returns:
        A tensor of the arguments' broadcast shape and floating dtype (float64 for plain numbers).

    >>> round(float(pdf(1.0, eta=1.0, mu=0.5)), 4)
    0.7358
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _tilted(_formulas.density, arguments, format=format, log=False)


def log_pdf(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """ln `pdf`, finite where the density underflows. Arguments and shapes as for `pdf`.

    >>> round(float(log_pdf(30.0, eta=1.0, mu=0.5)), 4)
    -895.9057
    """
    arguments = level_arguments(r, eta, mu, omega, format)
    return _tilted(_formulas.density, arguments, format=format, log=True)


def cdf(
    r: TensorLike, eta: TensorLike, mu: TensorLike, omega: TensorLike = 1.0, *, format: int = 1
) -> tf.Tensor:
    """The outage probability P(R <= r). Arguments and shapes as for `pdf`.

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
    """ln `cdf`, accurate in both tails. Arguments and shapes as for `pdf`.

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
    """P(R > r), accurate where 1 − `cdf` rounds to 0. Arguments and shapes as for `pdf`.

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
    """ln `survival`, accurate in both tails. Arguments and shapes as for `pdf`.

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
    """The level crossing rate: upward crossings of `r` per second.

    `max_doppler` is in hertz, and `spectrum` is "jakes", "flat" or "gaussian". The other arguments
    and the shapes are as for `pdf`.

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
    """ln `lcr`, finite where the rate underflows. Arguments and shapes as for `lcr`.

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
    """The average duration of a fade below `r`, in seconds. Arguments and shapes as for `lcr`.

    It is `cdf` / `lcr`, and stays right where both underflow. Zero Doppler gives infinity.

    >>> round(float(afd(1.0, eta=1.0, mu=0.5, max_doppler=10.0)), 4)
    0.0685
    """
    arguments = _crossing_arguments(r, eta, mu, omega, max_doppler, format)
    scale = doppler_scale(spectrum)
    return _with_tail(
        _formulas.fade_duration, arguments, _beta.TILTED_NODES, format=format, scale=scale
    )


def y_function(mu: TensorLike, lam: TensorLike, beta: TensorLike) -> tf.Tensor:
    """Yacoub's integral Y_μ(λ, β), for −1 < λ < 1 and β >= 0. The arguments broadcast.

    It is the survival function in the variables λ = H/h and β = √(2hμ/Ω)·r.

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
