"""`mmc-mpc design` on random specifications.

python -m benchmarks.sizing [--count 100] [--first N] [--jobs N] [--check]
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import mmc_mpc
from sim.built_in_scenarios import real_plants

from .random_converters import PUBLISHED, log_uniform

RATINGS = (150, 650, 1200, 1700, 3300, 6500)


def specification(seed: int) -> dict[str, float]:
    """Voltage and power are independent. Odd seeds are transformers. The switch needs 2 to 24 cells."""
    rng = np.random.default_rng([seed, 6])
    v_dc, power = log_uniform(rng, 200, 30e3), log_uniform(rng, 1e3, 5e6)
    wanted = {"v_dc": v_dc, "power": power}
    if seed % 2:
        wanted["secondary_v_dc"] = log_uniform(rng, max(v_dc / 8, 200), min(8 * v_dc, 30e3))
    highest = max(v_dc, wanted.get("secondary_v_dc", 0))
    suitable = [rating for rating in RATINGS if highest / 14 < rating < 4 * highest]
    return wanted | {"switch_voltage": float(rng.choice(suitable))}


def attempt(seed: int, *, checks: bool) -> dict[str, Any]:
    """The ripple is of a run that `design` has not seen, at 90% of the power and with other errors."""
    wanted, began = specification(seed), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = mmc_mpc.design(Path(folder, "sized.toml"), **wanted).path
        except mmc_mpc.InputError as error:
            return wanted | {"refused": str(error), "seconds": time.process_time() - began}
        seconds, converter = time.process_time() - began, mmc_mpc.load_converter(path)
        changed = "Changed, as" in path.read_text(encoding="utf-8")
    plants, cells = real_plants(converter), max(side.circuit.cells_per_arm for side in converter.sides)
    plants["plant"]["seed"] = 1000 + seed
    scenario = plants | {"duration": (30 + cells) / converter.modulator.f_ac, "power": "90%"}
    metrics = mmc_mpc.simulate(converter, scenario=scenario, engine="fixed", gate_log=False).metrics
    ripple = max(value for key, value in metrics.items() if key.endswith("i_dc_ripple_pct"))
    # `design` ends with the steps of `check`, so this only doubles the time.
    fine = metrics["regulating"] and (not checks or mmc_mpc.check(converter).fine)
    return wanted | {"seconds": seconds, "ripple": ripple, "fine": fine, "changed": changed}


def main() -> None:
    parser = argparse.ArgumentParser(description="`mmc-mpc design` on random specifications.")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=PUBLISHED, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one for each core")
    parser.add_argument("--check", action="store_true", help="also run `check` on each file")
    given = parser.parse_args()
    seeds, rows = range(given.first, given.first + given.count), []
    results = Parallel(given.jobs, return_as="generator")(
        delayed(attempt)(s, checks=given.check) for s in seeds
    )
    for seed, row in zip(seeds, results, strict=True):
        rows.append(row)
        print(
            seed,
            *(
                f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value!r}"
                for key, value in row.items()
            ),
            sep=", ",
            flush=True,
        )
    sized = [row for row in rows if row.get("fine")]
    print(f"Sized and fine: {len(sized)}; refused: {sum('refused' in row for row in rows)}; of {len(rows)}")
    print(f"Changed after a trial: {sum(row['changed'] for row in sized)}")
    for name, values in (
        ("ripple, %", [row["ripple"] for row in sized]),
        ("CPU seconds", [row["seconds"] for row in rows]),
    ):
        print(f"{name}: median {np.median(values):.3g}, worst {max(values):.3g}")


if __name__ == "__main__":
    main()
