"""The fading channel as a Keras layer."""

import inspect
from collections.abc import Collection
from typing import Any

import keras
import tensorflow as tf

from etamu_tf import (
    _checks as checks,
    _family as families,
    _layer_settings,
    _tensors as tensors,
    fading,
)
from etamu_tf._compat import keras_internals
from etamu_tf._compat.tf_internals import unchecked_with_gradient
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, as_family, family_of, refuse_beside_family
from etamu_tf._tensors import TensorLike, checked, nan_unless, refuse_list, require_complex
from etamu_tf.fading import _generate
from etamu_tf.fading._channel import Channel

from . import _weights


@keras.saving.register_keras_serializable(package="etamu_tf")
@documented(_layer_settings.TEXTS)
class EtaMuFading(keras.layers.Layer):
    """Flat η-μ fading with Doppler, y = h·x + noise, on independent or correlated branches.

    The fading parameters and the Doppler are real numbers, arrays, tensors or variables that
    broadcast to [batch, branch]. Each is an attribute, and can be replaced for one call by a
    keyword of the same name.

    Args:
        seed: An int that fixes the sequence of draws. By default `keras.utils.set_random_seed`
            does.
        precision: "single" or "double". By default double only under a float64 dtype policy.
        **kwargs: Keywords of Keras's `Layer`, such as `name`.

    Raises:
        ValueError: If a value is outside its range, the shapes do not fit, or `family` comes with
            a parameter that it replaces.
        TypeError: If a parameter is not real, or is missing.

    >>> layer = EtaMuFading(0.5, 1.0, max_doppler=100, sampling_frequency=1e4, num_branches=2)
    >>> y, h = layer(tf.ones([8, 14], tf.complex64), no=0.1)
    >>> y.shape
    TensorShape([8, 2, 14])
    """

    def __init__(
        self,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike = OMEGA,
        max_doppler: TensorLike = 0.0,
        sampling_frequency: float | None = None,
        num_branches: int = 1,
        phase: str = "model",
        seed: int | None = None,
        *,
        format: int = FORMAT,
        family: Family | None = None,
        spectrum: str = "jakes",
        correlation: TensorLike | None = None,
        mixing: str | None = None,
        precision: str | None = None,
        trainable_parameters: Collection[str] = (),
        **kwargs: Any,
    ) -> None:
        # Keras would round `no` and the parameters to float16 or float32 on the way in.
        super().__init__(**{**kwargs, "autocast": False})
        keras_internals.keep_numbers(self)
        if precision is None:
            precision = "double" if self.variable_dtype == "float64" else "single"
        family = family_of(family, eta, mu, omega, format)
        given = {**family.parameters, "max_doppler": max_doppler}
        self._correlation = _weights.Held(correlation)
        self._settings = _layer_settings.LayerSettings(
            _layer_settings.template_of(family),
            sampling_frequency,
            num_branches,
            phase,
            spectrum,
            self._correlation.value,
            mixing,
        )
        self._settings.check(given, seed, precision)
        self._seed = None if seed is None else int(seed)
        self._precision = precision
        self._given = {name: _weights.Held(value) for name, value in given.items()}
        # A Keras variable that the caller passed in trains and saves with this layer.
        self._shared = {n: v for n, v in given.items() if isinstance(v, keras.Variable)}
        self._free = {
            parameter.name: _weights.add_free(self, parameter, given[parameter.name])
            for parameter in self._settings.trainable(trainable_parameters)
        }
        keras_internals.name_keywords(self, ["family", "format", *families.PARAMETERS])
        self._seeds = _weights.Seeds(self._seed)
        self.built = True

    @property
    def family(self) -> Family:
        """The distribution with its current values."""
        return self._settings.values_for_call(self._current, {})[0]

    @property
    def eta(self) -> TensorLike:
        """The current η; likewise the family's other parameters, and `max_doppler`."""
        return self.family.eta

    @property
    def mu(self) -> TensorLike:
        return self.family.mu

    @property
    def omega(self) -> TensorLike:
        return self.family.omega

    def __getattr__(self, name: str) -> Any:
        if name in families.PARAMETERS and "_free" in self.__dict__:
            return getattr(self.family, name)
        return self.__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Keras keeps the functions that it has traced, so a new value would often be ignored.

        A subclass may use the name of another family's parameter for its own purpose.
        """
        if name in families.PARAMETERS and "_free" in self.__dict__:
            template = self._settings.template
            if type(self) is EtaMuFading or families.has_parameter(template, name):
                raise AttributeError(
                    f"{name} is fixed when the layer is built; got {value!r}. Build the layer with "
                    "a variable and assign to that, or pass the value as a keyword of the call"
                )
        super().__setattr__(name, value)

    @property
    def max_doppler(self) -> TensorLike:
        return self._current("max_doppler")

    @property
    def mixing_used(self) -> str | None:
        """The `mixing` of the last call or trace with correlated branches, or None before one."""
        return self._settings.log.used

    @documented(_layer_settings.TEXTS)
    def sample(
        self, batch_size: TensorLike, num_time_steps: TensorLike, **parameters: TensorLike
    ) -> tf.Tensor:
        """Draw fresh gains alone.

        Returns:
            Complex gains [batch, branch, time].

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        checks.check_count("batch_size", batch_size)
        shape = [batch_size, self._settings.num_branches]
        return _generate.draw_block(
            self._next_seed(), shape, num_time_steps, self._channel(parameters)
        )

    @documented(_layer_settings.TEXTS)
    def initial_state(self, batch_size: TensorLike) -> fading.State:
        """Start a fresh stream, for `advance` or the `state` keyword of a call.

        Returns:
            The `State` at time 0.

        Raises:
            ValueError: If `batch_size` is not a positive integer.
        """
        checks.check_count("batch_size", batch_size)
        return _generate.start_stream(
            self._next_seed(), [batch_size, self._settings.num_branches], self._settings.template
        )

    @documented(_layer_settings.TEXTS)
    def advance(
        self, state: fading.State, num_time_steps: TensorLike, **parameters: TensorLike
    ) -> tuple[tf.Tensor, fading.State]:
        """Draw the next gains of a stream.

        Returns:
            Complex gains [batch, branch, time], and the `State` after them.

        Raises:
            ValueError: If a size or a parameter is outside its range.
        """
        return _generate.continue_stream(state, num_time_steps, self._channel(parameters))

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
        if kwargs.get("family") is not None and not isinstance(kwargs["family"], str):
            # As keywords, the values can be symbolic inputs, and Keras can save the call.
            family = as_family(kwargs.pop("family"))
            refuse_beside_family(**{n: x for n, x in kwargs.items() if n in families.PARAMETERS})
            kwargs |= families.as_settings(family)
        return super().__call__(*args, **kwargs)

    @documented(_layer_settings.CALL_TEXTS)
    def call(
        self,
        x: TensorLike,
        no: TensorLike | None = None,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike | None = None,
        max_doppler: TensorLike | None = None,
        state: fading.State | None = None,
        **parameters: TensorLike,
    ) -> tuple[Any, ...]:
        """Send symbols through the channel, and add noise on each branch.

        Returns:
            The complex y and h, each [batch, branch, time], followed by the new `State` if one was
            given.

        Raises:
            TypeError: If `x` is not complex, or is of a higher precision than the layer.
            ValueError: If a shape does not fit, or a value is outside its range.
        """
        x = tf.convert_to_tensor(x)
        self._check_input(x)
        parameters |= {"eta": eta, "mu": mu, "omega": omega, "max_doppler": max_doppler}
        if isinstance(parameters.get("family"), str):  # see `__call__`
            parameters = {"family": families.from_settings(parameters), "max_doppler": max_doppler}
        batch, steps = (tf.shape(x)[i] if n is None else n for i, n in enumerate(x.shape))
        if state is None:
            h = self.sample(batch, steps, **parameters)
        else:
            h, state = self.advance(state, steps, **parameters)
            tensors.check_fits("x's batch", x.shape[:1].as_list(), h.shape[:1].as_list())
        y = h * tf.cast(x, h.dtype)[:, None, :]
        if no is not None:
            y += self._noise(no, h)
        return (y, h) if state is None else (y, h, state)

    def compute_output_spec(self, x: Any, *_: Any, state: Any = None, **__: Any) -> tuple[Any, ...]:
        self._check_input(x)
        shape = (x.shape[0], self._settings.num_branches, x.shape[1])
        y, h = (keras.KerasTensor(shape, self._complex_dtype.name) for _ in range(2))
        if state is None:
            return y, h
        like = fading.State(*(x for x in state if x is not None))
        return (
            y,
            h,
            keras.tree.map_structure(
                lambda x: x if x is None else keras.KerasTensor(x.shape, x.dtype), like
            ),
        )

    def get_config(self) -> dict[str, Any]:
        settings, rate = self._settings, self._settings.sampling_frequency
        name, format = settings.template.name, settings.template.format
        has_keywords = families.definition_of(settings.template).has_keywords
        return {
            **super().get_config(),
            **({"format": format} if has_keywords else {"family": name}),
            **{name: held.to_config() for name, held in self._given.items()},
            "phase": settings.phase,
            "spectrum": settings.spectrum,
            "sampling_frequency": None if rate is None else float(rate),
            "num_branches": settings.num_branches,
            "seed": self._seed,
            "correlation": self._correlation.to_config(),
            "mixing": settings.mixing,
            "precision": self._precision,
            "trainable_parameters": list(self._free),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "EtaMuFading":
        held = [x for x in config if x in (*families.PARAMETERS, "max_doppler", "correlation")]
        config = config | _weights.from_config({name: config[name] for name in held})
        # η-μ is stored without its name, and only `family` takes its shadowing.
        is_shadowed = "sigma_db" in config and "sigma_db" not in inspect.signature(cls).parameters
        if config.get("family") is not None or is_shadowed:
            family = families.from_settings(config)
            config = {n: x for n, x in config.items() if n not in (*family.parameters, "format")}
            config["family"] = family
        return cls(**config)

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
            return _weights.constrain(self._settings.declared[name], self._free[name])
        return self._given[name].value

    def _channel(self, keywords: dict[str, Any]) -> Channel:
        family, doppler = self._settings.values_for_call(self._current, keywords)
        return self._settings.channel(family, doppler, self._complex_dtype)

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
        tensors.check_fits(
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
