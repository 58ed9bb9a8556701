"""`etamu_tf.torch`, beside SciPy, closed forms and the Keras layers."""

import copy
import inspect

import fading_checks as checks
import numpy as np
import pytest
import torch
from scipy import stats
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

import etamu_tf
from etamu_tf import combining, layers
from etamu_tf.torch import Combiner, EtaMuFading, analytic

MOVING = {"max_doppler": 100.0, "sampling_frequency": 1e4}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(1)


def symbols(*shape):
    return torch.ones(shape, dtype=torch.complex64)


@pytest.mark.parametrize(
    ("ours", "keras"),
    [
        (EtaMuFading, layers.EtaMuFading),
        (EtaMuFading.forward, layers.EtaMuFading.call),
        *((getattr(EtaMuFading, x), getattr(layers.EtaMuFading, x)) for x in ("sample", "advance")),
        (Combiner.__init__, layers.Combiner.__init__),
    ],
)
def test_the_arguments_are_those_of_the_keras_layers(ours, keras):
    def listed(function):
        function = function.__init__ if inspect.isclass(function) else function
        found = inspect.signature(function).parameters.values()
        return [(x.name, x.kind, x.default) for x in found if x.name != "kwargs"]

    assert listed(ours) == listed(keras)


def test_mrc_has_the_ber_of_the_textbook():
    """BPSK on two Rayleigh branches at 3 dB."""
    channel, snr = EtaMuFading(1.0, 0.5, num_branches=2), 2.0
    z, _ = Combiner("mrc")(*channel(symbols(200_000, 4), no=1 / snr))
    p = (1 - np.sqrt(snr / (1 + snr))) / 2
    checks.assert_mean((z.real < 0).double().mean(1).numpy(), p * p * (3 - 2 * p))


def test_the_gains_have_their_distribution_and_their_crossing_rate():
    channel = EtaMuFading(0.3, 0.67, 2.0, **MOVING)
    h = channel.sample(20_000, 64)[:, 0].numpy()
    checks.assert_marginal(h[:, -1], 0.3, 0.67, 2.0)
    rate, _ = checks.crossings(h / 2**0.5, [0.7], 0.01)
    checks.assert_mean(rate, checks.lcr(0.7, 0.3, 0.67), allowance=0.005)


@pytest.mark.parametrize("method", ["mrc", "egc", "selection"])
def test_the_combiner_is_that_of_tensorflow(method):
    y, h = torch.randn(2, 5, 3, 7, dtype=torch.complex64)
    h[0], h[1, 0], h[2] = 0, 0, 1e-30 * h[2]
    for gains in h, h[:, :, :1], h[:, :1].conj():
        wanted = combining.combine(y.numpy(), gains.numpy(force=True), method)
        for ours, theirs in zip(Combiner(method)(y, gains), wanted, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-4)
    sum(x.abs().sum() for x in Combiner(method)(y, h.requires_grad_())).backward()
    assert h.grad.isfinite().all()


def test_seeds_streams_and_copies():
    channel = EtaMuFading(0.5, 0.67, **MOVING, seed=3)
    twin = copy.deepcopy(channel)
    first = channel(symbols(4, 14), 0.1)[0]
    assert torch.equal(first, twin(symbols(4, 14), 0.1)[0])
    assert not torch.equal(first, channel(symbols(4, 14), 0.1)[0])
    start = channel.initial_state(4)
    _, early, state = channel(symbols(4, 7), state=start)
    joined = torch.cat([early, channel.advance(state, 7)[0]], -1)
    assert torch.allclose(joined, channel.advance(start, 14)[0], atol=1e-5)


