"""Checked conversion of arguments to tensors, and what is known of the graph that they are in."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import tensorflow as tf

from etamu_tf import _checks as checks
from etamu_tf._checks import CORRELATION_TOLERANCE, Domain, check, check_broadcast
from etamu_tf._compat import tf_internals
from etamu_tf._compat.startup import refuse_fork
from etamu_tf._compat.tf_internals import unchecked

# A number, a sequence, an array, a tensor, or a TensorFlow or Keras variable.
TensorLike = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ASSUMED: contextvars.ContextVar[dict[str, bool]] = contextvars.ContextVar("assumed")


def without_autograph(function: _Function) -> _Function:
    """Keep AutoGraph out. Nothing here needs it, it is slow, and it warns at any `:=`."""
    return tf.autograph.experimental.do_not_convert(function)


def result_dtype(*values: TensorLike) -> tf.DType:
    """The widest floating dtype among the arrays and tensors; float64 if there is none."""
    typed = [v for v in tf.nest.flatten(values) if hasattr(v, "dtype") and not isinstance(v, float)]
    # A torch tensor on the CPU passes for an array, but its dtype is none that TensorFlow knows.
    arrays = (np.asarray(v) if hasattr(v, "requires_grad") else v for v in typed)
    floating = [d for d in (tf.as_dtype(v.dtype) for v in arrays) if d.is_floating]
    return max(floating, key=lambda d: d.size, default=tf.float64)


def as_real(name: str, value: TensorLike, dtype: tf.DType = tf.float64) -> tf.Tensor:
    """Convert to `dtype` without passing Python numbers through float32."""
    if isinstance(value, list | tuple) and any(map(tf.is_tensor, tf.nest.flatten(value))):
        return tf.stack([as_real(name, part, dtype) for part in value])
    if not (tf.is_tensor(value) or hasattr(value, "__tf_tensor__")):
        return tf.constant(np.asarray(value, dtype.as_numpy_dtype))
    tensor = tf.convert_to_tensor(value)
    if not (tensor.dtype.is_floating or tensor.dtype.is_integer):
        raise TypeError(f"{name} must be real; got dtype {tensor.dtype.name}")
    return tf.cast(tensor, dtype)


def is_fixed(value: Any) -> bool:
    """Numbers and arrays shape the program. Tensors never do, so they change with no retracing."""
    return not any(tf.is_tensor(v) or hasattr(v, "__tf_tensor__") for v in tf.nest.flatten(value))


def as_matrix(matrix: Any) -> tf.Tensor:
    if is_fixed(matrix):
        return tf.constant(np.asarray(matrix, np.complex128))
    return tf.cast(tf.convert_to_tensor(matrix), tf.complex128)


def real(name: str, value: Any) -> Any:
    """In float64. Numbers stay out of tensors, since a tensor may need a gradient."""
    return np.asarray(value, float) if is_fixed(value) else as_real(name, value)


def check_fits(name: str, given: Sequence[int | None], shape: Sequence[int | None]) -> None:
    """Raise unless `given` broadcasts to `shape` without enlarging it."""
    pairs = zip(reversed(given), reversed(shape), strict=False)
    if len(given) > len(shape) or any(g not in (1, None, s) and s is not None for g, s in pairs):
        raise ValueError(f"{name} must broadcast to shape {list(shape)}; got shape {list(given)}")


@unchecked
def checked(**arguments: tuple[TensorLike, Domain]) -> tuple[list[tf.Tensor], tf.Tensor]:
    """Check `name=(value, domain)` pairs that broadcast together; return them in float64.

    A known value outside its domain raises. XLA drops assertions, so a traced value cannot:
    the second result is False there, and `nan_unless` turns those outputs into NaN.
    """
    refuse_fork()
    tensors, inside = {}, []
    for name, (value, domain) in arguments.items():
        check(name, value, domain)
        tensors[name] = as_real(name, value)
        inside.append(domain.contains(tensors[name]))
    check_broadcast({n: t.shape.as_list() for n, t in tensors.items() if t.shape.rank is not None})
    return list(tensors.values()), functools.reduce(tf.logical_and, inside, tf.constant(True))


def shape_of(x: tf.Tensor) -> list[Any]:
    """Each size as an int if it is known, and otherwise as a scalar tensor."""
    return [tf.shape(x)[axis] if size is None else size for axis, size in enumerate(x.shape)]


def static_shape(*tensors: tf.Tensor) -> list[int] | None:
    """The broadcast shape, or None if part of it is unknown."""
    if not all(tensor.shape.is_fully_defined() for tensor in tensors):
        return None
    return functools.reduce(tf.broadcast_static_shape, (t.shape for t in tensors)).as_list()


@contextlib.contextmanager
def assuming(**facts: bool) -> Iterator[None]:
    """Fix the answers of `may_record`, `is_shared` and `on_gpu`: `gradients`, `shared`, `gpu`."""
    token = _ASSUMED.set(_ASSUMED.get({}) | facts)
    try:
        yield
    finally:
        _ASSUMED.reset(token)


def may_record() -> bool:
    """Whether gradients may be asked of the ops that run now: in a graph, or under a tape."""
    is_recorded = not tf.executing_eagerly() or tf_internals.has_tape()
    return _ASSUMED.get({}).get("gradients", is_recorded)


def is_shared() -> bool:
    """Whether the graph that is being traced will run with many batch sizes and speeds."""
    return _ASSUMED.get({}).get("shared", False)


def on_gpu() -> bool:
    """Whether the ops made now run on a GPU. That may set how a result is computed, not which."""
    has_gpu = _ASSUMED.get({}).get("gpu", True) and tf.config.get_visible_devices("GPU")
    return bool(has_gpu) and tf_internals.requested_device() in (None, "GPU")


def unfoldable(x: tf.Tensor) -> tf.Tensor:
    """`x` plus a stateful zero, which keeps a long compiled loop from constant folding.

    TensorFlow runs a call with constant inputs while it builds the graph, op by op and without XLA.
    There it recurses for each pass of a loop, and about a thousand passes crash the process.
    """
    if tf.executing_eagerly():
        return x
    return x + tf.raw_ops.Empty(shape=[], dtype=x.dtype, init=True)


def in_turn(lock: tf.CriticalSection, function: Callable[[], Any]) -> Any:
    """Call `function`, and in a `tf.data` map, whose calls may run side by side, under `lock`.

    XLA cannot compile a lock, so none is taken elsewhere.
    """
    if not tf_internals.in_dataset_function() or tf_internals.under_xla():
        return function()
    return lock.execute(function, exclusive_resource_access=False)


@unchecked
def nan_unless(valid: tf.Tensor, value: tf.Tensor) -> tf.Tensor:
    return tf.where(valid, value, tf.constant(np.nan, value.dtype))


def amplitude_of(power: Any) -> tf.Tensor:
    """The square root, with a gradient of 0 and not NaN at a power of 0."""
    power = tf.convert_to_tensor(power, tf.float64)
    safe = tf.where(power == 0, tf.ones_like(power), power)
    return tf.where(power == 0, tf.zeros_like(power), tf.sqrt(safe))


def power_shares(eta: tf.Tensor, format: int) -> tuple[tf.Tensor, tf.Tensor]:
    """Ω_X/Ω and Ω_Y/Ω along the principal axes, each without cancellation."""
    if format == 1:
        return eta / (1 + eta), 1 / (1 + eta)
    return (1 - eta) / 2, (1 + eta) / 2


def refuse_list(name: str, value: Any, call: str) -> None:
    """Sionna 0 and Keras 2 took the inputs of a block as one list."""
    if isinstance(value, (list, tuple)) and any(len(getattr(x, "shape", ())) > 1 for x in value):
        raise TypeError(
            f"{name} must be one tensor; got a {type(value).__name__} of {len(value)}. Pass each "
            f"input on its own, as in {call}"
        )


def require_complex(name: str, tensor: Any) -> None:
    """Raise a TypeError that names the likely causes unless `tensor` is complex."""
    dtype = tf.as_dtype(tensor.dtype if hasattr(tensor, "dtype") else np.asarray(tensor).dtype)
    if not dtype.is_complex:
        raise TypeError(
            f"{name} must be complex; got dtype {dtype.name}. Keras drops the imaginary part at "
            "a keras.Input without dtype='complex64', and in a Sequential model that has no "
            f"Input. If the signal is meant to be real, pass tf.cast({name}, tf.complex64)."
        )


def combined_shape(
    y: Sequence[int | None], h: Sequence[int | None], axis: int
) -> tuple[int | None, ...]:
    """The shape of a combiner's outputs for inputs of these shapes, or a ValueError."""
    got = f"got y {list(y)} and h {list(h)}"
    if len(y) != len(h) or not y:
        raise ValueError(
            f"y and h must have the same rank, at least 1; {got}. Sionna's h has axes for the "
            "transmitter and its antennas: pick one stream, as in h[:, :, :, 0, 0]"
        )
    checks.check_count("axis", axis, -len(y), len(y) - 1)
    checks.check_broadcast({"y": y, "h": h})
    if y[axis] == 0 or (y[axis] == 1 and h[axis] not in (1, None)):
        raise ValueError(f"y must hold every branch, and at least one, on axis {axis}; {got}")
    sizes = [b if a == 1 or (a is None and b != 1) else a for a, b in zip(y, h, strict=True)]
    del sizes[axis]
    return tuple(sizes)


