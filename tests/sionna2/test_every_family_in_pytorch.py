"""Every constructor of `families`, plain and shadowed, in the modules and models of PyTorch."""

import io

import numpy as np
import pytest
import torch
from family_checks import ALL_CASES, MODELS, ChannelChecks, layer_entries, with_each_value

from etamu_tf.torch import EtaMuFading, analytic

ENTRIES = layer_entries(EtaMuFading) | MODELS


def entry_for(request, case):
    """Each model traces a graph for each family, and all pass the family on in the same way."""
    name = request.param
    for_all = name not in MODELS or (name == "EtaMuChannel" and "distribution" in request.node.name)
    if not for_all and case != ALL_CASES["shadowed shadowed_rice"]:
        pytest.skip("checked with the family that has the most parameters")
    return ENTRIES[name]


class TestFamily(ChannelChecks):
    tensor = variable = staticmethod(lambda x: torch.tensor(x, dtype=torch.float64))
    assign = staticmethod(lambda variable, x: variable.fill_(x))
    uniform = torch.distributions.Uniform

    @pytest.fixture(params=ALL_CASES)
    def case(self, request):
        return ALL_CASES[request.param]

    @pytest.fixture(params=ENTRIES)
    def entry(self, request, case):
        return entry_for(request, case)

    @pytest.fixture(params=["layer", *MODELS])
    def model_entry(self, request, case):
        return entry_for(request, case)

    def test_a_saved_model_loads_equal(self, case, model_entry):
        torch.save(model_entry.build(model_entry.cls, case.family), file := io.BytesIO())
        loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
        assert loaded.family == case.family
        np.testing.assert_array_equal(model_entry.drawn(loaded), model_entry.gains(case.family))

    def test_the_analytic_ops_have_the_distribution(self, case):
        r, family = np.array([0.01, 0.4, 1.0, 1.8]), with_each_value(self.tensor, case.family)
        found = analytic.cdf(r * np.sqrt(case.omega), family=family)
        np.testing.assert_allclose(found, case.scipy.cdf(r), 1e-7)
