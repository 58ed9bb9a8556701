"""TensorFlow's private parts: XLA's own ops, the state of the graph, and the op callbacks.

`tf.debugging.enable_check_numerics` uses those callbacks to add a check to every op that runs or is
traced. XLA cannot compile the checks, and a cached graph would keep them. They also trip on the −∞
that stands for a factor of 0 in a logarithm. So `unchecked` keeps them out of the insides of our
ops. The caller's own ops are still checked, so a NaN in a result is found at its first use.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import tensorflow as tf
from tensorflow.compiler.tf2xla.python import xla
from tensorflow.compiler.xla import xla_data_pb2
from tensorflow.python.eager.context import context
from tensorflow.python.eager.record import could_possibly_record

_Function = TypeVar("_Function", bound=Callable[..., Any])
_thread = threading.local()

barrier, has_tape = xla.optimization_barrier, could_possibly_record


def rounded(x: tf.Tensor, bits: int) -> tf.Tensor:
    """x with this many bits of mantissa. XLA may skip a cast to a shorter type, but not this."""
    return tf.ensure_shape(xla.reduce_precision(x, 8, bits), x.shape)


def dot(a: tf.Tensor, b: tf.Tensor, summed: Any, shared: Any = ()) -> tf.Tensor:
    """The product at full precision, over the pairs of axes in `summed`, for each of `shared`.

    On a GPU `tf.matmul` rounds float32 to TensorFloat-32, whose noise would add false crossings.
    The result has the shared axes, then the other axes of a, and then those of b.
    """
    numbers = xla_data_pb2.DotDimensionNumbers(
        lhs_contracting_dimensions=[pair[0] for pair in summed],
        rhs_contracting_dimensions=[pair[1] for pair in summed],
        lhs_batch_dimensions=[pair[0] for pair in shared],
        rhs_batch_dimensions=[pair[1] for pair in shared],
    )
    precision = xla_data_pb2.PrecisionConfig(
        operand_precision=[xla_data_pb2.PrecisionConfig.HIGHEST] * 2
    )
    return xla.dot_general(a, b, numbers, precision)


def paste(into: tf.Tensor, part: tf.Tensor, start: tf.Tensor, axis: int = 0) -> tf.Tensor:
    """`into`, with `part` written in place from `start` along `axis`."""
    corner = [start if i == axis else 0 for i in range(into.shape.rank)]
    return tf.ensure_shape(xla.dynamic_update_slice(into, part, tf.stack(corner)), into.shape)


def slices_from(x: tf.Tensor, corners: tf.Tensor, length: int) -> tf.Tensor:
    """[row, length]: the entries of the matrix x from each of the `corners` [row, 2] on."""
    numbers = xla_data_pb2.GatherDimensionNumbers(
        offset_dims=[1], collapsed_slice_dims=[0], start_index_map=[0, 1], index_vector_dim=1
    )
    return tf.ensure_shape(xla.gather(x, corners, numbers, [1, length]), [x.shape[0], length])


@tf.function(jit_compile=True, autograph=False)
def compiled_eigh(matrix: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Under XLA `tf.linalg.eigh` stops at an error near 1e-6, which loses small eigenvalues."""
    values, vectors = xla.self_adjoint_eig(matrix, True, 100, 1e-15)
    values = tf.ensure_shape(tf.math.real(values), matrix.shape[:-1])
    return values, tf.ensure_shape(vectors, matrix.shape)


def under_xla() -> bool:
    return tf.__internal__.get_enclosing_xla_context() is not None


def in_dataset_function() -> bool:
    return any(map(_is_dataset_function, _enclosing_graphs()))


def requested_device() -> str | None:
    """The kind of device, such as "CPU", to which new ops are bound; or None if they are free."""
    for graph in _enclosing_graphs():
        for scope in graph._device_function_stack.peek_objs():  # the innermost comes first
            if kind := tf.DeviceSpec.from_string(scope.raw_string or "").device_type:
                return kind
        if _is_dataset_function(graph):
            return "CPU"
    return context().device_spec.device_type


def _enclosing_graphs() -> Iterator[tf.Graph]:
    """The graph that is being traced, and then those that called it."""
    graph = None if tf.executing_eagerly() else tf.compat.v1.get_default_graph()
    while graph is not None:
        yield graph
        graph = getattr(graph, "outer_graph", None)


def _is_dataset_function(graph: tf.Graph) -> bool:
    return getattr(graph, "name", "").startswith("Dataset_")


def call_graph(graph: Any, inputs: list[tf.Tensor]) -> Any:
    """The public call of a concrete function spends a tenth of a millisecond on its arguments."""
    return graph._call_flat(inputs, graph.captured_inputs)


def when_devices_are_listed(action: Callable[[], None]) -> None:
    """Run `action` as soon as TensorFlow has listed its devices, and before it uses any."""
    runtime = context()
    if getattr(runtime, "_physical_devices", ()) is not None:
        action()
        return

    def list_and_act(*arguments: Any, **keywords: Any) -> None:
        # Removing this function from the object uncovers the method of its class.
        vars(runtime).pop("_initialize_physical_devices", None)
        runtime._initialize_physical_devices(*arguments, **keywords)
        action()

    runtime._initialize_physical_devices = list_and_act


def unchecked(function: _Function) -> _Function:
    """Run `function` with TensorFlow's op callbacks taken off."""

    @functools.wraps(function, updated=())
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not (callbacks := list(context().op_callbacks)):
            return function(*arguments, **keywords)
        for callback in callbacks:
            context().remove_op_callback(callback)
        _thread.suspended = True
        try:
            return function(*arguments, **keywords)
        finally:
            _thread.suspended = False
            for callback in callbacks:
                context().add_op_callback(callback)

    return cast(_Function, tf.autograph.experimental.do_not_convert(call))


def unchecked_with_gradient(function: _Function) -> _Function:
    """Likewise for a pure function, and for its backward pass."""

    @functools.wraps(function, updated=())
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not (context().op_callbacks or getattr(_thread, "suspended", False)):
            return function(*arguments, **keywords)
        return _as_one_op(function, arguments, keywords)

    return cast(_Function, tf.autograph.experimental.do_not_convert(call))


@unchecked
def _as_one_op(function: Callable[..., Any], *inputs: Any) -> Any:
    flat = tf.nest.flatten(inputs)
    typed = (i for i, x in enumerate(flat) if tf.is_tensor(x) or hasattr(x, "__tf_tensor__"))
    places = [i for i in typed if tf.as_dtype(flat[i].dtype).real_dtype.is_floating]

    def of_floats(floats: Any) -> Any:
        given = dict(zip(places, floats, strict=True))
        parts = [given.get(i, x) for i, x in enumerate(flat)]
        arguments, keywords = tf.nest.pack_sequence_as(inputs, parts)
        return function(*arguments, **keywords)

    @tf.custom_gradient
    def forward(*floats: tf.Tensor) -> Any:
        @unchecked
        def backward(*upstream: Any) -> Any:
            with tf.GradientTape() as tape:
                # One tensor may be several of the inputs, and each has its own gradient.
                tape.watch(apart := [tf.identity(x) for x in floats])
                result = of_floats(apart)
            return tape.gradient(tf.nest.flatten(result), apart, tf.nest.flatten(upstream))

        return of_floats(floats), backward

    return forward(*(tf.convert_to_tensor(flat[i]) for i in places)) if places else of_floats([])
