import numpy as np
import pytest

from mmc_mpc.host.status import Status


@pytest.mark.parametrize(
    ("cell", "bus", "dangerous"), [(10, 0, False), (20, 0, True), (0, 40, False), (0, -80, True)]
)
def test_an_arms_cells_count_in_series_and_a_source_does_not_count(cell, bus, dangerous):
    measured = {"v_dc": 6000, "secondary_v_dc": bus}
    status = Status("idle", None, None, 0, measured, np.full((4, 4), cell), "waiting")
    assert status.dangerous == dangerous
