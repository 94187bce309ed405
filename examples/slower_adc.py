"""What a slower ADC costs in stability, without any simulation."""

import mmc_mpc

for delay in ("0.8 us", "3 us", "10 us"):
    stability = mmc_mpc.check("lab", law="paper", settings={"sensors.delay": delay}, trial_time=0).stability
    pole = max(case.pole for case in stability.cases)
    print(f"{delay}: largest pole {pole:.3g}. {stability.verdict}")
