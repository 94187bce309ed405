"""Every arrow between two blocks. Each is seen from the block that it starts at."""

from dataclasses import replace

from amaranth import Shape, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import ARMS
from controller_dsp.port_formats import D_AC, D_DC, D_DC_STEP, FAST_CHANNELS, LEG_OFFSET, MEASUREMENT, SUSPECT
from controller_dsp.timing import LEVEL_FRAC, Timing

from .pipeline import shape_of
from .protection.causes import finding_layout
from .supervision.state_machine import State

CODE, TRIM = signed(16), signed(LEVEL_FRAC)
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
        "circulating": Out(1),  # a current between the legs serves instead
        "discharging": Out(1),  # the current that serves does so to leg A's cells
        "negative": Out(1),  # AN and BP conduct
        "heavy": Out(1),  # enough for every current and cell voltage to move
        "suspect": Out(shape_of(SUSPECT)),
        # The rest stay low outside a transformer.
        "asleep": Out(1),  # the gates wait as if armed, and the diodes rectify
        "bus_low": Out(1),  # the side is still charging its own bus
        "saturating": Out(1),  # the magnetising current is past its trip level
        "overdue": Out(1),  # an overload has lasted too long, or is a short
    }
)


def codes(cells: int) -> data.ArrayLayout:
    """V_dc, i_dc, i_ac, then the cells of AP, AN, BP and BN."""
    return data.ArrayLayout(CODE, len(FAST_CHANNELS) + len(ARMS) * cells)


def samples(cells: int) -> stream.Signature:
    return stream.Signature(codes(cells), always_ready=True)


def total_shape(cells: int) -> Shape:
    return Shape.cast(range(-cells << 15, cells << 15))


def measurements(cells: int) -> stream.Signature:
    """Raw codes of the fast channels, and from the sample before, each arm's sum and the balancer's flag."""
    fast = {f"{name}_code": CODE for name in FAST_CHANNELS}
    sums = {f"{arm}_sum": total_shape(cells) for arm in ARMS}
    return stream.Signature(data.StructLayout(fast | sums | {"strayed": 1}), always_ready=True)


def cell_tables(cells: int) -> wiring.Signature:
    """The host's access to the tables. Read data follows ``cell`` by one clock."""
    return wiring.Signature(
        {
            "cell": Out(range(cells)),
            "arm": Out(2),  # a scanner ignores the bits that it has no arms for
            "data": Out(16),
            "write_offset": Out(1),
            "write_gain": Out(1),
            "offset": In(CODE),
            "gain": In(16),
            "voltage": In(CODE),
            "mean": In(CODE),
        }
    )


def link_tables(cells: int) -> wiring.Signature:
    """The same for the tables that only links have."""
    return wiring.Signature({"cell": Out(range(cells)), "arm": Out(2), "temperature": In(8), "link": In(32)})


def trim_lookup(cells: int) -> wiring.Signature:
    """Asks the balancer for a cell's trim. That of ``arm`` is valid from one clock after ``read``."""
    return wiring.Signature(
        {"arm": Out(2), "cell": Out(range(cells)), "read": Out(1), "trims": In(data.ArrayLayout(TRIM, 4))}
    )


def cell_pair(cells: int) -> wiring.Signature:
    """While ``valid``: whether a cell of ``arm`` is to take another's pulses from now on, and which whose."""
    roles = dict.fromkeys(("gainer", "loser"), Out(range(cells)))
    return wiring.Signature({"valid": Out(1), "arm": Out(2), "needed": Out(1), **roles})


def finely_timed(timing: Timing) -> Timing:
    """The same rates under a synchronous law. The logic is sized for one, so that any law can run on it."""
    return replace(timing, synchronous=True)


def duties(timing: Timing) -> wiring.Signature:
    """They change together, on any clock. :class:`Modulator` describes them."""
    return wiring.Signature(
        {
            "d_dc": Out(shape_of(D_DC)),
            "d_ac": Out(shape_of(D_AC)),
            "d_dc_step": Out(shape_of(D_DC_STEP)),
            "reversal_delay": Out(range(finely_timed(timing).longest_reversal_delay + 1)),
            "receiving": Out(1),
            "leg_offset": Out(shape_of(LEG_OFFSET)),
        }
    )


def report(cells: int, secondary_cells: int = 0) -> wiring.Signature:
    """From a side to supervision. :class:`Protection` describes the first two."""
    finding = {"finding": Out(finding_layout(cells, secondary_cells))}
    flags = ("danger", "saturating", "needs_charge", "connected")
    return wiring.Signature(finding | dict.fromkeys(flags, Out(1)))
