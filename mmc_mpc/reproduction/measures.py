"""What the paper reads off its figures, as numbers."""

import numpy as np

from controller_dsp.averaged_model import Array, respond
from sim.run import Run

STATES = ("i_dc", "v_sigma", "v_delta", "i_ac")


def between(run: Run, start: float, stop: float) -> slice:
    return slice(*np.searchsorted(run.waveforms["t"], [start, stop]))


def without_switching_ripple(run: Run, values: Array) -> Array:
    """The moving mean over one period of the ripple, which need not be a whole number of rows."""
    half = 1 / run.design.converter.f_slot / (2 * run.waveforms["t"][0]) / 2
    edges, middles = np.arange(len(values) + 1), np.arange(len(values)) + 0.5
    integral = np.concatenate([[0], np.cumsum(values)])
    start, stop = (np.clip(middles + shift, 0, len(values)) for shift in (-half, half))
    return (np.interp(stop, edges, integral) - np.interp(start, edges, integral)) / (stop - start)


def averaged_model_of(run: Run) -> dict[str, Array]:
    """(4) for the run's real circuit, from the same first state and under the same duties."""
    w, c, scale = run.waveforms, run.design.circuit, run.scenario.plant
    real = c.model_copy(
        update={name: getattr(c, name) * getattr(scale, name) for name in ("c_cell", "l_arm")}
    )
    states = respond(real, [0, c.v_dc, 0, 0], w["d_dc"], w["d_ac"], 2 * w["t"][0])
    return dict(zip(STATES, states.T, strict=True))


def model_errors_pct(run: Run, start: float, stop: float) -> dict[str, float]:
    """RMS of the circuit less (4), without switching ripple, in percent of rated i_dc or of V_dc."""
    c, model, rows = run.design.circuit, averaged_model_of(run), between(run, start, stop)
    errors = {name: without_switching_ripple(run, run.waveforms[name] - model[name])[rows] for name in STATES}
    return {
        name: 100 * float(np.sqrt(np.mean(error**2))) / (c.i_base if name.startswith("i") else c.v_dc)
        for name, error in errors.items()
    }


def i_dc_range(run: Run, start: float, stop: float) -> tuple[float, float]:
    i_dc = run.waveforms["i_dc"][between(run, start, stop)]
    return float(i_dc.min()), float(i_dc.max())


def h2_by_period(run: Run, start: float, stop: float) -> Array:
    """2ω in percent of the mean i_dc, in each AC period between two times."""
    periods = round((stop - start) * run.design.converter.modulator.f_ac)
    bins = abs(np.fft.rfft(run.waveforms["i_dc"][between(run, start, stop)].reshape(periods, -1)))
    return 200 * bins[:, 2] / bins[:, 0]
