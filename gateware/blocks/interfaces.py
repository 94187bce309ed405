"""Every arrow between two blocks. Each is seen from the block that it starts at."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import Out

from controller_dsp.description.converter import ARMS
from controller_dsp.sequencer import D_AC, D_DC, D_DC_STEP, FAST_CHANNELS, MEASUREMENT, SUSPECT
from controller_dsp.timing import Timing

from ..cell_scanner import CODE, total_shape
from ..pipeline import shape_of
from ..protection import finding_layout
from ..supervisor import State

MONITORED = dict.fromkeys(
    ("v_dc", "v_sigma", "v_delta", "v_sigma_ref", "i_dc", "i_ac", "i_ac_ramped"), MEASUREMENT
)
MONITORED |= {"d_dc": D_DC, "d_ac": D_AC}
MONITOR = wiring.Signature({name: Out(shape_of(format)) for name, format in MONITORED.items()})

MODE = wiring.Signature(
    {
        "state": Out(State),
        "switching": Out(1),
        "transferring": Out(1),  # power, and not only charge for the cells
        "armed": Out(1),
        "charged": Out(1),
        "period_start": Out(1),  # as it reaches the gate drivers
        "host_alive": Out(1),
        "block": Out(1),
    }
)

# What the law's arithmetic has found, besides the duties.
ASSESSMENT = wiring.Signature(
    {
        "charged": Out(1),  # v_Σ* has reached V_dc
        "carrying": Out(1),  # enough load current to balance the cells with
        "heavy": Out(1),  # enough for every current and cell voltage to move
        "receiving": Out(1),  # power flows in at the AC terminals
        "suspect": Out(shape_of(SUSPECT)),
    }
)


def codes(cells: int) -> data.ArrayLayout:
    """V_dc, i_dc, i_ac, then the cells of AP, AN, BP and BN."""
    return data.ArrayLayout(CODE, len(FAST_CHANNELS) + len(ARMS) * cells)


def samples(cells: int) -> stream.Signature:
    return stream.Signature(codes(cells), always_ready=True)


def measurements(cells: int) -> stream.Signature:
    """Raw codes of the fast channels, and each arm's calibrated sum from the sample before."""
    fast = {f"{name}_code": CODE for name in FAST_CHANNELS}
    sums = {f"{arm}_sum": total_shape(cells) for arm in ARMS}
    return stream.Signature(data.StructLayout(fast | sums), always_ready=True)


def duties(timing: Timing) -> wiring.Signature:
    """They change together, on any clock. :class:`Modulator` describes them."""
    return wiring.Signature(
        {
            "d_dc": Out(shape_of(D_DC)),
            "d_ac": Out(shape_of(D_AC)),
            "d_dc_step": Out(shape_of(D_DC_STEP)),
            "reversal_delay": Out(range(timing.longest_reversal_delay + 1)),
            **({"receiving": Out(1)} if timing.longest_shift else {}),
        }
    )


def report(cells: int, secondary_cells: int = 0) -> wiring.Signature:
    """From a side to the supervisor."""
    return wiring.Signature({"finding": Out(finding_layout(cells, secondary_cells)), "needs_charge": Out(1)})
