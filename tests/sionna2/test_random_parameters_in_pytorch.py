"""Parameters that are objects of `torch.distributions`, and estimated covariances."""

import pytest
import torch
from random_parameter_checks import GRID, RandomChecks, assert_uniform, seeded
from torch import distributions

from etamu_tf import families
from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel
from etamu_tf.torch import EtaMuFading, analytic


class TestRandom(RandomChecks):
    gamma, normal, lognormal = distributions.Gamma, distributions.Normal, distributions.LogNormal
    uniform = staticmethod(lambda *ends: distributions.Uniform(*map(torch.tensor, ends)))
    finite = staticmethod(lambda: distributions.Bernoulli(0.5))
    tensor = staticmethod(torch.tensor)

    def test_a_seed_gives_the_same_gains_and_leaves_the_global_generator(self):
        generate = EtaMuGenerateOFDMChannel(self.tdl(), GRID)
        wanted, state = seeded(generate, 3), torch.get_rng_state()
        assert torch.all(generate(3) != wanted) and torch.equal(state, torch.get_rng_state())
        assert torch.equal(seeded(generate, 3), wanted)

    @pytest.mark.parametrize("continuous", [False, True])
    def test_it_compiles_whole(self, continuous):
        model = self.tdl(continuous=continuous, overlap=0)
        draw = torch.compile(lambda: model(500, 1, 3e5)[1], backend="aot_eager", fullgraph=True)
        first = seeded(draw)
        assert_uniform(first[..., -1] / 9.6586, 3e-8, 3e-7)
        assert torch.equal(draw(), first) == continuous
        model.reset()
        assert torch.equal(seeded(draw), first)


def test_the_support_of_a_transformed_distribution_is_that_of_its_values():
    def shifted(by):
        transform = distributions.AffineTransform(by, 2.0)
        return distributions.TransformedDistribution(distributions.Beta(2.0, 2.0), transform)

    assert EtaMuChannel(1.0, shifted(0.5))(3, 1)[0].isfinite().all()
    with pytest.raises(ValueError, match="from -0.5 to 1.5"):
        EtaMuChannel(1.0, shifted(-0.5))


def test_the_module_and_the_analytic_ops_refuse_a_distribution():
    family = families.nakagami(distributions.Uniform(1.0, 2.0))
    for call in lambda: EtaMuFading(family=family), lambda: analytic.cdf(1.0, family=family):
        with pytest.raises(TypeError, match="m must be .* Only the Sionna models"):
            call()
