"""The channel models in Sionna 2, beside its own. `make test-envs` has the environment."""

import copy
import inspect
import pickle
import warnings

import fading_checks as checks
import numpy as np
import pytest
import torch
from scipy import special
from sionna.phy import SPEED_OF_LIGHT, config, nr
from sionna.phy.channel import (
    FlatFadingChannel,
    GenerateFlatFadingChannel,
    GenerateTimeChannel,
    KroneckerModel,
    OFDMChannel,
    PerColumnModel,
    RayleighBlockFading,
    exp_corr_mat,
)
from sionna.phy.channel.tr38901 import TDL

from etamu_tf.cli import main
from etamu_tf.sionna import (
    EtaMuChannel,
    EtaMuFlatFadingChannel,
    EtaMuGenerateFlatFadingChannel,
    EtaMuTDL,
)

PROFILE = ("D", 1e-7, 3.5e9)
BUILDERS = {
    "tdl": lambda **x: EtaMuTDL(*PROFILE, **{"min_speed": 3.0, **x}),
    "channel": lambda **x: EtaMuChannel(**{"eta": 1.0, "mu": 0.5, "max_doppler": 30.0, **x}),
    "flat": lambda **x: EtaMuFlatFadingChannel(2, 2, **x),
}


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1
    torch.compiler.reset()


def drawn(model):
    config.seed = 1
    return model.generate(3) if hasattr(model, "generate") else model(3, 14, 28e3)[0]


@pytest.mark.parametrize(
    ("ours", "theirs", "arguments"),
    [
        (EtaMuTDL, TDL, PROFILE),
        (EtaMuFlatFadingChannel, FlatFadingChannel, (2, 2)),
        (EtaMuGenerateFlatFadingChannel, GenerateFlatFadingChannel, (2, 2)),
    ],
)
def test_every_argument_and_attribute_of_sionnas_class_is_there(ours, theirs, arguments):
    own, wanted = (
        [(p.name, p.kind, p.default) for p in inspect.signature(x).parameters.values()]
        for x in (ours, theirs)
    )
    positional = [x for x in wanted if x[0] != "kwargs"]
    assert own[: len(positional)] == positional and issubclass(ours, theirs)
    ours(*arguments).load_state_dict(theirs(*arguments).state_dict())


@pytest.mark.parametrize(
    "options",
    [
        {"model": "D30"},
        {"model": "A10", "precision": "double"},
        {"model": "E", "delay_spread": 1e-7, "spec_version": "16.1", "device": "cpu"},
    ],
)
def test_profiles_have_the_delays_and_powers_of_tdl(options):
    ours, theirs = (x(carrier_frequency=3e9, **options) for x in (EtaMuTDL, TDL))
    ours.mu = 0.67
    (a, tau), (b, their_tau) = ours(20_000, 1, 1e4), theirs(20_000, 1, 1e4)
    assert (a.shape, a.dtype, a.device) == (b.shape, b.dtype, b.device)
    assert torch.equal(tau, their_tau)
    checks.assert_mean(abs(a[:, 0, 0, 0, 0, :, 0]) ** 2, theirs.mean_powers)


def test_the_envelope_the_doppler_and_the_matrix():
    matrix = exp_corr_mat(0.5j, 2)
    model = EtaMuChannel(0.3, 0.67, 2.0, 300.0, num_rx_ant=2, rx_corr_mat=matrix, mixing="gains")
    a, tau = model(30_000, 14, 14e3)
    assert tau.shape == RayleighBlockFading(1, 2, 1, 1)(30_000, 14)[1].shape
    h = a[:, 0, :, 0, 0, 0].numpy()
    checks.assert_close_mean((h[:, 0, 0] * h[:, 1, 0].conj()).imag / 2, matrix[0, 1].imag.item())
    model.rx_corr_mat, model.num_rx_ant = None, 1
    checks.assert_circular_marginal(model(30_000, 1, 1)[0], 0.3, 0.67, 2.0)
    model.eta, model.mu = 1.0, 0.5
    h = model(30_000, 14, 14e3)[0].reshape(-1, 14).numpy()
    checks.assert_close_mean((h[:, 0] * h[:, 9].conj()).real / 2, special.j0(2.7 * np.pi / 7))


@pytest.mark.parametrize("kind", [KroneckerModel, PerColumnModel])
def test_a_flat_channel_follows_its_correlation_model(kind):
    correlation = kind(r_rx=exp_corr_mat(0.8, 2))
    channel = EtaMuFlatFadingChannel(1, 2, correlation, return_channel=True)
    for rho in (0.8, -0.3):
        correlation.r_rx = exp_corr_mat(rho, 2)
        y, h = channel(torch.ones(30_000, 1, dtype=torch.complex64))
        assert torch.allclose(y, h[..., 0])
        checks.assert_close_mean((y[:, 0] * y[:, 1].conj()).real.numpy(), rho)


