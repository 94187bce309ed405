import inspect
import pkgutil
import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
import typer

import mmc_mpc
from mmc_mpc.cli import app

PROGRAM = typer.main.get_command(app)


def commands(group=PROGRAM, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "mmc_mpc", "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "amaranth", "pydantic", "matplotlib", "jinja2", "serial"}


@pytest.mark.parametrize("name", PROGRAM.commands)
def test_each_command_shows_examples(cli, name):
    outcome = cli(name, "--help")
    assert outcome.status == 0
    assert f"mmc-mpc {name}" in outcome.out.partition("Examples:")[2]


def test_every_option_in_an_example_exists():
    known = {
        path: {name for p in command.params for name in p.opts + p.secondary_opts}
        for path, command in commands()
    }
    examples = [
        text for _, command in commands() for text in re.findall(r"(?m)^ *mmc-mpc (.*)", command.help or "")
    ]
    assert len(examples) > len(PROGRAM.commands)
    for example in examples:
        words = shlex.split(example.split("   ")[0])
        allowed = set().union(*(options for path, options in known.items() if set(path) <= set(words)))
        assert {word for word in words if word.startswith("--")} <= allowed, example


def test_each_command_is_a_documented_function():
    for name in PROGRAM.commands.keys() - {"board"}:
        function = getattr(mmc_mpc, name)
        assert inspect.isfunction(function)
        assert function.__doc__


def test_every_public_name_loads_and_no_submodule_hides_one():
    assert all(getattr(mmc_mpc, name).__name__ == name for name in mmc_mpc.__all__)
    assert not {module.name for module in pkgutil.iter_modules(mmc_mpc.__path__)} & set(mmc_mpc.__all__)


def test_the_version_is_the_distributions(cli):
    assert cli("--version").out == f"mmc-mpc {version('mmc-mpc')}\n"


@pytest.mark.parametrize(
    "arguments", [["simulat"], ["simulate", "--engin", "rtl"], ["sweep", "--draws", "many"]]
)
def test_a_usage_error_exits_with_2(cli, arguments):
    assert cli(*arguments).status == 2


def test_each_problem_gets_its_own_line(cli):
    outcome = cli("check", "--set", "circuit.v_dc=-1", "--set", "modulator.fsw=1")
    assert outcome.status == 2
    assert [line.split(": ")[:3] for line in outcome.err.splitlines()] == [
        ["error", "mvdc", "circuit.v_dc"],
        ["error", "mvdc", "modulator.fsw"],
    ]
