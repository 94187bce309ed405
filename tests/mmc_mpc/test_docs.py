import dataclasses
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import mmc_mpc
import mmc_mpc.hdl
import mmc_mpc.testbench
from controller_dsp.description.converter import EnhancedOptions
from controller_dsp.description.schema import subsection
from controller_dsp.description.sst import Sst
from controller_dsp.description.transformer import SECONDARY
from sim.built_in_scenarios import SCENARIOS, TRANSFORMER_SCENARIOS
from sim.scenario import Scenario
from sim.transformer_scenario import TransformerScenario

DOCS = Path(__file__).resolve().parents[2] / "docs"


def read(*pages):
    return "".join((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in pages)


FILES = read("reference/files", "reference/results")
PYTHON = read("reference/python", "guides/law")


def keys(model):
    for name, field in model.model_fields.items():
        inner = subsection(field.annotation)
        if inner is not EnhancedOptions:  # they have a page of their own
            yield from keys(inner) if inner else [name]


def missing_from(page, names):
    return [name for name in names if not re.search(rf"`{name}[`(\[]", page)]


def test_every_key_metric_and_array_is_documented():
    run = mmc_mpc.simulate("lab", scenario={"duration": "1 ms"}, engine="float")
    names = [*keys(mmc_mpc.Converter), *keys(Scenario), *SCENARIOS, *run.metrics, *run.waveforms]
    assert missing_from(FILES, names) == []


def test_all_that_a_transformer_adds_is_documented():
    run = mmc_mpc.simulate("sst-lab", scenario={"duration": "1 ms"}, engine="float")
    names = [*keys(Sst), *keys(TransformerScenario), *TRANSFORMER_SCENARIOS, *run.metrics, *run.waveforms]
    assert missing_from(FILES, [name.removeprefix(SECONDARY) for name in missing_from(FILES, names)]) == []


@pytest.mark.parametrize("module", [mmc_mpc.hdl, mmc_mpc.testbench])
def test_every_name_of_the_other_stable_modules_is_documented(module):
    text = read("guides/amaranth").replace(".connect", "")
    assert missing_from(text, module.__all__) == []


def test_every_public_name_and_signal_is_documented():
    signals = [field.name for field in dataclasses.fields(mmc_mpc.Signals)]
    assert missing_from(PYTHON, [*mmc_mpc.__all__, *signals]) == []


def test_the_scenario_on_the_page_runs():
    (text,) = re.findall(r"(?s)```toml\n(.*?)```", read("guides/simulate"))
    assert mmc_mpc.simulate("lab", scenario=tomllib.loads(text), engine="float").metrics["tripped"] is None


def test_the_python_on_the_page_runs():
    blocks = re.findall(r"(?s)```python\n(.*?)```", PYTHON)
    assert len(blocks) == 2
    for block in blocks:
        names = {}
        exec(block, names)
        assert names["run"].metrics["tripped"] is None


NUMBER = r"-?\d+(?:\.\d+)?"


def assert_printed(shown, printed):
    """`...` stands for any lines. Noise may move a number a little."""
    shown, printed = (re.sub(r"(?m)^ +| +$| (?= )", "", text) for text in (shown, printed))
    pattern = "".join(
        r"(?:.*\n)*?" if line == "..." else f"({NUMBER})".join(map(re.escape, re.split(NUMBER, line))) + r"\n"
        for line in shown.splitlines()
    )
    match = re.fullmatch(pattern, printed)
    assert match, printed
    expected = [float(number) for number in re.findall(NUMBER, shown)]
    assert [float(number) for number in match.groups()] == pytest.approx(expected, rel=0.1), printed


@pytest.mark.long
def test_the_tutorial_prints_what_it_shows(cli):
    steps = re.findall(r"(?s)```console\n\$ mmc-mpc (.*?)\n(.*?)```", read("tutorial").replace("\\\n", ""))
    assert " ".join(command.split()[0] for command, _ in steps) == "design check simulate sweep export board"
    for command, shown in steps:
        result = cli(*shlex.split(command))
        assert result.status == 0, result.err
        assert_printed(shown, result.out)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_its_file_and_heading():
    links = [
        ((page.parent / (file or page.name)).resolve(), anchor)
        for page in (DOCS.parent / "README.md", *DOCS.rglob("*.md"))
        for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert {target for target, _ in links} >= set(DOCS.rglob("*.md"))
    assert [
        (t, anchor) for t, anchor in links if not t.exists() or (anchor and anchor not in anchors(t))
    ] == []
