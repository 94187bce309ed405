"""A scenario written in Python, and its waveforms as NumPy arrays."""

import mmc_mpc

scenario = {"duration": "12 ms", "power": "1 kW", "event": [{"at": "6 ms", "power": "2.5 kW"}]}
run = mmc_mpc.simulate("lab", scenario=scenario, engine="float")

t, v_sigma = run.waveforms["t"], run.waveforms["v_sigma"]
print(f"After the step v_sigma dips to {v_sigma[t > 6e-3].min():.1f} V")
print(f"The load then takes {run.metrics['power']:.0f} W")
