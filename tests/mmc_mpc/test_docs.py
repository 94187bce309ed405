import dataclasses
import re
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

DOCS = Path(__file__).parents[2] / "docs"
FILES, PYTHON = ((DOCS / name).read_text(encoding="utf-8") for name in ("files.md", "python.md"))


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
    page = FILES + (DOCS / "transformer.md").read_text(encoding="utf-8")
    assert missing_from(page, [name.removeprefix(SECONDARY) for name in missing_from(page, names)]) == []


@pytest.mark.parametrize(("module", "page"), [(mmc_mpc.hdl, "amaranth"), (mmc_mpc.testbench, "testbench")])
def test_every_name_of_the_other_stable_modules_is_documented(module, page):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8").replace(".connect", "")
    assert missing_from(text, module.__all__) == []


def test_every_public_name_and_signal_is_documented():
    signals = [field.name for field in dataclasses.fields(mmc_mpc.Signals)]
    assert missing_from(PYTHON, [*mmc_mpc.__all__, *signals]) == []


def test_the_scenario_on_the_page_runs():
    (text,) = re.findall(r"(?s)```toml\n(.*?)```", FILES)
    assert mmc_mpc.simulate("lab", scenario=tomllib.loads(text), engine="float").metrics["tripped"] is None


def test_the_python_on_the_page_runs():
    blocks = re.findall(r"(?s)```python\n(.*?)```", PYTHON)
    assert len(blocks) == 2
    for block in blocks:
        names = {}
        exec(block, names)
        assert names["run"].metrics["tripped"] is None


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_its_file_and_heading():
    links = [
        (page.parent / (file or page.name), anchor)
        for page in (DOCS.parent / "README.md", *DOCS.glob("*.md"))
        for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert {target for target, _ in links} >= set(DOCS.glob("*.md"))
    assert [
        (t, anchor) for t, anchor in links if not t.exists() or (anchor and anchor not in anchors(t))
    ] == []
