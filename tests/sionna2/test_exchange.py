"""Tensors between PyTorch and TensorFlow. The GPUs here are stand-ins."""

import pytest
import tensorflow as tf
import torch

from etamu_tf.sionna._torch import exchange


def test_views_of_any_kind_cross_with_their_values():
    x = torch.randn(5, 7, dtype=torch.complex128, generator=torch.Generator().manual_seed(1))
    views = [x.T, x[1:, 1], x.conj(), x.conj().imag, x[0, 1].expand(3), x[:, :0], x[2, 3]]
    results = exchange.call(lambda *parts: [2 * y for y in parts], views, torch.device("cpu"))
    assert all(torch.equal(y, 2 * view) for y, view in zip(results, views, strict=True))


def test_tensorflow_is_told_to_take_gpu_memory_as_it_needs_it(monkeypatch):
    growth, gpus = {}, [tf.config.PhysicalDevice(f"/physical_device:GPU:{i}", "GPU") for i in "01"]
    monkeypatch.setattr(tf.config, "list_physical_devices", lambda kind: gpus)
    monkeypatch.setattr(tf.config, "get_logical_device_configuration", {gpus[1]: ["limit"]}.get)
    monkeypatch.setattr(tf.config.experimental, "get_memory_growth", growth.get)
    monkeypatch.setattr(tf.config.experimental, "set_memory_growth", growth.__setitem__)
    exchange.share_gpus()
    assert growth == {gpus[0]: True}

    def too_late(gpu, enable):
        raise RuntimeError("Physical devices cannot be modified after being initialized")

    growth.clear()
    monkeypatch.setattr(tf.config.experimental, "set_memory_growth", too_late)
    with pytest.warns(UserWarning, match="TF_FORCE_GPU_ALLOW_GROWTH"):
        exchange.share_gpus()
