"""The circuit of `sim.ngspice.open_loop_netlist` in pulsim, which is optional: ``pip install pulsim``."""

from typing import Any

import numpy as np

from controller_dsp.averaged_model import Array, operating_point
from controller_dsp.design import Design
from sim.ngspice import R_OFF, R_ON

TERMINALS = (("p", "a"), ("a", "gnd"), ("p", "b"), ("b", "gnd"))


def i_dc(design: Design, duration: float, step: float) -> Array:
    import pulsim

    result = pulsim.simulate(
        _circuit(pulsim, design), t_end=duration, dt=step, switch_fn=_gates(pulsim, design, step)
    )
    return np.asarray(result.i("Ldc"))


def _circuit(pulsim: Any, design: Design) -> Any:
    c, circuit = design.circuit, pulsim.CircuitBuilder()

    def branch(name: str, start: str, end: str, ohms: float, henries: float) -> None:
        circuit.add_resistor(f"R{name}", start, name, ohms)
        circuit.add_inductor(f"L{name}", name, end, henries)

    circuit.add_voltage_source("Vdc", "source", "gnd", c.v_dc)
    branch("dc", "source", "p", c.r_dc, c.l_dc)
    branch("ac", "a", "b", c.r_ac, c.l_ac)
    conductances = design.cells / (R_ON * c.r_arm), 1 / (R_OFF * c.z_base)
    for arm, (top, bottom) in enumerate(TERMINALS):
        for cell in (f"{arm}_{k}" for k in range(design.cells)):
            circuit.add_switch(f"insert{cell}", top, f"c{cell}", *conductances)
            circuit.add_switch(f"bypass{cell}", top, top := f"b{cell}", *conductances)
            circuit.add_capacitor(f"C{cell}", f"c{cell}", top, c.c_cell, c.v_cell)
        branch(f"arm{arm}", top, bottom, (1 - R_ON) * c.r_arm, c.l_arm)
    return circuit


def _gates(pulsim: Any, design: Design, step: float) -> Any:
    """One AC period as pulsim's own table of switch states, so that no step waits for Python."""
    c, m = design.circuit, design.converter.modulator
    t = (np.arange(round(1 / m.f_ac / step))[:, None] + 0.5) * step
    carriers = 1 - abs(2 * ((t * m.f_sw + np.arange(design.cells) / design.cells) % 1) - 1)
    upper = (1 + operating_point(c, c.power).d_ac * np.sign(t * m.f_ac - 0.5)) / 2 > carriers
    inserted = np.hstack([upper, ~upper, ~upper, upper])
    ends = np.append(np.flatnonzero(np.diff(inserted, axis=0).any(axis=1)), len(t) - 1)
    masks = [pulsim.SwitchStateMask(2 * inserted.shape[1]) for _ in ends]
    for mask, row in zip(masks, inserted[ends].tolist(), strict=True):
        for cell, is_inserted in enumerate(row):
            mask.set(2 * cell + (not is_inserted), True)
    return pulsim.NativeMultiMaskPwm(1 / m.f_ac, (ends + 1) / len(t), masks)
