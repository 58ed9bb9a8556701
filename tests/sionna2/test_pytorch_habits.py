"""What users of PyTorch do to any module, done to the channel models of Sionna 2."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fading_checks as checks
import numpy as np
import pytest
import torch
from scipy import special
from sionna.phy import config
from sionna.phy.channel import FlatFadingChannel, KroneckerModel, exp_corr_mat
from sionna.phy.channel.tr38901 import TDL
from torch.autograd import forward_ad
from torch.nn.utils import parametrize
from torch.utils.checkpoint import checkpoint

from etamu_tf import measure
from etamu_tf.sionna import (
    EtaMuChannel,
    EtaMuFlatFadingChannel,
    EtaMuGenerateFlatFadingChannel,
    EtaMuTDL,
    spatial_corr_3gpp,
)

SLOT = (3, 14, 28e3)


@pytest.fixture(autouse=True)
def seeded():
    config.seed = 1


def channel(**options):
    return EtaMuChannel(**{"eta": 1.0, "mu": 0.5, "max_doppler": 30.0, **options})


def power(call):
    config.seed = 1
    found = call()
    return (found[0] if isinstance(found, tuple) else found).abs().square().sum()


@pytest.mark.parametrize("held", [torch.nn.Parameter, torch.clone])
@pytest.mark.parametrize("flat", [False, True])
def test_functional_call_uses_another_omega(held, flat):
    omega = held(torch.tensor(1.0))
    model = EtaMuGenerateFlatFadingChannel(2, 2, omega=omega) if flat else channel(omega=omega)
    arguments = (3,) if flat else SLOT

    def with_omega(value):
        return power(lambda: torch.func.functional_call(model, {"omega": value}, arguments))

    plain, other = power(lambda: model(*arguments)), torch.tensor(4.0, requires_grad=True)
    found = with_omega(other)
    assert torch.allclose(found, 4 * plain)
    assert torch.allclose(torch.autograd.grad(found, other)[0], plain)
    assert torch.allclose(torch.func.grad(with_omega)(other.detach()), plain)
    assert model.omega is omega


def test_a_parametrization_of_omega_is_used_and_can_be_removed():
    model = channel(omega=torch.nn.Parameter(torch.tensor(1.0)))
    plain = power(lambda: model(*SLOT)).detach()
    parametrize.register_parametrization(model, "omega", torch.nn.Softplus())
    (free,) = model.parameters()
    found = power(lambda: model(*SLOT))
    assert torch.allclose(found, np.log1p(np.e) * plain)
    assert torch.allclose(torch.autograd.grad(found, free)[0], special.expit(1) * plain)
    model.eta = 1.0
    parametrize.remove_parametrizations(model, "omega")
    assert torch.allclose(power(lambda: model(*SLOT)), found)


def test_training_goes_on_after_inference_mode():
    omega = torch.nn.Parameter(torch.tensor(2.0))
    with torch.inference_mode():
        model = EtaMuTDL("D", 1e-7, 3.5e9, min_speed=3.0, omega=omega, continuous=True)
        model.min_speed, model.eta = 4.0, 0.5
        model(*SLOT)
    for _ in "ab":
        found = power(lambda: model(*SLOT))
        assert torch.allclose(torch.autograd.grad(found, omega)[0], found / 2)
        model.min_speed = 3.5


@pytest.mark.parametrize("reentrant", [True, False])
def test_a_checkpoint_repeats_the_draw_or_says_what_to_do(reentrant):
    def check(draw):
        x = torch.ones((), requires_grad=True)
        y = checkpoint(lambda x: x * draw().real.sum(), x, use_reentrant=reentrant)
        y.backward()
        assert x.grad == y

    fresh, continuous, flat = channel(), channel(continuous=True), EtaMuFlatFadingChannel(2, 2)
    for draw in lambda: fresh(*SLOT)[0], lambda: continuous(*SLOT)[0], lambda: flat.generate(3):
        with pytest.raises(RuntimeError, match="outside the checkpointed function"):
            check(draw)
    # A compiled model takes its seeds from PyTorch's global generator.
    check(torch.compile(lambda: fresh(*SLOT)[0], backend="eager", fullgraph=True))


def test_forward_mode_is_right_or_refused():
    model, flat = channel(omega=torch.nn.Parameter(torch.tensor(1.0))), EtaMuFlatFadingChannel(2, 2)
    one = torch.tensor(1.0)

    def with_omega(value):
        return torch.func.functional_call(model, {"omega": value}, SLOT)[0]

    for function in (
        with_omega,
        lambda v: channel(omega=v)(*SLOT)[0],
        lambda v: setattr(model, "delays", [v]),
        lambda v: model(3, 14, 28e3 * v)[0],
        lambda v: EtaMuTDL("A", 1e-7 * v, 3.5e9).delays,
    ):
        with pytest.raises(NotImplementedError, match="no forward-mode"), forward_ad.dual_level():
            function(forward_ad.make_dual(one, one))
        with pytest.raises(NotImplementedError, match="no forward-mode"):
            torch.func.jvp(function, (one,), (one,))
    with pytest.raises(NotImplementedError, match="no forward-mode"), forward_ad.dual_level():
        torch.compile(with_omega, backend="eager")(forward_ad.make_dual(one, one))
    # The output is proportional to v, so its derivative at 1 is its value.
    with forward_ad.dual_level():
        v = forward_ad.make_dual(one, one)
        y, tangent = forward_ad.unpack_dual(flat(v * torch.ones(3, 2, dtype=torch.cfloat), v * v))
        assert torch.allclose(tangent, y, atol=1e-5)


def test_every_batch_size_and_speed_of_a_sweep_has_its_doppler():
    """One graph serves them all, so none may be compiled into it."""
    model = channel()
    for batch, doppler in (20_000, 150.0), (30_001, 200.0), (25_000, 260.0):
        model.max_doppler = doppler
        h = model(batch, 14, 14e3)[0].reshape(batch, 14).numpy()
        wanted = special.j0(2 * np.pi * doppler * 13 / 14e3)
        checks.assert_close_mean((h[:, 0] * h[:, -1].conj()).real, wanted)


def test_values_for_each_example_follow_the_batch_size_and_must_fit_it():
    model = channel()
    for batch in 2, 5:
        model.omega = 1.0
        config.seed = 1
        plain = model(batch, 14, 28e3)[0]
        model.omega = omega = torch.arange(1.0, batch + 1).reshape(-1, 1, 1, 1, 1, 1)
        config.seed = 1
        assert torch.allclose(model(batch, 14, 28e3)[0], omega.sqrt()[..., None] * plain, atol=1e-5)
    for value in omega, omega.numpy():
        model.omega = value
        with pytest.raises(ValueError, match="omega must broadcast to shape"):
            model(4, 14, 28e3)
    with pytest.raises(ValueError, match="one call gives at most"):
        channel()(2**28, 14, 28e3)


def test_threads_take_turns_on_a_continuous_model():
    model = channel(continuous=True)
    with ThreadPoolExecutor(4) as pool:
        slots = list(pool.map(lambda _: model(*SLOT)[0], range(200)))
    model.reset()
    config.seed = 1
    in_order = [model(*SLOT)[0] for _ in range(200)]
    found, wanted = (sorted(x.real.sum().item() for x in calls) for calls in (slots, in_order))
    assert found == wanted


@pytest.mark.parametrize("model", [channel(delays=[0, 1e-6]), EtaMuTDL("A30", None, 3e9)])
def test_the_returned_delays_belong_to_the_caller(model):
    before = model.delays.tolist()
    for batch in 1, 3:
        model(batch, 1, 1e4)[1].add_(1.0)
        model.delays.add_(1.0)
    assert model.delays.tolist() == before


def test_a_loaded_angle_takes_effect_and_the_speed_stays_as_in_sionna():
    state = TDL("D", 1e-7, 3.5e9, los_angle_of_arrival=2.5, min_speed=1.0).state_dict()
    steps = []
    for kind in TDL, EtaMuTDL:
        model = kind("D", 1e-7, 3.5e9, min_speed=30.0)
        model.load_state_dict(state)
        h = model(20_000, 2, 2e3)[0][:, 0, 0, 0, 0, 0].numpy()
        steps.append((h[:, 1] * h[:, 0].conj()).imag)
    checks.assert_same_mean(*steps)


def test_a_flat_channel_loads_sionnas_matrices_and_a_state_without_them():
    def built(kind, rho):
        return kind(1, 2, KroneckerModel(r_rx=exp_corr_mat(rho, 2)))

    ours, theirs = built(EtaMuFlatFadingChannel, 0.1), built(FlatFadingChannel, 0.8)
    ours.load_state_dict(theirs.state_dict())
    ours.load_state_dict({})
    theirs.load_state_dict(ours.state_dict())
    h = ours.generate(30_000)[..., 0].numpy()
    checks.assert_close_mean((h[:, 0] * h[:, 1].conj()).real, 0.8)


def test_a_whole_model_that_version_0_3_saved_opens():
    path = Path(__file__).parents[1] / "fixtures" / "sionna2_model_0.3.pt"
    model = torch.load(path, weights_only=False)
    assert (model.eta, model.mu, [x.item() for x in model.parameters()]) == (0.5, 0.67, [2.0])
    found = power(lambda: model(*SLOT))
    assert torch.allclose(torch.autograd.grad(found, model.omega)[0], found / 2)


def test_vmap_maps_over_omega_and_refuses_a_continuous_model():
    model = channel(omega=torch.nn.Parameter(torch.tensor(1.0)))

    def with_omega(value):
        return torch.func.functional_call(model, {"omega": value}, SLOT)[0]

    same, other = (
        torch.func.vmap(with_omega, randomness=x)(torch.tensor([1.0, 4.0]))
        for x in ("same", "different")
    )
    assert torch.allclose(same[1], 2 * same[0]) and not torch.allclose(other[1], 2 * other[0])
    with pytest.raises(RuntimeError, match="continuous model keeps a state"):
        torch.func.vmap(lambda x: x * channel(continuous=True)(*SLOT)[0])(torch.ones(2))


@pytest.mark.parametrize("level", ["medium", "medium_a", "high"])
@pytest.mark.parametrize(("rx", "tx"), [(8, 1), (2, 8), (8, 8), (4, 16)])
def test_sionnas_tdl_keeps_its_power_on_3gpps_large_matrices(level, rx, tx):
    antennas = {"num_rx_ant": rx, "num_tx_ant": tx}
    matrix = spatial_corr_3gpp(level, **antennas)
    tdl = TDL("A30", None, 3e9, 4, spatial_corr_mat=matrix, **antennas)
    powers = tdl(2000, 1, 1e4)[0].abs().square().sum(-2).reshape(2000, -1)
    checks.assert_mean(powers.numpy(), 1.0)


class Slots(torch.utils.data.Dataset):
    def __init__(self):
        self.model = channel()

    def __len__(self):
        return 2

    def __getitem__(self, index):
        return self.model(*SLOT)[0]


def test_a_forked_worker_names_spawn_and_does_not_hang():
    slots = Slots()
    slots[0]
    options = {"num_workers": 1, "multiprocessing_context": "fork", "timeout": 60}
    with pytest.raises(RuntimeError, match="multiprocessing_context='spawn'"):
        list(torch.utils.data.DataLoader(slots, **options))


def test_error_rates_take_and_give_tensors_of_pytorch():
    model = EtaMuChannel(1.0, 0.5, torch.nn.Parameter(torch.tensor(1.0)))

    def link(channel, ebno_db):
        assert ebno_db.dtype == torch.float32 and channel[1].shape[0] == 256
        fails = channel[0].abs().reshape(256, 1) ** 2 < 10 ** (-ebno_db / 10)
        return torch.zeros(256, 1), fails.float()

    options = {"relative_error": 0.012, "seed": 1, "progress": False}
    result = measure.error_rates(link, lambda size: model(size, 1, 1.0), 30, **options)
    assert result.bler == pytest.approx(-np.expm1(-1e-3), rel=0.048)
