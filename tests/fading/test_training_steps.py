"""A training step under XLA must compile once, and not for each seed or value."""

import pytest
import tensorflow as tf

from etamu_tf import fading, families

pytestmark = pytest.mark.programs

FAMILIES = {
    "eta_mu": lambda x: families.eta_mu(x, x, x),
    "rice": lambda x: families.rice(x, x, dominant_doppler=x, dominant_phase=x),
    "kappa_mu": lambda x: families.kappa_mu(x, x, x, m=x, correlation_time=x),
    "alpha_mu": lambda x: families.shadowed(families.alpha_mu(x, x, x), x, x),
}
CASES = [(name, how) for name in FAMILIES for how in ("block", "stream")]


@pytest.mark.parametrize(("name", "how"), [*CASES, ("rice", "antennas"), ("eta_mu", "antennas")])
def test_the_program_does_not_depend_on_the_seed_or_the_values(name, how):
    """XLA builds a program anew for each value of an input that some shape seems to depend on."""
    x = tf.Variable(1.2, dtype=tf.float64)

    @tf.function(jit_compile=True)
    def step(seed):
        with tf.GradientTape() as tape:
            options = {"family": FAMILIES[name](x), "max_doppler": 1.0, "sampling_frequency": 1e3}
            if how == "antennas":
                options["correlation"] = [[1, 0.5], [0.5, 1]]
            if how == "stream":
                state = fading.initial_state(seed, [3, 2], family=options["family"])
                h, _ = fading.advance(state, 4, **options)
            else:
                h = fading.generate(seed, [3, 2], 4, **options)
            loss = tf.reduce_sum(tf.math.real(h))
        return tape.gradient(loss, x)

    program = step.experimental_get_compiler_ir(tf.constant(1))("hlo")
    x.assign(1.7)
    is_the_same = step.experimental_get_compiler_ir(tf.constant(2))("hlo") == program
    assert is_the_same
