"""Over many calls, no sample of a block or of a stream differs from another."""

import fading_checks as checks
import numpy as np
import pytest
import tensorflow as tf

from etamu_tf import families
from etamu_tf.fading import advance, generate, initial_state

CORRELATED = {"correlation": [[1, 0.7], [0.7, 1]], "mixing": "clusters"}


@pytest.mark.parametrize(
    ("family", "cells", "options"),
    [
        (families.eta_mu(0.5, 0.67), 3.7, {}),
        (families.eta_mu(0.5, 0.67), 3.7, {"stream": True}),
        (families.eta_mu(0.5, 1.0), 3.7, {}),
        (families.eta_mu(0.5, 0.4), 3.7, {}),
        (families.eta_mu(0.5, 0.4), 0.95, {}),
        pytest.param(families.eta_mu(0.5, 0.67), 3.7, CORRELATED, marks=pytest.mark.statistics),
        pytest.param(
            families.kappa_mu(2, 1.3), 3.7, {"stream": True}, marks=pytest.mark.statistics
        ),
    ],
)
def test_the_gain_bends_alike_at_every_sample_and_across_calls(family, cells, options):
    """Each case fails if the cells start at the first sample."""
    options = {"max_doppler": cells / 16 / 13, "sampling_frequency": 1.0, **options}
    options |= {"family": family, "phase": "uniform"}
    is_stream = options.pop("stream", False)

    def bends(seed):
        if is_stream:
            first, state = advance(initial_state(seed, [4, 2], family=family), 7, **options)
            h = tf.concat([first, advance(state, 7, **options)[0]], -1)
        else:
            h = generate(seed, [4, 2], 14, **options)
        # The square would be ruled by the rare, deep fades.
        return tf.reduce_mean(abs(h[..., 2:] - 2 * h[..., 1:-1] + h[..., :-2]), [0, 1])

    found = tf.function(lambda: tf.map_fn(bends, tf.range(12_000), fn_output_signature="float32"))()
    checks.assert_mean(found, np.mean(found))