def eigh(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The real eigenvalues and the eigenvectors of Hermitian matrices, with no gradient."""
    if not tf.executing_eagerly():
        return tf_internals.compiled_eigh(tf.stop_gradient(matrix))
    # A known matrix goes to LAPACK, which is many times quicker for large ones.
    values, vectors = np.linalg.eigh(matrix)
    return tf.constant(values), tf.constant(vectors)


def hermitian_root(matrix: tf.Tensor) -> tf.Tensor:
    """The Hermitian root of the nearest semidefinite matrix, with rows of unit norm.

    An eigendecomposition also serves singular matrices, where Cholesky's method fails.
    """
    values, vectors = eigh(matrix)
    magnitudes = tf.cast(tf.sqrt(tf.maximum(values, 0)), matrix.dtype)[..., None, :]
    root = tf.matmul(vectors * magnitudes, vectors, adjoint_b=True)
    return root * tf.cast(1 / tf.norm(tf.abs(root), axis=-1, keepdims=True), matrix.dtype)


def squared(root: tf.Tensor) -> tf.Tensor:
    return tf.matmul(root, root, adjoint_b=True)


def is_root_of(root: tf.Tensor, matrix: tf.Tensor) -> tf.Tensor:
    """[..., 1, 1]: true of a `hermitian_root` only if the `matrix` is a correlation matrix."""
    gaps = tf.abs(squared(root) - matrix)
    return tf.reduce_all(gaps < 100 * CORRELATION_TOLERANCE, [-2, -1], keepdims=True)
