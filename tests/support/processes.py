"""Starting, watching and stopping real processes."""

import contextlib
import socket
import subprocess
import sys
import time

import psutil


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, process=None, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, f"{process.args} ended first"
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.005)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(module, *args, **options):
    """Run `python -m module`, and kill it and its children afterwards."""
    options.setdefault("stderr", subprocess.DEVNULL)
    with subprocess.Popen(
        [sys.executable, "-m", module, *map(str, args)], stdout=subprocess.DEVNULL, **options
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for child in psutil.Process(process.pid).children(recursive=True):
                    with contextlib.suppress(psutil.NoSuchProcess):
                        child.kill()
            process.kill()
