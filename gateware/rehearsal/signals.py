"""The emulator's true values as samples of the scope, and what the logger keeps of each side."""

from collections.abc import Sequence

from amaranth import Value
from amaranth.lib import wiring

from controller_dsp.design import Design

from ..board.register_map import ScopeSignal
from ..board.scope import SAMPLE
from ..emulator.formats import Formats, ampere_count, top, volt_count
from ..pipeline import saturated

CURRENTS, VOLTAGES = ("i_dc", "i_ac", "i_circ"), ("v_dc", "v_sigma", "v_delta")

# A side's lanes are these two means, one for each of TURNS, and then its cells, which also take turns.
MEANS = ("i_dc", "i_ac")  # in rows so long that i_ac would cancel, its reversals are undone
TURNS = (
    ("v_sigma", "v_dc"),
    ("flags", "d_dc", "v_delta", "i_ac_ramped", "flags", "d_ac", "i_circ", "v_sigma_ref"),
)
EXTREMES = ("i_dc_peak", "i_ac_peak", "v_cell_max", "v_cell_min")
FLAG_BITS = ("running", "out_of_reach", "limiting", "contactor_precharge", "contactor_main")


def true_samples(truth: wiring.PureInterface, formats: Formats) -> dict[str, Value]:
    wide = SAMPLE.width + formats.current_bits - formats.shown_bits
    samples = {name: saturated(top(getattr(truth, name), wide), SAMPLE.width) for name in CURRENTS}
    return samples | {name: top(getattr(truth, name), SAMPLE.width) for name in VOLTAGES}


def true_signals(design: Design, formats: Sequence[Formats]) -> dict[str, ScopeSignal]:
    """Such as ``true_i_dc`` and ``true_secondary_i_dc``. They follow the scope's other signals."""
    signals: dict[str, ScopeSignal] = {}
    for side, own in zip(design.sides, formats, strict=True):
        current = ScopeSignal("A", 2 * ampere_count(side), SAMPLE.width - own.shown_bits)
        voltage = ScopeSignal("V", volt_count(side), SAMPLE.width - own.voltage_bits)
        signals |= {f"true_{side.prefix}{name}": current for name in CURRENTS}
        signals |= {f"true_{side.prefix}{name}": voltage for name in VOLTAGES}
    return signals
