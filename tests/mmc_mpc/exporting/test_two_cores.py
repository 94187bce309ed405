"""Two different cores, exported into one folder, in one Verilog top."""

import re
import subprocess

import pytest

import mmc_mpc
from tests.cocotb.runner import run_bench
from tests.mmc_mpc.exporting.two_cores_bench import CONVERTERS

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    for name, converter in CONVERTERS.items():
        mmc_mpc.export(converter, name=name, out=folder)
    (folder / "both.v").write_text(top_of_both(folder))
    return folder


def ports_of(folder, name):
    """Each one's direction and range."""
    head = (folder / f"{name}.v").read_text().split("\n);")[0]
    found = re.findall(r"(?m)^  (input|output) +wire +(\[\d+:0\]|) ?(\w+)", head)
    return {port: (direction, bits) for direction, bits, port in found}


def top_of_both(folder):
    """Address bit 15 chooses the core. Every other port has its core's name in front."""
    ports = {"aclk": "input", "aresetn": "input"}
    body = ["wire w = s_axi_awaddr[15];", "wire r = s_axi_araddr[15];"]
    for name, chosen in zip(CONVERTERS, ("!", ""), strict=True):
        wired = {"aclk": "aclk", "aresetn": "aresetn"}
        for port, (direction, bits) in list(ports_of(folder, name).items())[2:]:
            side = "r" if re.match("s_axi_a?r", port) else "w"
            wired[port] = own = f"{name}_{port}"
            if not port.startswith("s_axi_"):
                ports[own] = f"{direction} {bits}"
                continue
            ports[port] = f"{direction} {'[15:0]' if port.endswith('addr') else bits}"
            if direction == "input":
                wired[port] = f"{port} & {chosen}{side}" if port.endswith("valid") else port
                wired[port] += bits * port.endswith("addr")
            else:
                body.append(f"wire {bits} {own};")
                if name == "right":
                    right = side if port.endswith("ready") else f"right_{port[:7]}valid"
                    body.append(f"assign {port} = {right} === 1 ? right_{port} : left_{port};")
        body.append(f"{name} {name}_core ({', '.join(f'.{port}({to})' for port, to in wired.items())});")
    head = ", ".join(f"{kind} {port}" for port, kind in ports.items())
    return "\n".join([f"module both ({head});", *body, "endmodule\n"])


def test_every_module_has_its_cores_name(folder):
    for name in CONVERTERS:
        text = (folder / f"{name}.v").read_text()
        modules = re.findall(r"(?m)^module \\?(\w+)", text)
        assert len(modules) > 10 and set(modules) == {name} and "mmc_core" not in text
        assert f"; {name}_registers.md has the map" in text and (folder / f"{name}_registers.md").exists()


def test_they_compile_together_without_a_warning(folder, require_tool):
    command = [require_tool("iverilog"), "-g2005", "-tnull", "both.v", "left.v", "right.v"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_constraints_are_scoped_to_their_own_module_and_its_ports(folder):
    for name in CONVERTERS:
        text = (folder / f"{name}.xdc").read_text()
        assert f"read_xdc -ref {name} {name}.xdc" in text and f"SCOPED_TO_REF to {name}." in text
        queries = " ".join(re.findall(r"get_ports (\{.*?\}|\w+)", text))
        gates = {port for port in ports_of(folder, name) if "gate_" in port}
        assert set(re.findall(r"\w+", queries)) == {"fault", *gates}


def test_a_bench_drives_both(folder, tmp_path, require_tool):
    require_tool("iverilog")
    verilog = "".join((folder / f"{name}.v").read_text() for name in ("both", *CONVERTERS))
    bench = "tests.mmc_mpc.exporting.two_cores_bench"
    run_bench(bench, verilog, "both", "icarus", tmp_path, converter=None, settings=None)