def test_a_pusch_link_just_off_rayleigh_has_the_bler_of_tdl():
    setup = nr.PUSCHConfig()
    setup.n_size_bwp, setup.tb.mcs_index = 1, 4
    transmitter = nr.PUSCHTransmitter(setup)
    decoder = nr.TBDecoder(transmitter._tb_encoder, num_bp_iter=6, cn_update="minsum")
    receiver, no = nr.PUSCHReceiver(transmitter, tb_decoder=decoder), 1.0

    def failures(model):
        channel = OFDMChannel(model, transmitter.resource_grid)
        for _ in range(60):
            x, bits = transmitter(200)
            yield (receiver(channel(x, no), no) != bits).any(-1).ravel().double()

    given = {"min_speed": 30.0, "num_rx_ant": 2}
    models = (EtaMuTDL("A", 1e-7, 3.5e9, mu=0.501, **given), TDL("A", 1e-7, 3.5e9, **given))
    ours, theirs = (torch.cat(list(failures(x))).numpy() for x in models)
    assert 0.3 < theirs.mean() < 0.8
    checks.assert_same_mean(ours, theirs)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("tdl", "mu", 2.0),
        ("tdl", "max_speed", 20.0),
        ("channel", "max_doppler", 40.0),
        ("channel", "num_rx_ant", np.int64(2)),
        ("flat", "eta", [0.2, 0.4]),
        ("flat", "omega", torch.tensor(4)),
    ],
)
def test_a_new_value_gives_the_gains_of_a_new_model(kind, name, value):
    model = BUILDERS[kind]()
    before = drawn(model)
    for bad in (np.nan, torch.tensor(-1.0), "1"):
        with pytest.raises((ValueError, TypeError), match=name):
            setattr(model, name, bad)
    assert torch.equal(drawn(model), before)
    setattr(model, name, value)
    assert getattr(model, name) == value and not torch.equal(drawn(model), before)
    assert torch.equal(drawn(model), drawn(BUILDERS[kind](**{name: value})))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="model must be one of.*got 'F'"):
        EtaMuTDL("F", 1e-7, 3e9)
    with pytest.raises(ValueError, match="batch_size must be.*got 0"):
        BUILDERS["tdl"]()(0, 14, 28e3)
    with pytest.raises(ValueError, match="sampling_frequency must be"):
        BUILDERS["channel"]()(2, 14)
    with pytest.raises(TypeError, match=r"channel\(x, no\)"):
        BUILDERS["flat"]()([torch.ones(3, 2, dtype=torch.complex64), 0.1])
    model = BUILDERS["flat"](mu=(mu := torch.tensor(1.0)))
    mu -= 2
    with pytest.raises(ValueError, match="mu must be.*got -1"):
        model.generate(3)


def test_etamu_link_asks_for_sionna_1(capsys, tmp_path):
    assert main(["link", "--eta", "0.5", "--mu", "1", "--out", str(tmp_path / "out")]) == 2
    assert "needs Sionna 1.x" in capsys.readouterr().err


def test_a_compiled_link_draws_afresh_and_follows_the_seed_and_the_setters():
    model = BUILDERS["tdl"](mu=0.67)
    channel = OFDMChannel(model, nr.PUSCHTransmitter(nr.PUSCHConfig()).resource_grid)
    link, x = torch.compile(channel, fullgraph=True), torch.ones(3, 1, 1, 14, 48) + 0j

    def seeded_pair():
        config.seed = 1
        return torch.stack([link(x), link(x)])

    first = seeded_pair()
    assert not torch.allclose(*first, atol=0.01) and torch.equal(first, seeded_pair())
    with torch.compiler.set_stance("fail_on_recompile"):
        model.omega = 4.0
        assert torch.allclose(seeded_pair(), 2 * first, atol=1e-5)


