"""Ports, directories and child processes that are cleaned up again."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
HOST = "127.0.0.1"

_handed_out: set[int] = set()


def say(text: str) -> None:
    print(f"==> {text}", file=sys.stderr, flush=True)


def free_port() -> int:
    """Below the ephemeral range, so that no outgoing connection takes it while its server is down."""
    # Test workers keep apart, as a port stays unbound while its server starts.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    for port in random.SystemRandom().sample(range(15000 + worker, 32000, workers), 200):
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port
    raise RuntimeError("no free port")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def wait_until(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)


def run(command: Sequence[str | Path], **how: Any) -> str:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace", **how)
    if done.returncode != 0:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-4000:]}")
    return str(done.stdout)


def exit_cleanly_on_sigterm() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)


class Daemon:
    """A child process with a log. The kernel ends it if this process dies without doing so."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        stop_signal: signal.Signals = signal.SIGKILL,
        env: Mapping[str, str] | None = None,
        **how: Any,
    ) -> None:
        self.log, self.stop_signal = log, stop_signal
        prctl, set_parent_death_signal = ctypes.CDLL(None).prctl, 1
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
                cwd=log.parent,
                start_new_session=True,
                preexec_fn=lambda: prctl(set_parent_death_signal, int(stop_signal)),
                **how,
            )

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        try:
            wait_until(lambda: self.process.poll() is not None or condition(), what, 120)
        finally:
            if self.process.poll() is not None:
                raise RuntimeError(f"{what} did not start:\n{self.log.read_text(errors='replace')[-4000:]}")

    def stop(self) -> None:
        self.process.send_signal(self.stop_signal)
        self.process.wait()
