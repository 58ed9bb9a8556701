"""`etamu link`: a Sionna link, on all local GPUs or on the cluster that TF_CONFIG describes.

TensorFlow waits for a missing worker without end, and no thread or signal can stop it. So the
workers first answer a roll call at the chief's address, before TensorFlow takes their ports.
"""

import argparse
import contextlib
import faulthandler
import functools
import json
import os
import socket
import time
import warnings
from typing import Any, NamedTuple

from etamu_tf import _checks as checks, sionna
from etamu_tf._link.settings import Settings
from etamu_tf.cli import _flags
from etamu_tf.cli._startup import STDERR, load_tensorflow

_RETRY_SECONDS = 0.2
# For one line from a peer that has connected.
_LINE_SECONDS = 5.0
# TensorFlow's own start takes a second or two once all are there.
_LEAST_START_SECONDS = 60.0


class Task(NamedTuple):
    name: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.name} ({self.host}:{self.port})"


class Cluster(NamedTuple):
    tasks: list[Task]  # the chief is the first
    own: Task


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "link",
        help="simulate a link, with BER and crossing statistics beside theory",
        description="Simulate a Sionna link over flat eta-mu fading. Uses all local GPUs, and "
        "several hosts when TF_CONFIG is set.",
        epilog="example: etamu link --eta 0.5 --mu 1 --branches 2 --ebno-db 0 5 10 --out results",
    )
    groups = _flags.add_flags(parser, Settings)
    text = "Take the family, its shadowing and the Doppler, but not omega, from `etamu fit`."
    _flags.add_channel_flags(groups["channel"], nargs="+", fit_text=text)
    text = (
        "A folder for the tables, results.json and report.png. An unfinished run there continues."
    )
    groups["simulation"].add_argument("--out", metavar="DIR", help=text)
    groups["simulation"].add_argument("--quiet", action="store_true", help="Show no progress.")
    text = "How long the workers of a cluster wait for each other. (default: %(default)g)"
    groups["simulation"].add_argument(
        "--start-timeout", type=float, default=300, metavar="SECONDS", help=text
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    given = _flags.with_channel(args, _flags.given(args, Settings), fitted_power=False)
    checks.check("--start-timeout", args.start_timeout, checks.closed(1, 1e6))
    cluster = configured_cluster()
    strategy = functools.cache(lambda: _strategy(cluster, args.start_timeout))
    with warnings.catch_warnings():
        # That warning is for a fitted omega, which the command never passes on.
        warnings.filterwarnings("ignore", "omega = .* moves the BER curve")
        result = sionna.simulate_link(
            **given, out=args.out, strategy=strategy, progress=not args.quiet
        )
    if strategy().extended.should_checkpoint:
        print(result)
        if args.out is not None:
            bursts = ", bursts.csv" if args.consecutive_blocks > 1 else ""
            print(
                f"\nWrote ber.csv, crossings.csv, fades.csv{bursts}, results.json and report.png "
                f"to {args.out}"
            )


def configured_cluster() -> Cluster | None:
    text = os.environ.get("TF_CONFIG", "").strip()
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
        config = json.loads(text or "{}")
        if config == {}:
            return None
        tasks = {}
        for kind, addresses in sorted(config["cluster"].items()):
            for index, address in enumerate(addresses):
                host, port = address.rsplit(":", 1)
                tasks[kind, index] = Task(f"{kind} {index}", host.strip("[]"), int(port))
        own = tasks[config["task"]["type"], config["task"]["index"]]
        ports = all(0 < task.port < 2**16 for task in tasks.values())
        if ports and set(config["cluster"]) <= {"chief", "worker"}:
            return Cluster(list(tasks.values()), own)
    raise ValueError(
        'TF_CONFIG must be JSON like {"cluster": {"worker": ["host1:port", "host2:port"]}, '
        f'"task": {{"type": "worker", "index": 0}}}}, with the task in the cluster; got {text}'
    )


def _strategy(cluster: Cluster | None, seconds: float) -> Any:
    tf = load_tensorflow()
    if cluster is None:
        several = len(tf.config.list_logical_devices("GPU")) > 1
        return tf.distribute.MirroredStrategy() if several else tf.distribute.get_strategy()
    roll_call(cluster, seconds)
    # This still ends the process if a worker dies just after it has answered.
    faulthandler.dump_traceback_later(max(seconds, _LEAST_START_SECONDS), exit=True, file=STDERR)
    try:
        return tf.distribute.MultiWorkerMirroredStrategy()
    finally:
        faulthandler.cancel_dump_traceback_later()


def roll_call(cluster: Cluster, seconds: float) -> None:
    """Return once every task is there, or raise a TimeoutError that names those that are not."""
    both = socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both else socket.AF_INET
    try:
        server = socket.create_server(("", cluster.own.port), family=family, dualstack_ipv6=both)
    except OSError as error:
        raise OSError(f"{cluster.own} cannot listen on its port: {error.strerror}") from None
    # The other tasks only keep their ports free with it.
    with server:
        is_chief = cluster.own == cluster.tasks[0]
        missing = (
            _call_roll(cluster, server, seconds)
            if is_chief
            else _answer_roll_call(cluster, seconds)
        )
    if missing:
        raise TimeoutError(
            f"{missing} did not join within {seconds:g} s. Start every worker with the same "
            "cluster in TF_CONFIG, or raise --start-timeout"
        )


def _call_roll(cluster: Cluster, server: socket.socket, seconds: float) -> str:
    """Wait for the others, and tell those that came who is missing."""
    deadline, awaited = time.monotonic() + seconds, list(map(str, cluster.tasks[1:]))
    with contextlib.ExitStack() as stack:
        present = []
        while awaited and (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(OSError):
                server.settimeout(left)
                peer = stack.enter_context(server.accept()[0])
                if (name := _read_line(peer, _LINE_SECONDS)) in awaited:
                    awaited.remove(name)
                    present.append(peer)
        server.close()
        missing = " and ".join(awaited)
        for peer in present:
            with contextlib.suppress(OSError):
                peer.sendall(f"missing:{missing}\n".encode())
    return missing


def _answer_roll_call(cluster: Cluster, seconds: float) -> str:
    deadline, chief = time.monotonic() + seconds, cluster.tasks[0]
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(OSError), socket.create_connection(chief[1:], left) as peer:
            peer.sendall(f"{cluster.own}\n".encode())
            if (reply := _read_line(peer, seconds + _LINE_SECONDS)).startswith("missing:"):
                return reply.removeprefix("missing:")
        time.sleep(_RETRY_SECONDS)
    return str(chief)


def _read_line(peer: socket.socket, seconds: float) -> str:
    peer.settimeout(seconds)
    with peer.makefile(encoding="utf-8", errors="replace") as stream:
        return stream.readline(2**16).strip()
