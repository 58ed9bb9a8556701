"""The fading channel as a Keras layer."""

from collections.abc import Collection
from typing import Any

import keras
import tensorflow as tf

from etamu_tf import fading
from etamu_tf._core import arguments, checks
from etamu_tf._core.debugging import unchecked_with_gradient
from etamu_tf._core.mixing import MixingLog, ModelMixing
from etamu_tf._core.settings.layer import NAMES, check_layer, trainable_names
from etamu_tf._core.signals import refuse_list, require_complex
from etamu_tf._core.tensors import TensorLike, checked, nan_unless

from . import _seeds, _weights


@keras.saving.register_keras_serializable(package="etamu_tf")
class EtaMuFading(keras.layers.Layer):
    """Flat η-μ fading with Doppler, y = h·x + noise, on independent or correlated branches.

    η, μ, Ω and the Doppler are real numbers, arrays, tensors or variables that broadcast to [batch,
    branch]. Each can be replaced for one call by a keyword of the same name.

    Args:
        eta: η: the I/Q power ratio (> 0) in format 1, or the I/Q correlation (−1 to 1) in format 2.
        mu: μ: half the number of multipath clusters, any real number above 0 and up to 10,000.
        omega: Ω: the mean power E|h|² of one branch, > 0.
        max_doppler: The maximum Doppler shift in Hz, >= 0. Zero gives block fading.
        sampling_frequency: Symbols per second, a number in Hz. It is needed unless `max_doppler` is
            0.
        num_branches: The number of receive branches.
        phase: "model" for the phase distribution of the η-μ model, or "uniform" for a circular gain
            that moves as `spectrum` says, which a receiver that estimates its channel needs.
        seed: An int that fixes the sequence of draws. By default `keras.utils.set_random_seed`
            does.
        format: The format of `eta`, 1 or 2.
        spectrum: The Doppler spectrum: "jakes", "flat" (within ±max_doppler) or "gaussian" (σ =
            max_doppler/√2).
        correlation: None for independent branches, or a matrix [..., branch, branch] as in
            `etamu_tf.fading.generate`.
        mixing: With "gains" the matrix is E[hᵢhⱼ*] at unit powers. With "clusters" it is that of
            the Gaussians beneath the gains, and each branch stays exactly η-μ. None takes
            "clusters", and under the uniform phase warns once where the two differ.
        precision: "single" or "double". By default double only under a float64 dtype policy.
        trainable_parameters: Which of "eta", "mu", "omega" and "max_doppler" are weights. They
            start at the given values and stay in range.
        **kwargs: Keywords of Keras's `Layer`, such as `name`.

    Raises:
        ValueError: If a value is outside its range, or the shapes do not fit.
        TypeError: If a parameter is not real.

    >>> layer = EtaMuFading(0.5, 1.0, max_doppler=100, sampling_frequency=1e4, num_branches=2)
    >>> y, h = layer(tf.ones([8, 14], tf.complex64), no=0.1)
    >>> y.shape
    TensorShape([8, 2, 14])
    """

    def __init__(
        self,
        eta: TensorLike,
        mu: TensorLike,
        omega: TensorLike = 1.0,
        max_doppler: TensorLike = 0.0,
        sampling_frequency: float | None = None,
        num_branches: int = 1,
        phase: str = "model",
        seed: int | None = None,
        *,
        format: int = 1,
        spectrum: str = "jakes",
        correlation: TensorLike | None = None,
        mixing: str | None = None,
        precision: str | None = None,
        trainable_parameters: Collection[str] = (),
        **kwargs: Any,
    ) -> None:
        # Keras would round `no` and the parameters to float16 or float32 on the way in.
        super().__init__(**{**kwargs, "autocast": False})
        self._convert_input_args = False
        self._allow_non_tensor_positional_args = True
        if precision is None:
            precision = "double" if self.variable_dtype == "float64" else "single"
        given = dict(zip(NAMES, (eta, mu, omega, max_doppler), strict=True))
        self._options: dict[str, Any] = {"format": format, "phase": phase, "spectrum": spectrum}
        check_layer(
            given,
            dict(self._options),
            sampling_frequency=sampling_frequency,
            num_branches=num_branches,
            seed=seed,
            correlation=correlation,
            mixing=mixing,
            precision=precision,
        )
        self._num_branches = int(num_branches)
        self._sampling_frequency = None if sampling_frequency is None else float(sampling_frequency)
        self._seed = None if seed is None else int(seed)
        self._precision = precision
        self._correlation = _weights.Held(correlation)
        self._mixing, self._mixing_log = mixing, MixingLog()
        self._given = {name: _weights.Held(value) for name, value in given.items()}
        # A Keras variable that the caller passed in trains and saves with this layer.
        self._shared = {n: v for n, v in given.items() if isinstance(v, keras.Variable)}
        self._free = {
            name: _weights.add_free(self, name, given[name], format)
            for name in trainable_names(trainable_parameters)
        }
        self._seeds = _seeds.Seeds(self._seed)
        self.built = True

    @property
    def eta(self) -> TensorLike:
        """The current η; likewise `mu`, `omega` and `max_doppler`."""
        return self._current("eta")

    @property
    def mu(self) -> TensorLike:
        return self._current("mu")

    @property
    def omega(self) -> TensorLike:
        return self._current("omega")

    @property
    def max_doppler(self) -> TensorLike:
        return self._current("max_doppler")

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call or trace with correlated branches, or None before one."""
        return self._mixing_log.used

    def sample(
        self, batch_size: TensorLike, num_time_steps: TensorLike, **parameters: TensorLike
    ) -> tf.Tensor:
        """Draw fresh gains alone.

        Args:
            batch_size: The number of examples, an int or a scalar tensor.
            num_time_steps: The samples per row, an int or a scalar tensor.
            **parameters: Values of `eta`, `mu`, `omega` or `max_doppler` for this call alone.

        Returns:
            Complex gains [batch, branch, time].

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        checks.check_count("batch_size", batch_size)
        shape = [batch_size, self._num_branches]
        return fading.generate(self._next_seed(), shape, num_time_steps, **self._model(parameters))

    def initial_state(self, batch_size: TensorLike) -> fading.State:
        """Start a fresh stream, for `advance` or the `state` keyword of a call.

        Args:
            batch_size: The number of examples, an int or a scalar tensor.

        Returns:
            The `State` at time 0.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        checks.check_count("batch_size", batch_size)
        return fading.initial_state(self._next_seed(), [batch_size, self._num_branches])

    def advance(
        self, state: fading.State, num_time_steps: TensorLike, **parameters: TensorLike
    ) -> tuple[tf.Tensor, fading.State]:
        """Draw the next gains of a stream.

        Args:
            state: The `State` from `initial_state` or from the last call.
            num_time_steps: The samples per row, an int or a scalar tensor.
            **parameters: Values of `eta`, `mu`, `omega` or `max_doppler` for this call alone.

        Returns:
            Complex gains [batch, branch, time], and the `State` after them.

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        return fading.advance(state, num_time_steps, **self._model(parameters))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run `call`, as any Keras layer does.

        Args:
            *args: The positional arguments of `call`.
            **kwargs: Its keywords.

        Returns:
            The result of `call`.

        Raises:
            TypeError: If `x` is a list of inputs, such as [x, no].
        """
        # Keras would refuse a list before `call` could say what is allowed.
        refuse_list("x", args[0] if args else kwargs.get("x"), "layer(x, no)")
        return super().__call__(*args, **kwargs)

    def call(
        self,
        x: TensorLike,
        no: TensorLike | None = None,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike | None = None,
        max_doppler: TensorLike | None = None,
        state: fading.State | None = None,
    ) -> tuple[Any, ...]:
        """Send symbols through the channel, and add noise on each branch.

        Args:
            x: Complex symbols [batch, time].
            no: The variance of the complex noise: a scalar, or [batch], [batch, branch] or [batch,
                branch, time]. None adds no noise.
            eta: η for this call alone, or None.
            mu: μ, likewise.
            omega: Ω, likewise.
            max_doppler: The maximum Doppler shift in Hz, likewise.
            state: None for a fresh draw, or the `State` of a stream to continue.

        Returns:
            The complex y and h, each [batch, branch, time], followed by the new `State` if one was
            given.

        Raises:
            TypeError: If `x` is not complex, or is of a higher precision than the layer.
            ValueError: If a shape does not fit, or a value is outside its range.
        """
        x = tf.convert_to_tensor(x)
        self._check_input(x)
        parameters = {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
        batch, steps = (tf.shape(x)[i] if n is None else n for i, n in enumerate(x.shape))
        if state is None:
            h = self.sample(batch, steps, **parameters)
        else:
            h, state = self.advance(state, steps, **parameters)
            arguments.check_fits("x's batch", x.shape[:1].as_list(), h.shape[:1].as_list())
        y = h * tf.cast(x, h.dtype)[:, None, :]
        if no is not None:
            y += self._noise(no, h)
        return (y, h) if state is None else (y, h, state)

    def compute_output_spec(self, x: Any, *_: Any, state: Any = None, **__: Any) -> tuple[Any, ...]:
        self._check_input(x)
        shape = (x.shape[0], self._num_branches, x.shape[1])
        y, h = (keras.KerasTensor(shape, self._complex_dtype.name) for _ in range(2))
        if state is None:
            return y, h
        return (
            y,
            h,
            fading.State(*(keras.KerasTensor(s.shape, s.dtype) for s in state if s is not None)),
        )

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            **{name: held.to_config() for name, held in self._given.items()},
            **self._options,
            "sampling_frequency": self._sampling_frequency,
            "num_branches": self._num_branches,
            "seed": self._seed,
            "correlation": self._correlation.to_config(),
            "mixing": self._mixing,
            "precision": self._precision,
            "trainable_parameters": list(self._free),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "EtaMuFading":
        values = _weights.from_config({name: config[name] for name in (*NAMES, "correlation")})
        return cls(**{**config, **values})

    @property
    def _complex_dtype(self) -> tf.DType:
        return tf.complex128 if self._precision == "double" else tf.complex64

    def _check_input(self, x: Any) -> None:
        require_complex("x", x)
        if len(x.shape) != 2:
            raise ValueError(f"x must have shape [batch, time]; got {list(x.shape)}")
        if tf.as_dtype(x.dtype).size > self._complex_dtype.size:
            raise TypeError(
                f"x must be complex64 in single precision; got {tf.as_dtype(x.dtype).name}. "
                "Cast it, or build the layer with precision='double'"
            )

    def _current(self, name: str) -> TensorLike:
        if name in self._free:
            return _weights.constrain(name, self._free[name], self._options["format"])
        return self._given[name].value

    def _model(self, replaced: dict[str, Any]) -> dict[str, Any]:
        for name in replaced:
            checks.check_choice("each keyword", name, NAMES)
        values = {n: self._current(n) if replaced.get(n) is None else replaced[n] for n in NAMES}
        return {
            **values,
            **self._options,
            "sampling_frequency": self._sampling_frequency,
            "correlation": self._correlation.value,
            "mixing": ModelMixing(self._mixing, self._mixing_log),
            "dtype": self._complex_dtype,
        }

    def _next_seed(self) -> tf.Tensor:
        """A new seed. Replicas share the generator's state, so each folds in its own number."""
        seed = self._seeds.next()
        context = tf.distribute.get_replica_context()
        replica = tf.cast(context.replica_id_in_sync_group if context else 0, tf.int64)
        return seed + tf.stack([replica * 2**32, 0])

    def _noise(self, no: TensorLike, h: tf.Tensor) -> tf.Tensor:
        (variance,), valid = checked(no=(no, checks.NON_NEGATIVE))
        scale = nan_unless(valid, tf.sqrt(variance))
        scale = scale[(..., *[None] * (3 - scale.shape.rank))]
        arguments.check_fits(
            "no, padded with trailing axes,", scale.shape.as_list(), h.shape.as_list()
        )
        return tf.ensure_shape(_complex_noise(self._next_seed(), scale, h), h.shape)


@unchecked_with_gradient
@tf.function(jit_compile=True)
def _complex_noise(seed: tf.Tensor, scale: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    """Always under XLA, whose normals differ from the plain kernel's for the same seed."""
    shape, real = tf.concat([[2], tf.shape(like)], 0), like.dtype.real_dtype
    noise = tf.random.stateless_normal(shape, seed, dtype=real, alg="philox")
    scale = tf.cast(scale * 0.5**0.5, real)
    return tf.complex(scale * noise[0], scale * noise[1])
