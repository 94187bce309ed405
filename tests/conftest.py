import os
import shutil

import pytest

# Every core has a worker, and threads that wait for each other make the small matrices ten times as slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


# A worker that starts on these minutes late would finish alone, or repeat the other's synthesis.
SLOWEST = ("test_core_netlist", "test_top_netlist", "test_other_systems", "test_transformer", "test_proofs")
# Most of their tests wait for one slow build: of the simulated board, or of the exports for Vivado.
LONG_PATHS = ("tests/mmc_mpc/host/", "tests/mmc_mpc/exporting/test_vivado.py")
# These take many runs each.
LONG_PATHS += ("tests/mmc_mpc/test_design.py", "tests/mmc_mpc/test_sweep.py")
LONG_PATHS += ("tests/cocotb/", "tests/sim/test_transformer.py", "tests/mmc_mpc/test_reproduction.py")


def pytest_itemcollected(item):
    if item.nodeid.startswith(LONG_PATHS):
        item.add_marker("long")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long studies, as CI does")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--long"):
        rank = {name: place for place, name in enumerate(SLOWEST)}
        items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))
        return
    long = [item for item in items if item.get_closest_marker("long")]
    config.hook.pytest_deselected(items=long)
    items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.fixture(scope="session")
def require_tool():
    """Returns the path of an outside program. Without it a test skips, but in CI it fails."""

    def require(name):
        if path := shutil.which(name):
            return path
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{name} is not installed")

    return require
