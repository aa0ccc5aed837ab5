"""Whenever CuPy cannot run, `auto` takes the CPU and says why, and `cuda` is an error."""

import json
import os
import subprocess
import sys

import pytest

from eeggpu.backend import devices
from tests.files import make_file

SEEN = """
from unittest.mock import MagicMock
cuda, fft, linalg, eye, _core = (MagicMock() for _ in range(5))
cuda.runtime.getDeviceCount.return_value = 1
"""
BROKEN = {
    "CuPy is not installed": "raise ModuleNotFoundError(name='cupy')",
    "CuPy does not load": "",
    "CuPy finds no usable GPU": SEEN + "cuda.runtime.getDeviceCount.side_effect = RuntimeError()",
    "cuda:0 does not run (libcublas": SEEN + "linalg.solve.side_effect = OSError('libcublas')",
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_cupy(tmp_path, cause):
    (tmp_path / "cupy").mkdir()
    (tmp_path / "cupy" / "__init__.py").write_text(BROKEN[cause])
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "CUDASIM": "0"}
    line = [sys.executable, "-m", "eeggpu", "clean", make_file(tmp_path / "a.edf"), "-o", "out"]

    def run(*options):
        return subprocess.run([*line, *options], cwd=tmp_path, env=environment, capture_output=True)

    refused = run("--device", "cuda")
    assert (refused.returncode, cause.encode() in refused.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
    assert run(*["--workers", "1"] * ("run" in cause)).returncode == 0
    record = json.loads((tmp_path / "out" / "a.edf.provenance.json").read_text("utf-8"))
    assert record["device"].startswith(f"cpu ({cause}")


def test_a_malformed_name():
    with pytest.raises(ValueError, match="device='gpu'"):
        devices.select_device("gpu")