def test_trainable_parameters_have_the_gradients_of_the_moments():
    """E|h|⁴ = Ω²(1 + (1 + η²)/(μ(1 + η)²)), and the weights are logarithms."""
    channel = EtaMuFading(0.2, 0.8, 2.0, trainable_parameters=["mu", "omega"]).double()
    assert list(channel.state_dict()) == ["free_mu", "free_omega"]
    assert channel.mu.item() == pytest.approx(0.8)
    losses = [(channel.sample(50_000, 1).abs() ** 4).mean() for _ in range(8)]
    found = [torch.autograd.grad(x, list(channel.parameters())) for x in losses]
    excess = 1.04 / 1.44 / 0.8
    checks.assert_mean(found, [-4 * excess, 8 * (1 + excess)])


def test_gradients_reach_the_symbols_and_the_noise_and_go_through_a_stream():
    channel, x = EtaMuFading(0.5, 1.0, **MOVING), symbols(4, 7).requires_grad_()
    omega, no = torch.tensor(2.0, requires_grad=True), torch.tensor(0.1, requires_grad=True)
    with torch.inference_mode():
        state = channel.advance(channel.initial_state(4), 7)[1]
    y, h, _ = channel(x, no, omega=omega, state=state)
    power, noise = (v.abs().square().sum() for v in (h, y - h * x[:, None]))
    assert torch.allclose(torch.autograd.grad(power, omega, retain_graph=True)[0], power / omega)
    assert torch.allclose(torch.autograd.grad(noise, no, retain_graph=True)[0], noise / no)
    assert torch.allclose(torch.autograd.grad(y.real.sum(), x)[0], h[:, 0].conj())


@pytest.mark.parametrize("reentrant", [True, False])
def test_a_checkpoint_repeats_the_draw_or_says_what_to_do(reentrant):
    plain, own = (EtaMuFading(0.5, 1.0, **MOVING, seed=seed) for seed in (None, 3))
    state = own.initial_state(4)

    def check(link, **options):
        """The gradient of |y|² in x is 2·y·h*, with the gains and the noise of the first pass."""

        def power(x):
            y, h, *_ = link(x)
            return y.abs().square().sum(), y, h

        x = symbols(4, 7).requires_grad_()
        loss, y, h = checkpoint(power, x, use_reentrant=reentrant, **options)
        loss.backward()
        assert torch.allclose(x.grad, 2 * (y * h.conj())[:, 0], atol=1e-5)

    check(lambda x: plain(x, 0.1))
    check(lambda x: plain(x, 0.1, state=plain.initial_state(4)))
    check(lambda x: own(x, state=state), preserve_rng_state=False)
    with pytest.raises(RuntimeError, match="outside the checkpointed.*preserve_rng_state=True"):
        check(plain, preserve_rng_state=False)
    for link in (
        own,
        lambda x: own(x, 0.1, state=state),
        lambda x: own(x, state=own.initial_state(4)),
    ):
        with pytest.raises(RuntimeError, match="outside the checkpointed.*torch.manual_seed"):
            check(link)


def test_a_backward_hook_may_send_gradients_through_a_seeded_channel():
    channel, x = EtaMuFading(0.5, 1.0, **MOVING, seed=3), symbols(4, 7).requires_grad_()
    wanted = copy.deepcopy(channel).sample(4, 7)[:, 0]
    x.register_hook(lambda gradient: channel(gradient)[0][:, 0])
    x.real.sum().backward()
    assert torch.equal(x.grad, wanted)


def dual_tangent(function, value):
    with forward_ad.dual_level():
        dual = forward_ad.make_dual(value, torch.ones_like(value))
        return forward_ad.unpack_dual(function(dual)).tangent


@pytest.mark.parametrize(
    "derivative",
    [
        dual_tangent,
        lambda function, value: torch.func.jvp(function, (value,), (torch.ones(()),))[1],
        lambda function, value: torch.func.jacfwd(function, randomness="same")(value),
    ],
)
def test_forward_mode_is_right_or_refused(derivative):
    channel, x, one = EtaMuFading(0.5, 1.0, **MOVING), symbols(4, 7), torch.tensor(1.0)
    with torch.inference_mode():
        state = channel.initial_state(4)
    for function in (
        lambda v: analytic.cdf(v, 0.5, 1.0),
        lambda v: analytic.combined_cdf(
            1.0, 0.5, [1, 1], method="mrc", correlation=v * torch.eye(2)
        ),
        lambda v: channel(x, omega=v)[0].real,
        lambda v: channel.advance(state, 7, omega=v)[0].real,
    ):
        with pytest.raises(NotImplementedError, match="no forward-mode derivatives.*jacrev"):
            derivative(function, one)

    def received(v):
        """It is proportional to v, so its derivative at 1 is its value."""
        torch.manual_seed(1)
        y, h, _ = channel(v * x, v * v, state=state)
        return Combiner()(y, h)[0].real

    assert torch.allclose(derivative(received, one), received(one), atol=1e-5)


