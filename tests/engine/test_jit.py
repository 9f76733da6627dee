import subprocess
import sys

SCRIPT = """
import netrel
from netrel_engine.exact.evaluate import values_by_row
print(netrel.reliability(netrel.load_network("bridge")).unreliability, len(values_by_row.stats.cache_hits))
"""
# Numba probes each folder that it might cache in by making a temporary file there.
NOTHING_WRITABLE = """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""


def run(script):
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    q, hits = result.stdout.split()
    return round(float(q), 9), int(hits)


def test_kernels_come_from_the_cache_in_a_second_process():
    run(SCRIPT)
    assert run(SCRIPT) == (0.234, 1)


def test_kernels_work_where_no_folder_is_writable():
    assert run(NOTHING_WRITABLE + SCRIPT) == (0.234, 0)