@pytest.mark.parametrize("compiled", [False, True])
def test_gradients_are_those_of_the_statistics(compiled):
    """The derivatives of E|h|² = Ω, of E|h|⁴ and of Rayleigh fading's mean square step."""
    rows, rate = 40_000, 1e4
    start = {"eta": 0.2, "mu": 0.8, "omega": 2.0, "max_doppler": 100.0}
    given = {n: torch.full([rows, *[1] * 5], x, requires_grad=True) for n, x in start.items()}
    fitted = EtaMuChannel(**given)
    rayleigh = EtaMuChannel(1.0, 0.5, max_doppler=given["max_doppler"])

    def statistics():
        power = abs(fitted(rows, 2, rate)[0][..., 0]) ** 2
        step = abs(torch.diff(rayleigh(rows, 2, rate)[0])) ** 2
        return power.sum(), (power**2).sum(), step.sum()

    def gradient(index, name):
        calls = [torch.autograd.grad(run()[index], given[name])[0] for _ in range(8)]
        return torch.cat(calls).ravel().numpy()

    run = torch.compile(statistics, fullgraph=True, backend="aot_eager") if compiled else statistics
    eta, mu, omega, doppler = start.values()
    spread, angle = (1 + eta**2) / (1 + eta) ** 2, 2 * np.pi / rate
    checks.assert_mean(gradient(0, "omega"), 1.0)
    checks.assert_mean(gradient(1, "mu"), -(omega**2) * spread / mu**2)
    checks.assert_mean(gradient(1, "eta"), omega**2 / mu * 2 * (eta - 1) / (1 + eta) ** 3)
    checks.assert_mean(gradient(2, "max_doppler"), 2 * angle * special.j1(angle * doppler))


def test_an_optimiser_finds_a_parameter_and_moves_the_doppler_of_a_tdl():
    model = BUILDERS["tdl"]()
    model.max_doppler = doppler = torch.nn.Parameter(torch.tensor(350.0))
    (found,) = model.parameters()
    optimiser = torch.optim.Adam([found], 10.0)
    for _ in "ab":
        optimiser.zero_grad()
        (abs(torch.diff(model(3, 14, 28e3)[0])) ** 2).sum().backward()
        optimiser.step()
    assert 325 < doppler.item() < 335
    assert model.min_speed.item() == pytest.approx(doppler.item() * SPEED_OF_LIGHT / 3.5e9)


def test_a_setter_works_in_a_compiled_step():
    channel, free = BUILDERS["flat"](), torch.tensor(0.3, requires_grad=True)

    @torch.compile(fullgraph=True, backend="aot_eager")
    def power():
        channel.omega = free.exp()
        return (abs(channel(torch.ones(3, 2) + 0j, 0.0)) ** 2).sum()

    for _ in "ab":
        assert torch.allclose(torch.autograd.grad(total := power(), free)[0], total)


@pytest.mark.parametrize("compiled", [False, True])
def test_the_blocks_of_a_time_channel_join_up(compiled):
    model = BUILDERS["tdl"](max_speed=30.0, mu=0.67, continuous=True)
    channel = GenerateTimeChannel(model, 1e4, 8, 0, 4)
    if compiled:
        model.overlap = 4
        channel = torch.compile(channel.__call__, fullgraph=True, backend="aot_eager")
    first, second, third = (channel(2) for _ in "abc")
    assert torch.allclose(first[..., 8:, :], second[..., :4, :], atol=1e-5)
    assert torch.allclose(second[..., 8:, :], third[..., :4, :], atol=1e-5)
    with pytest.raises(ValueError, match="batch_size must stay 2.*reset"):
        model(3, 12, 1e4)
    model.reset()
    assert not torch.allclose(channel(2)[..., :4, :], third[..., 8:, :], atol=0.01)


def test_a_stream_its_copies_and_its_compiled_calls_are_one_realisation():
    model = BUILDERS["channel"](continuous=True)
    whole = drawn(model)
    model.reset()
    config.seed = 1
    assert torch.allclose(model(3, 7, 28e3)[0], whole[..., :7], atol=1e-5)
    copies = [copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    with pytest.warns(UserWarning, match="Pass overlap="):
        rest = torch.compile(lambda: model(3, 7, 28e3)[0], fullgraph=True, backend="aot_eager")()
    for part in (rest, *(x(3, 7, 28e3)[0] for x in copies)):
        assert torch.allclose(part, whole[..., 7:], atol=1e-5)


def test_each_model_chooses_its_mixing_and_warns_once():
    matrix = exp_corr_mat(0.9, 2)
    for _ in "ab":
        channel = BUILDERS["flat"](spatial_corr=KroneckerModel(matrix, matrix), mu=2.0)
        assert channel.mixing_used is None
        with pytest.warns(UserWarning, match="using mixing='gains'") as caught:
            drawn(channel), drawn(channel)
        assert [x.filename for x in caught] == [__file__] and channel.mixing_used == "gains"
    channel.mixing = "clusters"
    with warnings.catch_warnings(action="error", category=UserWarning):
        drawn(channel)
    assert channel.mixing_used == "clusters"
