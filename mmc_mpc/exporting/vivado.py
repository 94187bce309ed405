"""Runs Vivado on an export."""

import shutil
import subprocess
from pathlib import Path

from controller_dsp.errors import ToolError

_ARGUMENTS = ("-mode", "batch", "-source", "top.tcl", "-nojournal", "-log", "vivado.log")


def build_bitstream(directory: Path) -> Path:
    vivado = shutil.which("vivado")
    if vivado is None:
        raise ToolError(
            f"vivado is not on PATH. The files are in {directory}: source Vivado's settings64.sh, "
            "then run `vivado -mode batch -source top.tcl` there"
        )
    bitstream = directory / "top.bit"
    bitstream.unlink(missing_ok=True)
    result = subprocess.run(
        [Path(vivado).absolute(), *_ARGUMENTS],
        cwd=directory,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if result.returncode or not bitstream.exists():
        lines = result.stdout.splitlines()
        reasons = [line for line in lines if line.startswith(("ERROR", "Timing is not met"))] or lines[-5:]
        raise ToolError(
            "\n".join([f"Vivado made no bitstream; see {directory / 'vivado.log'}", *reasons[:10]])
        )
    return bitstream
