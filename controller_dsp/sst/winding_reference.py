"""The loops of the winding's current and of the bus once more, in the manner of `reference.py`.

Each takes and gives what its twin does, per unit, and works in SI units in between.
"""

from ..description.converter import OVERLOAD
from ..graph import Graph, Node, Operand
from ..laws.base import Signals
from . import current_loop, demand


def _state(g: Graph, initial: float = 0.0) -> Node:
    return g.state("reference", 1, initial=initial)


def _within(value: Node, bound: Operand) -> Node:
    return value.graph.clip(value, -bound, bound)


def regulate(
    loop: current_loop.CurrentLoop, g: Graph, s: Signals, asked: current_loop.Asked
) -> tuple[Node, Node]:
    c, t, rectifying, q = loop.circuit, loop.timing, asked.rectifying, 1 - 2 * s.negative
    current, ohms = asked.current * c.i_base, s.gains["r_ac_virtual"] * c.z_base
    tau, v_delta, integral, bias = (_state(g) for _ in range(4))
    since = s.phase * t.t_half_period
    sighted = (since > abs(tau) / 2 + loop.blind_time) * (since < t.t_half_period - abs(tau) / 2)
    v_delta.update(rectifying * (v_delta + loop.lag(1) * (s.v_delta * c.v_dc - v_delta)))
    draining = q * c.c_eq * v_delta / (current_loop.DRAINING_PERIODS * loop.t_period)
    e = _within(current - draining - s.i_ac * c.i_base, 2 * loop.i_ac_rated)
    tau.update(shift := g.previous(_reversal(loop, g, s, asked, e, sighted)))

    (quick, slow), most = loop.integral_steps, current_loop.LARGEST_INTEGRAL * c.v_dc
    lasting = sighted * e - rectifying * current_loop.RECTIFIED_ERROR * loop.i_ac_rated
    grown = integral + quick * ohms * lasting * (1 - rectifying * (s.phase < current_loop.RECTIFIED_PHASE))
    grown = g.select(rectifying, g.maximum(grown, 0), (1 - g.previous(rectifying)) * grown)
    integral.update(s.active * _within(grown, most))
    bias.update(s.active * (1 - rectifying) * _within(bias + slow * ohms * q * sighted * e, most))
    slope = _within(current - g.previous(current), c.i_base / 8) / t.t_sample
    volts = (
        ohms * sighted * e + integral + q * bias + g.previous(_within(loop.rating.l_loop * slope, c.v_dc / 4))
    )
    return volts / c.v_dc, shift * t.f_clk


def _reversal(
    loop: current_loop.CurrentLoop, g: Graph, s: Signals, asked: current_loop.Asked, e: Node, sighted: Node
) -> Node:
    """τ in seconds."""
    c, t, rated, q = loop.circuit, loop.timing, loop.i_ac_rated, 1 - 2 * s.negative
    current, learning = asked.current * c.i_base, s.active * (1 - asked.rectifying)
    astray, scale, offset, skew = (_state(g) for _ in range(4))
    largest, judged = current_loop.LARGEST_MISS * rated, sighted * g.previous(1 - sighted)
    astray.update(g.select(sighted, e - _within(e, 2 * largest), astray))
    miss, sure = g.previous(judged * e / 2), 1 - g.previous(g.select(astray, 1, asked.doubted))
    step = g.clip(
        current_loop.SCALE_GAIN * miss / rated * _within(4 * current / rated, 1), *current_loop.SCALE_STEPS
    )
    learned = g.clip(scale + g.select(sure, step, g.minimum(step, 0)), *current_loop.SCALE_RANGE)
    scale.update(g.select(learning, learned, g.select(asked.rectifying, current_loop.WAKING_SCALE, scale)))
    kept = 1 - judged * current_loop.OFFSET_LEAK
    offset.update(learning * (kept * offset + current_loop.OFFSET_GAIN * sure * _within(miss, largest)))
    skew.update(learning * (skew + current_loop.SKEW_GAIN * q * sure * _within(miss, largest)))

    planned = current - astray / 2
    planned = g.select(asked.doubted, _within(planned, current_loop.WARY_CURRENT * rated), planned)
    amperes = g.previous((1 + scale) * planned + offset + g.select(s.phase < 0.5, q, -q) * skew)
    volts = g.maximum(g.previous(asked.voltage), current_loop.LOWEST_VOLTAGE) * c.v_dc
    seconds = loop.rating.l_loop * amperes / volts + loop.gate_skew / t.f_clk
    return learning * _within(seconds, 2 * t.longest_shift / t.f_clk)


def for_voltage(bus: demand.BusDemand, g: Graph, s: Signals, given: demand.Holding) -> Node:
    assert s.v_dc_sample is not None
    c, t_sample = bus.circuit, bus.timing.t_sample
    volts, target, integral = _state(g, c.v_dc), _state(g, c.v_dc), _state(g)
    change = _within(s.v_dc_sample * c.v_dc - volts, demand.LARGEST_ERROR * c.v_dc / 4)
    volts.update(volts + bus.lag(demand.BUS_FILTER_PERIODS) * change)

    cells, lacking, slew = s.v_sigma * c.v_dc, given.held_back > demand.HELD_BACK, bus.slew * c.v_dc
    fastest = (1 - lacking) * g.maximum(bus.lag(demand.RECOVERY_PERIODS) * (cells - target), slew)
    moved = g.clip(given.reference * c.v_dc, target - slew, target + fastest)
    highest = g.minimum(volts + bus.lead * c.v_dc, cells + demand.ABOVE_THE_CELLS * c.v_dc)
    target.update(g.select(given.holding, g.select(given.at_limit, g.minimum(moved, highest), moved), volts))

    kp, ki = s.gains["kp_bus"] / c.z_base, s.gains["ki_bus"] / t_sample
    proportional = g.previous(
        _within(kp * _within(target - volts, demand.LARGEST_ERROR * c.v_dc), 4 * c.i_base)
    )
    free = 1 - g.select(proportional > 0, lacking, given.held_back < -demand.HELD_BACK)
    grown = _within(integral + free * ki * proportional * t_sample, OVERLOAD * c.i_base)
    integral.update(g.select(given.holding, grown, given.modelled * c.i_base))
    return (integral + proportional) / c.i_base
