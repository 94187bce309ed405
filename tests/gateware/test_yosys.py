"""Which Yosys writes the Verilog, and what a user sees when it cannot run."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a shell script, and ulimit -v")
SCRIPT = """
from amaranth import Module
from amaranth.lib import wiring
from controller_dsp.errors import ToolError
from gateware.verilog.convert import to_verilog

class Empty(wiring.Component):
    def elaborate(self, platform):
        return Module()

try:
    print(to_verilog(Empty({}), "empty"))
except ToolError as error:
    print(error)
"""


def printed(*before, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "AMARANTH_USE_YOSYS"}
    result = subprocess.run(
        [*before, sys.executable, "-c", SCRIPT], env=inherited | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_yosys_on_the_path_is_used_only_if_it_is_asked_for(tmp_path):
    (other := tmp_path / "yosys").write_text('#!/bin/sh\necho "Yosys 0.99 (another)"\n')
    other.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    assert "module empty" in printed(PATH=path)
    assert "another" in printed(PATH=path, AMARANTH_USE_YOSYS="system")


def test_a_limit_on_address_space_is_named_in_one_line():
    (line,) = printed("sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh").splitlines()
    assert "Yosys" in line and "ulimit -v" in line
