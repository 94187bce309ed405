"""Runs Yosys and nextpnr from their WebAssembly wheels."""

import importlib.util
import subprocess
import sys
from pathlib import Path

from controller_dsp.errors import ToolError

YOSYS, NEXTPNR, NEXTPNR_ICE40, ICEPACK = "yosys", "nextpnr_ecp5", "nextpnr_ice40", "icepack"


def _package(tool: str) -> str:
    return f"yowasp_{NEXTPNR_ICE40 if tool == ICEPACK else tool}"


def require(*tools: str) -> None:
    packages = map(_package, tools)
    if missing := [name.replace("_", "-") for name in packages if importlib.util.find_spec(name) is None]:
        raise ToolError(
            f"Synthesis needs {' and '.join(missing)}. "
            'Install the synth extra: run pip install ".[synth]" in the mmc-mpc folder'
        )


def run_tool(tool: str, arguments: list[str], folder: Path) -> None:
    """The tool sees its files by paths relative to ``folder``."""
    require(tool)
    package, log = _package(tool), folder / f"{tool}.log"
    launcher = f"import sys, {package}; sys.exit({package}.run_{tool}(sys.argv[1:]))"
    result = subprocess.run(
        [sys.executable, "-c", launcher, *["-q", "-l", log.name] * (tool != ICEPACK), *arguments],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if result.returncode:
        # Once ABC has run, Yosys's messages reach only the log file. Before that, they reach both.
        logged = log.read_text("utf-8", errors="replace") if log.exists() else ""
        tail = "\n".join(dict.fromkeys(logged.splitlines()[-5:] + result.stdout.splitlines()[-5:]))
        raise ToolError(f"{package.replace('_', '-')} failed with status {result.returncode}:\n{tail}")


def run_yosys(commands: list[str], folder: Path) -> None:
    run_tool(YOSYS, ["-p", "; ".join(commands)], folder)
