"""The OFDM channels of Sionna 2."""

import numpy as np
import pytest
import torch
from sionna.phy import config
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.ofdm import ResourceGrid

from etamu_tf.sionna import EtaMuChannel, EtaMuGenerateOFDMChannel, EtaMuOFDMChannel, EtaMuTDL

GRID = ResourceGrid(4, 7, 3e5)


def users(**options):
    delays = np.random.default_rng(1).uniform(0, 1e-6, [1, 2, 3, 2])
    sizes = {"num_rx": 2, "num_rx_ant": 2, "num_tx": 3}
    return EtaMuChannel(**{"eta": 0.5, "mu": 1.3, "delays": delays, **sizes, **options})


def seeded(function, *arguments):
    config.seed = 1
    return function(*arguments)


@pytest.mark.parametrize("normalize", [False, True])
def test_per_tap_gives_the_values_of_sionnas_block(normalize):
    x = torch.ones(2, 1, 1, 4, 7, dtype=torch.complex64)
    spreads = torch.tensor([1e-7, 3e-7])
    for model in EtaMuTDL("D", spreads, 3.5e9, num_rx_ant=2), users(), TDL("A", 1e-7, 3.5e9):
        ours = EtaMuOFDMChannel(model, GRID, normalize, True, per="tap")
        theirs = OFDMChannel(model, GRID, normalize, True)
        torch.testing.assert_close(seeded(ours, x, 0.1), seeded(theirs, x, 0.1), atol=2e-5, rtol=0)


def test_each_example_has_its_own_delay_spread():
    model = EtaMuTDL("A", torch.tensor([0, 3e-7]), 3.5e9, max_speed=30.0, precision="double")
    h = EtaMuOFDMChannel(model, GRID, precision="double").generate(2)
    assert h.shape == (2, 1, 1, 1, 1, 4, 7) and h.dtype == torch.complex128
    assert h[0].diff().abs().max() < 1e-12 < 1e-3 < h[1].diff().abs().min()


@pytest.mark.parametrize("compiled", [False, True])
def test_a_continuous_model_goes_on_from_slot_to_slot(compiled):
    model = users(max_doppler=9e3, continuous=True)
    short, long = (EtaMuGenerateOFDMChannel(model, ResourceGrid(n, 7, 3e5)) for n in (4, 8))
    wanted = seeded(long, 3)
    model.reset()
    first = seeded(short, 3)
    go_on = torch.compile(lambda: short(3), backend="aot_eager", fullgraph=True)
    second = go_on() if compiled else short(3)
    torch.testing.assert_close(torch.cat([first, second], -2), wanted, atol=1e-4, rtol=0)


@pytest.mark.parametrize("per", ["subcarrier", "tap"])
def test_gradients_reach_the_parameters_also_when_compiled(per):
    eta, omega = (torch.nn.Parameter(torch.tensor(x)) for x in (0.5, 2.0))
    model = users(eta=eta, omega=omega, max_doppler=torch.tensor(9e3))
    channel = EtaMuOFDMChannel(model, GRID, per=per)
    assert {*channel.parameters()} == {eta, omega}
    x = torch.ones(3, 3, 1, 4, 7, dtype=torch.complex64)
    for call in channel, torch.compile(channel, backend="aot_eager", fullgraph=True):
        power = call(x).abs().square().sum()
        by_eta, by_omega = torch.autograd.grad(power, [eta, omega])
        assert torch.allclose(by_omega, power / 2) and by_eta.isfinite() and by_eta != 0


def test_refusals():
    with pytest.raises(ValueError, match="line of sight"):
        EtaMuOFDMChannel(EtaMuTDL("D", 1e-7, 3.5e9), GRID)
    with pytest.raises(ValueError, match="at most 1000 clusters"):
        EtaMuGenerateOFDMChannel(users(mu=501.0), GRID)(2)
    assert EtaMuGenerateOFDMChannel(users(mu=torch.tensor(501.0)), GRID)(2).isnan().all()
    moving = users(max_doppler=torch.nn.Parameter(torch.tensor(9e3)))
    with pytest.raises(ValueError, match="none in the Doppler"):
        EtaMuGenerateOFDMChannel(moving, GRID)(2)
