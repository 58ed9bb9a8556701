import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

from etamu_tf.fading._ranks import Ranks

NORMALS = np.geomspace(1e-4, 5.5, 200)[:, None]


@pytest.mark.parametrize("freedom", [[0.34], [0.03, 0.2, 1.0, 1.74, 9.4, 300.0, 19_999.0]])
def test_both_maps_keep_scipys_rank(freedom):
    @tf.function(jit_compile=True)
    def there_and_back(normal):
        ranks = Ranks(tf.constant(freedom, tf.float64), tf.float64)
        log_chi = ranks.log_chi(normal)
        return log_chi, ranks.normal(log_chi)

    log_chi, back = there_and_back(NORMALS + np.zeros(len(freedom)))
    chi, wanted = stats.chi(freedom), stats.halfnorm
    # Squares below 1e-300 are beyond SciPy.
    usable = log_chi.numpy() > -340
    assert usable.mean() > 0.9
    assert np.abs(chi.cdf(np.exp(log_chi)) - wanted.cdf(NORMALS))[usable].max() < 1e-5
    assert np.abs(chi.sf(np.exp(log_chi)) / wanted.sf(NORMALS) - 1)[usable].max() < 1e-3
    assert np.abs(wanted.cdf(back) - wanted.cdf(NORMALS)).max() < 1e-5
