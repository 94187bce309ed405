"""A grid over dead time, for two laws."""

import mmc_mpc

study = mmc_mpc.sweep("mvdc", laws=["paper", "enhanced"], vary={"dead_time": (0, "400 ns")}, grid=3)
print("dead time (ns):", (1e9 * study.column("dead_time", "paper")).round())
for law in study.laws:
    print(f"2ω with {law} (%):", study.column("i_dc_h2_pct", law).round(2))
