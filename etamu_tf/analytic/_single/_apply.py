"""What every single-branch op does around its formula: check, evaluate in pieces, and cast."""

import functools
import math
from collections.abc import Callable, Hashable

import tensorflow as tf

from etamu_tf._core import checks
from etamu_tf._core.debugging import unchecked_with_gradient
from etamu_tf._core.tensors import TensorLike, checked, may_record, nan_unless, result_dtype

Arguments = dict[str, tuple[TensorLike, checks.Domain]]
Formula = Callable[..., tf.Tensor]

# The quadrature rules are sized, and tested, for these ranges.
_ETA = checks.Domain("from 1e-30 to 1e30 in the analytic ops", 1e-30, 1e30, True, True)
_MU = checks.Domain("from 0.001 to 100000 in the analytic ops", 1e-3, 1e5, True, True)

_NODES_AT_ONCE = 2**21


def eta_mu_arguments(eta: TensorLike, mu: TensorLike, format: int) -> Arguments:
    """η and μ with the ranges that the ops cover."""
    eta_domain = checks.eta_domain(format)
    checks.check("eta", eta, eta_domain)
    return {"eta": (eta, _ETA if format == 1 else eta_domain), **mu_argument(mu)}


def mu_argument(mu: TensorLike) -> Arguments:
    checks.check("mu", mu, checks.POSITIVE)
    return {"mu": (mu, _MU)}


def model_arguments(eta: TensorLike, mu: TensorLike, omega: TensorLike, format: int) -> Arguments:
    return {**eta_mu_arguments(eta, mu, format), "omega": (omega, checks.POSITIVE)}


def apply(formula: Formula, arguments: Arguments, nodes: int = 0, **options: Hashable) -> tf.Tensor:
    """`formula(*arguments, **options)` in float64, returned in the arguments' dtype."""
    return apply_with(lambda tensors: run(formula, tensors, nodes, **options), arguments)


def apply_with(runner: Callable[[list[tf.Tensor]], tf.Tensor], arguments: Arguments) -> tf.Tensor:
    """As `apply`, for an op that picks its method from the checked tensors."""
    tensors, valid = checked(**arguments)
    dtype = result_dtype(*(value for value, _ in arguments.values()))
    return tf.cast(nan_unless(valid, unchecked_with_gradient(runner)(tensors)), dtype)


def run(formula: Formula, tensors: list[tf.Tensor], nodes: int, **options: Hashable) -> tf.Tensor:
    """Evaluate an elementwise formula that holds `nodes` numbers per element at a time.

    A large input of known size is taken in pieces, which bounds the memory. `nodes=0` keeps the
    input whole.
    """
    function: Formula = functools.partial(formula, **options)
    # A graph runs faster than single ops, but its derivatives take seconds to build.
    if not may_record():
        function = _graph(formula, len(tensors), **options)
    shape = static_shape(*tensors)
    if shape is None or math.prod(shape) * nodes <= _NODES_AT_ONCE:
        return function(*tensors)

    size = math.prod(shape)
    pieces = min(size, math.ceil(size * nodes / _NODES_AT_ONCE))
    length = math.ceil(size / pieces)
    # The last piece is filled up with copies of the last element.
    padding = pieces * length - size

    def split(tensor: tf.Tensor) -> tf.Tensor:
        flat = tf.reshape(tf.broadcast_to(tensor, shape), [size])
        return tf.reshape(tf.concat([flat, tf.tile(flat[-1:], [padding])], 0), [pieces, length])

    result = tf.map_fn(
        lambda piece: function(*piece),
        [split(tensor) for tensor in tensors],
        fn_output_signature=tf.float64,
        parallel_iterations=1,
    )
    return tf.reshape(tf.reshape(result, [-1])[:size], shape)


def static_shape(*tensors: tf.Tensor) -> list[int] | None:
    """The broadcast shape, or None if part of it is unknown."""
    if not all(tensor.shape.is_fully_defined() for tensor in tensors):
        return None
    return functools.reduce(tf.broadcast_static_shape, (t.shape for t in tensors)).as_list()


@functools.cache
def _graph(formula: Formula, count: int, **options: Hashable) -> Formula:
    """One graph for all shapes. XLA would compile again for each."""
    function = tf.function(lambda *tensors: formula(*tensors, **options), autograph=False)
    return function.get_concrete_function(*[tf.TensorSpec(None, tf.float64)] * count)
