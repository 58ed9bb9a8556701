"""`family=` with torch tensors, and the interface that was released for Sionna 2."""

import numpy as np
import pytest
import signatures
import torch
from scipy import stats
from sionna.phy import config
from sionna.phy.channel.tr38901 import TDL

from etamu_tf import families
from etamu_tf.sionna import EtaMuChannel, EtaMuFlatFadingChannel, EtaMuTDL
from etamu_tf.torch import EtaMuFading, analytic

ROWS = 100_000


def test_the_released_names_and_arguments_are_still_there():
    signatures.assert_kept(signatures.released("dd6faee_sionna2")["names"])


@pytest.mark.parametrize("module", ["etamu_tf.sionna", "etamu_tf.torch"])
def test_every_public_docstring_has_its_arguments_its_result_and_its_errors(module):
    signatures.assert_documented(module)


def test_an_op_has_a_gradient_in_the_parameter_of_a_special_case():
    m = torch.tensor(2.0, requires_grad=True)
    analytic.moment(4, family=families.nakagami(m)).backward()
    assert m.grad.item() == pytest.approx(-1 / 4)  # E[R⁴] = 1 + 1/m


@pytest.mark.parametrize("compiled", [False, True])
def test_a_model_registers_and_trains_the_parameter_of_its_family(compiled):
    config.seed = 1
    model = EtaMuChannel(family=families.nakagami(torch.nn.Parameter(torch.tensor(2.0))))
    assert list(dict(model.named_parameters())) == ["m"]

    def fourth():
        return model(ROWS, 1)[0].abs().pow(4).mean()

    (
        torch.compile(fourth, backend="aot_eager", fullgraph=True) if compiled else fourth
    )().backward()
    assert model.m.grad.item() == pytest.approx(-1 / 4, rel=0.04)
    model.family = families.rayleigh()
    assert not list(model.parameters()) and model.mu == 0.5


def test_the_flat_channel_takes_a_family():
    config.seed = 1
    channel = EtaMuFlatFadingChannel(1, 1, family=families.nakagami(3.0))
    channel.m = 2.0
    assert stats.kstest(channel.generate(ROWS).abs().ravel(), stats.nakagami(2).cdf).pvalue > 1e-4


def test_the_module_trains_its_family_and_takes_another_for_one_call():
    module = EtaMuFading(family=families.nakagami(2.0), trainable_parameters=["m"], seed=1)
    module.sample(ROWS, 1).abs().pow(4).mean().backward()
    assert module.free_m.grad.item() == pytest.approx(-1 / 2, rel=0.04)
    _, h = module(torch.ones(ROWS, 1, dtype=torch.complex64), family=families.rayleigh(2.0))
    assert stats.kstest(np.abs(h.numpy()).ravel(), stats.rayleigh.cdf).pvalue > 1e-4
    with pytest.raises(ValueError, match="has the parameters m, omega; got mu"):
        module.mu = 1.0


@pytest.mark.parametrize("compiled", [False, True])
def test_a_continuous_satellite_channel_is_one_realisation_with_a_gradient(compiled):
    los = torch.nn.Parameter(torch.tensor(0.8))
    family = families.shadowed_rice(0.1, 5.0, los, correlation_time=0.1, dominant_doppler=50.0)
    model = EtaMuChannel(family=family, max_doppler=100.0, continuous=True, overlap=0)

    def draw(steps):
        return model(20_000, steps, 1e4)[0]

    config.seed = 1
    step = torch.compile(draw, backend="aot_eager", fullgraph=True) if compiled else draw
    first = step(2)
    parts = torch.cat([first, step(2)], -1)
    first.abs().square().mean().backward()
    assert los.grad.item() == pytest.approx(1, rel=0.02)
    assert (parts.diff() / parts[..., 1:]).abs().median() < 0.05
    if not compiled:
        model.reset()
        config.seed = 1
        assert torch.allclose(parts, draw(4), atol=1e-4)


def test_the_module_streams_alpha_mu_under_shadowing():
    family = families.shadowed(families.weibull(torch.tensor(3.0)), 0.0, 1.0)
    module = EtaMuFading(family=family, sampling_frequency=1e4, seed=1)
    h, state = module.advance(module.advance(module.initial_state(20_000), 1)[1], 1)
    scale = stats.weibull_min(3).moment(2) ** -0.5
    assert stats.kstest(h.abs().ravel(), stats.weibull_min(3, scale=scale).cdf).pvalue > 1e-4


def test_each_example_has_its_own_delays_and_powers():
    powers = torch.tensor([[3.0, 1.0], [1.0, 0.0]], requires_grad=True)
    delays = torch.tensor([[0.0, 1e-6], [2e-6, 0.0]])
    model, found = EtaMuChannel(0.5, 1.0, num_rx=2, delays=delays), []
    for model.powers in powers, np.ones([2, 2]):
        config.seed = 1
        found.append(model(2, 1))
    (a, tau), (equal, _) = found
    shares = torch.tensor([[0.75, 0.25], [1, 0]]).reshape(2, 1, 1, 1, 1, 2, 1)
    assert torch.allclose(a, (2 * shares).sqrt() * equal, atol=1e-6)
    assert torch.equal(tau, delays[:, None, None].expand(2, 2, 1, 2))
    a.real.sum().backward()
    assert powers.grad.isfinite().all() and powers.grad[0].abs().min() > 0


def test_a_tdl_follows_its_delay_spreads_which_may_differ_between_examples():
    spreads = torch.linspace(1e-8, 1e-6, 23)
    model = EtaMuTDL("A", spreads, 3.5e9)
    spreads *= 2
    wanted = torch.outer(spreads, TDL("A", 1.0, 3.5e9).delays)
    assert torch.allclose(model(23, 1, 1e4)[1][:, 0, 0], wanted, atol=0)
    with pytest.raises(ValueError, match="delay_spread must be"):
        model.delay_spread = -1.0
