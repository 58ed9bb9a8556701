"""Tensors between PyTorch and TensorFlow. The GPUs here are stand-ins."""

import contextlib

import pytest
import tensorflow as tf
import torch

from etamu_tf import _bridge as bridge
from etamu_tf._compat.tf_internals import when_devices_are_listed
from etamu_tf._tensors import on_gpu


def test_views_of_any_kind_cross_with_their_values():
    x = torch.randn(5, 7, dtype=torch.complex128, generator=torch.Generator().manual_seed(1))
    views = [x.T, x[1:, 1], x.conj(), x.conj().imag, x[0, 1].expand(3), x[:, :0], x[2, 3]]
    results = bridge.run_in_tensorflow(
        lambda *parts: [2 * y for y in parts], views, torch.device("cpu")
    )
    assert all(torch.equal(y, 2 * view) for y, view in zip(results, views, strict=True))


@pytest.fixture
def gpus(monkeypatch):
    """Two stand-ins, of which TensorFlow sees those in the list."""
    visible = [tf.config.PhysicalDevice(f"/physical_device:GPU:{i}", "GPU") for i in "01"]
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: visible)
    monkeypatch.setattr(tf.config, "set_visible_devices", lambda *_: visible.clear())
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    return visible


def test_by_default_tensorflow_stays_on_the_cpu(gpus):
    device = bridge.working_device("cuda:1")
    assert device.type == "cpu"
    assert not bridge.run_in_tensorflow(lambda: [tf.constant(on_gpu())], [], device)[0] and on_gpu()
    bridge.share_gpus()
    assert gpus == []


def test_an_import_after_tensorflow_has_listed_its_devices_hides_the_gpus_at_once(gpus):
    tf.config.list_physical_devices()
    when_devices_are_listed(bridge.share_gpus)
    assert gpus == []


def test_on_request_it_takes_a_gpus_memory_as_it_needs_it(gpus, monkeypatch):
    growth = {}
    monkeypatch.setattr(bridge, "ON_GPU", True)
    monkeypatch.setattr(tf.config, "get_logical_device_configuration", {gpus[1]: ["limit"]}.get)
    monkeypatch.setattr(tf.config.experimental, "get_memory_growth", growth.get)
    monkeypatch.setattr(tf.config.experimental, "set_memory_growth", growth.__setitem__)
    bridge.share_gpus()
    assert growth == {gpus[0]: True}
    assert bridge.working_device("cuda:1") == torch.device("cuda:1")

    def too_late(gpu, enable):
        raise RuntimeError("Physical devices cannot be modified after being initialized")

    growth.clear()
    monkeypatch.setattr(tf.config.experimental, "set_memory_growth", too_late)
    with pytest.warns(UserWarning, match="TF_FORCE_GPU_ALLOW_GROWTH"):
        bridge.share_gpus()
    gpus.pop()
    with pytest.raises(RuntimeError, match="PyTorch's 2 GPUs; it sees 1"):
        bridge.working_device("cuda:1")


def test_a_call_on_the_second_gpu_makes_it_current_and_waits_for_it_alone(monkeypatch):
    events, second = [], torch.device("cuda:1")

    @contextlib.contextmanager
    def current(device):
        events.append(("enter", device))
        yield
        events.append(("leave", device))

    monkeypatch.setattr(torch.cuda, "device", current)
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: events.append(("wait", device)))
    bridge.run_in_tensorflow(lambda: events.append(("run", second)) or [], [], second)
    assert events == [(x, second) for x in ("enter", "wait", "run", "wait", "leave")]