def test_a_compiled_link_draws_afresh():
    channel, combiner = EtaMuFading(0.5, 1.0, num_branches=2), Combiner()
    link = torch.compile(lambda x: combiner(*channel(x, 0.1))[0], backend="aot_eager")
    assert not torch.allclose(link(symbols(4, 7)), link(symbols(4, 7)), atol=0.01)


def test_bad_input_is_named():
    channel = EtaMuFading(0.5, 1.0)
    with pytest.raises(TypeError, match="x must be complex.*view_as_complex"):
        channel(torch.ones(2, 3))
    with pytest.raises(ValueError, match="no must be.*got -1"):
        channel(symbols(2, 3), -1.0)
    with pytest.raises(ValueError, match="mu must be.*got 0"):
        channel(symbols(2, 3), mu=torch.tensor(0.0))
    with pytest.raises(ValueError, match="sampling_frequency must be"):
        EtaMuFading(0.5, 1.0, max_doppler=10.0)
    with pytest.raises(ValueError, match="eta must be.*got -1"):
        analytic.pdf(1.0, torch.tensor(-1.0), 1.0)


def test_an_analytic_op_has_scipys_value_and_a_right_gradient():
    r, mu = (torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in ([0.3, 1.2], 0.67))
    wanted = stats.nakagami(1.34).cdf([0.3, 1.2])
    np.testing.assert_allclose(analytic.cdf(r, 1.0, mu).detach(), wanted, rtol=1e-10)
    assert torch.autograd.gradcheck(lambda r, mu: analytic.lcr(r, 0.5, mu=mu), (r, mu))
    assert analytic.cdf(r.float(), 1.0, 1.0).dtype == torch.float32
    slopes = torch.func.vmap(torch.func.grad(lambda x: analytic.cdf(x, 1.0, 0.67)))(r.detach())
    np.testing.assert_allclose(slopes, stats.nakagami(1.34).pdf([0.3, 1.2]), rtol=1e-8)
    (slope,) = torch.autograd.grad(analytic.cdf(r, 1.0, mu).sum(), mu, create_graph=True)
    with pytest.raises(RuntimeError, match="only first derivatives"):
        slope.backward()


def test_the_tensorflow_ops_take_a_torch_tensor_for_an_array():
    r = torch.tensor([0.3, 1.2])
    np.testing.assert_array_equal(etamu_tf.analytic.pdf(r, 0.5, 0.67), analytic.pdf(r, 0.5, 0.67))


def test_a_correlation_matrix_gets_no_gradient():
    matrix, mu = torch.eye(2, requires_grad=True), torch.ones(2, requires_grad=True)
    analytic.combined_cdf(1.0, 0.5, mu, method="mrc", correlation=matrix).backward()
    assert matrix.grad is None and mu.grad.max() < 0


def test_the_wrapper_takes_lists_of_tensors_and_gives_records():
    omega = torch.tensor(2.0, requires_grad=True)
    found = analytic.egc_equivalent(0.5, [1.0, 1.0], [omega, 1.0])
    assert found.clamped.dtype == torch.bool
    wanted = analytic.combined_power(0.5, 1.0, [omega, 1.0], method="egc")
    slopes = [torch.autograd.grad(x, omega)[0] for x in (found.omega, wanted)]
    assert torch.allclose(found.omega, wanted) and torch.allclose(*slopes)
