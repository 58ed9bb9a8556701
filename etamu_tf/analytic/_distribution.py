"""The η-μ envelope as a TensorFlow Probability distribution.

Its statistics are the ops of this package. A sample is √(a·G₁ + b·G₂), for two gamma variates of
the shape μ.
"""

import math
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from etamu_tf import _checks as checks, _family as families
from etamu_tf._compat.tf_internals import unchecked
from etamu_tf._compat.tfp_internals import arguments_of_make_trainable
from etamu_tf._docstrings import documented
from etamu_tf._family import FORMAT, OMEGA, Family, family_of
from etamu_tf._tensors import TensorLike, as_real, nan_unless, power_shares, result_dtype
from etamu_tf.analytic import _envelope
from etamu_tf.analytic._eta_mu_integrals import scales_of
from etamu_tf.analytic._formulas import TEXTS, Formula, checked_arguments, require_eta_mu
from etamu_tf.analytic._moments import moment

tfd = tfp.distributions


@documented(TEXTS)
class EtaMu(tfd.AutoCompositeTensorDistribution):  # type: ignore[name-defined]
    """The distribution of the η-μ envelope R = |h|, a linear amplitude.

    The batch shape is the broadcast shape of `eta`, `mu` and `omega`, and events are scalars.
    Samples are reparameterised and compile under XLA. A variable or a `TransformedVariable` is
    read at every call. The dtype is that of the parameters, and float64 for plain numbers.
    `parameter_properties` has the bijector of format 1, so constrain a format 2 `eta` with `Tanh`.
    `make_trainable` does that if it is given `format=2`.

    Args:
        family: η-μ or one of its special cases, in place of `eta`, `mu`, `omega` and `format`.
        validate_args: Whether a negative value raises. Otherwise it has zero density. The
            parameters are always checked.
        allow_nan_stats: As for any TFP distribution.
        name: The name of the distribution's ops.

    Raises:
        ValueError: If a value is outside its range, the shapes do not broadcast, `family` comes
            with a parameter that it replaces, or the op does not cover that family. In a graph, a
            value that is only known while running gives NaN instead.
        TypeError: If a numeric argument is not real, or is missing.

    >>> rayleigh = EtaMu(eta=1.0, mu=0.5)
    >>> round(float(rayleigh.cdf(1.0)), 4)
    0.6321
    >>> rayleigh.sample(3, seed=(1, 2)).shape
    TensorShape([3])
    """

    def __init__(
        self,
        eta: TensorLike | None = None,
        mu: TensorLike | None = None,
        omega: TensorLike = OMEGA,
        *,
        format: int = FORMAT,
        family: Family | None = None,
        validate_args: bool = False,
        allow_nan_stats: bool = True,
        name: str = "EtaMu",
    ) -> None:
        parameters = dict(locals())
        family = family_of(family, eta, mu, omega, format)
        require_eta_mu(family, "EtaMu")
        checked_arguments(family, {})
        dtype = result_dtype(*family.parameters.values())
        values, self._format = _general_values(family, dtype), family.format
        self._eta, self._mu, self._omega = (_keep(name, x, dtype) for name, x in values.items())
        # TFP copies and slices a distribution through these.
        parameters |= {**values, "format": family.format, "family": None}
        super().__init__(
            dtype=dtype,
            reparameterization_type=tfd.FULLY_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=allow_nan_stats,
            parameters=parameters,
            name=name,
        )

    @classmethod
    def _parameter_properties(cls, dtype: tf.DType, num_classes: Any = None) -> dict[str, Any]:
        positive, correlation = (
            tfp.util.ParameterProperties(default_constraining_bijector_fn=bijector)
            for bijector in (tfp.bijectors.Softplus, tfp.bijectors.Tanh)
        )
        eta = correlation if arguments_of_make_trainable().get("format", 1) == 2 else positive
        return {"eta": eta, "mu": positive, "omega": positive}

    @property
    def eta(self) -> TensorLike:
        """The I/Q power ratio (format 1) or correlation (format 2)."""
        return self._eta

    @property
    def mu(self) -> TensorLike:
        """Half the number of multipath clusters."""
        return self._mu

    @property
    def omega(self) -> TensorLike:
        """The mean power E[R²]."""
        return self._omega

    @property
    def format(self) -> int:
        """The format of `eta`: 1 or 2."""
        return self._format

    def _event_shape(self) -> tf.TensorShape:
        return tf.TensorShape([])

    def _event_shape_tensor(self) -> tf.Tensor:
        return tf.constant([], tf.int32)

    def _default_event_space_bijector(self) -> Any:
        return tfp.bijectors.Softplus(validate_args=self.validate_args)

    @unchecked
    def _sample_n(self, n: TensorLike, seed: Any = None) -> tf.Tensor:
        family, _, valid = checked_arguments(self._current(), {})
        mu, model = family.mu, scales_of(family)
        # The sampler rejects for ever at an invalid shape. Logarithms keep a small μ's deep fades.
        shape = tf.where(valid, mu, tf.ones_like(mu))
        weak, strong = (
            tfd.ExpGamma(shape, rate=1.0).sample(n, seed=own_seed)
            for own_seed in tfp.random.split_seed(seed, salt="EtaMu")
        )
        log_x = tfp.math.log_add_exp(weak + tf.math.log(model.ratio), strong)
        return tf.cast(nan_unless(valid, tf.exp((log_x + model.log_b) / 2)), self.dtype)

    def _prob(self, value: tf.Tensor) -> tf.Tensor:
        return self._on_support(_envelope.pdf, value, 0.0)

    def _log_prob(self, value: tf.Tensor) -> tf.Tensor:
        return self._on_support(_envelope.log_pdf, value, -math.inf)

    def _cdf(self, value: tf.Tensor) -> tf.Tensor:
        return self._on_support(_envelope.cdf, value, 0.0)

    def _log_cdf(self, value: tf.Tensor) -> tf.Tensor:
        return self._on_support(_envelope.log_cdf, value, -math.inf)

    def _survival_function(self, value: tf.Tensor) -> tf.Tensor:
        return self._on_support(_envelope.survival, value, 1.0)

    def _log_survival_function(self, value: tf.Tensor) -> tf.Tensor:
        return self._on_support(_envelope.log_survival, value, 0.0)

    def _quantile(self, value: tf.Tensor) -> tf.Tensor:
        return self._evaluate(_envelope.quantile, value)

    def _mean(self) -> tf.Tensor:
        return self._evaluate(moment, 1)

    def _variance(self) -> tf.Tensor:
        family = self._current()
        eta, mu, omega = family.parameters.values()
        direct = omega - moment(1, family=family) ** 2
        # At large μ that difference cancels; a series in the power's cumulants takes over.
        in_phase, quadrature = power_shares(eta, self.format)
        second = (in_phase**2 + quadrature**2) / mu
        third = 2 * (in_phase**3 + quadrature**3) / mu**2
        series = omega * (second / 4 - third / 8 + 7 / 32 * second**2)
        return tf.cast(tf.where((mu > 500) & ~tf.math.is_nan(direct), series, direct), self.dtype)

    def _current(self) -> Family:
        family = family_of(None, self.eta, self.mu, self.omega, self.format)
        return families.mapped(as_real, family)

    def _evaluate(self, op: Formula, value: TensorLike) -> tf.Tensor:
        return tf.cast(op(value, family=self._current()), self.dtype)

    def _on_support(self, op: Formula, value: tf.Tensor, below: float) -> tf.Tensor:
        negative = value < 0
        result = self._evaluate(op, tf.where(negative, tf.ones_like(value), value))
        return tf.where(negative, tf.constant(below, self.dtype), result)

    def _sample_control_dependencies(self, value: tf.Tensor) -> list[Any]:
        if not self.validate_args:
            return []
        message = f"value must be {checks.LEVEL.text}"
        return [tf.debugging.assert_non_negative(value, message=message)]


def _general_values(family: Family, dtype: tf.DType) -> dict[str, TensorLike]:
    """η, μ and Ω. Those that follow from a special case's variable go on following it."""
    values = families.general(family).parameters
    variables = [x for x in family.parameters.values() if _is_variable(x)]
    if families.is_general(family) or not variables:
        return values

    def deferred(name: str) -> TensorLike:
        def now(_: tf.Tensor) -> tf.Tensor:
            general = families.general(families.mapped(as_real, family))
            return as_real(name, general.parameters[name], dtype)

        shape = as_real(name, values[name]).shape
        return tfp.util.DeferredTensor(variables[0], now, dtype, shape, also_track=variables[1:])

    return {name: deferred(name) for name in values}


def _is_variable(value: TensorLike) -> bool:
    deferred = isinstance(value, tf.Variable | tfp.util.DeferredTensor)
    return deferred or (hasattr(value, "__tf_tensor__") and hasattr(value, "assign"))


def _keep(name: str, value: TensorLike, dtype: tf.DType) -> TensorLike:
    """A variable as it is, so that it is read anew at every call; anything else as a tensor."""
    return value if _is_variable(value) else as_real(name, value, dtype)
