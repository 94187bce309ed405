"""Runs Vivado on an export."""

import shutil
import subprocess
from pathlib import Path

from controller_dsp.errors import ToolError

from .names import DEFAULT_NAMES, Names


def build_bitstream(directory: Path, names: Names = DEFAULT_NAMES) -> Path:
    script, log = f"{names.top}.tcl", names.own("vivado.log")
    vivado = shutil.which("vivado")
    if vivado is None:
        raise ToolError(
            f"vivado is not on PATH. The files are in {directory}: source Vivado's settings64.sh, "
            f"then run `vivado -mode batch -source {script}` there"
        )
    bitstream = directory / f"{names.top}.bit"
    bitstream.unlink(missing_ok=True)
    result = subprocess.run(
        [Path(vivado).absolute(), "-mode", "batch", "-source", script, "-nojournal", "-log", log],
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
        raise ToolError("\n".join([f"Vivado made no bitstream; see {directory / log}", *reasons[:10]]))
    return bitstream
