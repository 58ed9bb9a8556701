"""The roll call of a cluster, among threads on loopback."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import loopback
import pytest

from etamu_tf.cli import _link, main

pytestmark = [pytest.mark.quick, pytest.mark.oldest]


@pytest.fixture
def addresses():
    return loopback.free_addresses(3)


@pytest.fixture
def become(addresses, monkeypatch):
    def become(index):
        config = {"cluster": {"worker": addresses}, "task": {"type": "worker", "index": index}}
        monkeypatch.setenv("TF_CONFIG", json.dumps(config))
        return _link.configured_cluster()

    return become


@pytest.mark.parametrize("absent", [None, 0, 2])
def test_all_that_came_name_the_one_that_did_not(absent, become, addresses):
    came = [become(index) for index in (2, 1, 0) if index != absent]
    with ThreadPoolExecutor(3) as pool:
        calls = [pool.submit(_link.roll_call, x, 30 if absent is None else 2) for x in came]
    for call in calls:
        if absent is None:
            assert call.result() is None
        else:
            expected = f"worker {absent} ({addresses[absent]}) did not join within 2 s"
            assert str(call.exception()).startswith(expected)


def test_the_command_stops_with_the_names(become, addresses, capsys):
    become(0)
    assert main(["link", "--eta", "1", "--mu", "1", "--start-timeout", "1"]) == 2
    assert f"worker 1 ({addresses[1]}) and worker 2" in capsys.readouterr().err


def test_a_port_that_is_taken_is_named_at_once(become):
    cluster = become(1)
    with socket.create_server(cluster.own[1:]), pytest.raises(OSError, match="worker 1 .* listen"):
        _link.roll_call(cluster, 300)
