"""Objects that version 0.5 pickled load, although their classes have moved."""

import pickle
from pathlib import Path

import numpy as np

from etamu_tf import analytic, fading, families, measure, sionna


def test_the_objects_of_version_0_5_load_and_work():
    stored = pickle.loads((Path(__file__).parents[1] / "fixtures" / "objects_0.5.pkl").read_bytes())
    assert stored.pop("family") == families.shadowed(families.rice(3.0), 4.0)
    for name, value in stored.items():
        (home,) = (x for x in (analytic, fading, measure, sionna) if name in x.__all__)
        assert type(value) is getattr(home, name)
    assert stored["EtaMuTDL"](2, 1, 1e4)[0].shape == [2, 1, 1, 1, 1, 23, 1]
    np.testing.assert_allclose(stored["EtaMu"].cdf(1.0), 1 - np.exp(-1))
    assert stored["FadeDurations"].fades.quantile(0.5) > 0
