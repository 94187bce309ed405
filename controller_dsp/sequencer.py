"""The arithmetic around every law: scaling, averaging, soft start, changes of mode, and the guards."""

import math

from .graph import NARROW_PORT, Graph, Node
from .laws.base import OVERLOAD, Duties, Extras, Law, Signals
from .limiter import Limiter
from .limiter.scales import COARSE_FRAC
from .number_format import Format, frac_for, nearest_power_of_two, round_to_bits
from .sensor_check import SUSPECT, SensorCheck
from .timing import DUTY_FRAC, PHASE_BITS

FLAG = Format(0, 1, 0)
CODE = Format.word(16, 15)  # a part of the sensor's range
CALIBRATION_GAIN = Format.word(16, 15, signed=False)
D_DC = Format.covering(0, 2, DUTY_FRAC)
D_AC = Format.covering(0, 1, DUTY_FRAC)
D_DC_STEP = Format.word(DUTY_FRAC, DUTY_FRAC)
MEASUREMENT = Format.word(22, 16)  # per unit
FAST_CHANNELS = ("v_dc", "i_dc", "i_ac")
# These inputs are given a sample before they count, which takes their effects off the path to the duties.
AHEAD = (
    "phase",
    "negative",
    "compensator",
    "i_dc_max",
    "i_ac_max",
    *(f"{name}_gain" for name in FAST_CHANNELS),
)

SOFT_START_CURRENT = 0.15  # per unit, into the capacitors
CHARGED_WITHIN = 0.004  # per unit
RAMP_PERIODS = 2  # from no load to rated load at a start, and back at a stop
SLOW_FOLLOWING = 32  # half periods in which v_Σ* follows V_dc inside a law's `source_band`
RECENT = 1 / 8  # of the way to the last d_dc, in each sample
# Of the rated i_ac. Below it the arms carry mostly ripple, and a trim can push a cell the wrong way.
LEAST_LOAD = 1 / 25


def build_graph(law: Law, *, fixed: bool, guarded: bool = True) -> Graph:
    """The whole computation of one sample, from ADC codes and registers to duties.

    ``guarded=False`` leaves out the limiter and the sensor check, which rest in healthy running.
    """
    g = Graph(fixed=fixed)
    enabled, loaded, external = (g.input(name, FLAG) for name in ("enabled", "loaded", "external"))
    measured = _measure(g, law)
    transferring = g.input("transferring", FLAG)
    v_dc, v_ref, inverse = _follow_v_dc(g, law, enabled, transferring, measured)

    # A ceiling that rises at a start and falls at a stop; a step of the reference in between stays a step.
    rated = law.circuit.i_ac_for(law.circuit.power) / law.circuit.i_base
    top = max(OVERLOAD * rated, 1.0)
    rise = nearest_power_of_two(rated * law.timing.t_sample / (2 * RAMP_PERIODS * law.timing.t_half_period))
    ceiling = g.state("ceiling", 1.01 * top, bits=22)
    ceiling.update(g.select(enabled, g.clip(ceiling + g.select(loaded, rise, -rise), 0, top), 0))

    last = Duties(g.state("last_d_dc", 4, bits=DUTY_FRAC + 3), g.state("last_d_ac", 2, bits=DUTY_FRAC + 2))
    assert isinstance(last.d_dc, Node) and isinstance(last.d_ac, Node)
    reference = Format.covering(0, OVERLOAD * rated, frac_for(0, OVERLOAD * rated, NARROW_PORT))
    signals = Signals(
        v_dc=v_dc,
        v_sigma_ref=v_ref,
        inverse_ref=inverse,
        i_ac_ref=g.minimum(g.input("i_ac_ref", reference), ceiling).named("i_ac_ramped"),
        phase=g.input("phase", Format.word(PHASE_BITS, PHASE_BITS, signed=False)),
        negative=g.input("negative", FLAG),
        tick=g.input("tick", FLAG),
        active=g.select(external, 0, transferring).named("law_active"),
        compensator=g.input("compensator", FLAG),
        last_d_dc=last.d_dc,
        last_d_ac=last.d_ac,
        gains={name: g.input(name, _gain_format(gain.value / gain.base)) for name, gain in law.gains.items()},
        **measured,
    )
    closed = law.datapath(g, signals) if fixed else law.reference(g, signals)
    written = Duties(g.input("d_dc_set", D_DC), g.minimum(g.input("d_ac_set", D_AC), ceiling))
    charging = Duties(v_dc * inverse, 0.0)

    # The end of soft start counts too, as dead time leaves the cells short of v_Σ*.
    was_active = g.state("was_active", 2, bits=2)
    was_active.update(signals.active)
    changed = g.select(transferring, signals.active - was_active, 0).named("mode_changed")
    kept = g.select(was_active, _without_pulses(g, law, last.d_dc), last.d_dc), last.d_ac
    asked = []
    for index, (name, format) in enumerate((("d_dc", D_DC), ("d_ac", D_AC))):
        other = g.select(transferring, written[index], charging[index])
        wanted = g.clip(g.select(signals.active, closed[index], other), format.low, format.high)
        previous = kept[index]
        # A change of mode starts from the kept duty; the difference then fades over a half period.
        offset = g.state(f"{name}_offset", 2, bits=26)
        offset.update(g.select(changed, previous - wanted, offset - offset * _half_period_step(law)))
        asked.append(g.select(changed, previous, wanted + offset))

    load = _filtered(g, law, "i_ac_filtered", signals.i_ac, 2 * top)
    d_dc, d_ac, trusted = asked[0], g.clip(asked[1], D_AC.low, D_AC.high), signals.active
    if guarded:
        means = _filtered(g, law, "d_ac_filtered", signals.last_d_ac, 2), load
        limiter = Limiter(law.converter, law.timing)
        with g.resolving(COARSE_FRAC):
            limited = limiter.limit(g, signals, (asked[0], asked[1]), means, enabled, transferring)
        d_dc, d_ac, trusted = limited.d_dc, limited.d_ac, g.select(limited.wary, 0, trusted)
        g.output("limiting", limited.acting, FLAG)
        checking = g.select(g.input("sensor_check", FLAG), transferring, 0)
        check = SensorCheck(law.converter, law.timing)
        with g.resolving(COARSE_FRAC):
            g.output("suspect", check.suspect(g, signals, means, limited.unexplained, checking), SUSPECT)
    signals.last_d_dc.update(g.output("d_dc", d_dc if fixed else g.clip(d_dc, D_DC.low, D_DC.high), D_DC))
    signals.last_d_ac.update(g.output("d_ac", d_ac, D_AC))
    _output_extras(g, law, signals, trusted)

    for name in ("v_dc", "v_sigma", "v_delta", "i_dc", "i_ac", "v_sigma_ref"):
        g.output(name, getattr(signals, name), MEASUREMENT)
    g.output("i_ac_ramped", signals.i_ac_ref, MEASUREMENT)
    g.output("carrying", load > LEAST_LOAD * rated, FLAG)
    gap = v_dc - v_ref
    g.output("charged", g.select(gap < CHARGED_WITHIN, gap > -CHARGED_WITHIN, 0), FLAG)
    return g


def _without_pulses(g: Graph, law: Law, d_dc: Node) -> Node:
    """A law's answer to a reversal is a pulse, which a change of mode must not hold for a half period."""
    if _half_period_step(law) >= RECENT:  # the pulse would fade as soon as the filter forgets it
        return d_dc
    recent = g.state("recent_d_dc", 4, bits=DUTY_FRAC + 3)
    recent.update(recent + (d_dc - recent) * RECENT)
    return recent


def _output_extras(g: Graph, law: Law, s: Signals, trusted: Node) -> None:
    """A law that says nothing is out of reach while an arm's duty is at its limit."""
    if g.extras:
        extras = Extras(**g.extras)
    else:
        extras = Extras(s.last_d_ac > g.minimum(g.minimum(s.last_d_dc, 2 - s.last_d_dc), 1) - 2.0**-DUTY_FRAC)
    g.output("out_of_reach", g.select(s.active, extras.out_of_reach, 0), FLAG)
    if law.timing.synchronous:
        longest = Format(0, law.timing.longest_reversal_delay, 0)
        for name, format in (("d_dc_step", D_DC_STEP), ("reversal_delay", longest)):
            g.output(name, g._padded(g.select(trusted, getattr(extras, name), 0), format.frac), format)
        g.output("foretold_negative", s.negative, FLAG)


def _measure(g: Graph, law: Law) -> dict[str, Node]:
    c, ranges, count = law.circuit, law.converter.ranges, law.timing.averaged_samples

    def rounded(scale: float) -> float:
        # For the float engine too. A sensor's gain is known far less well than to 16 bits.
        return round_to_bits(scale, NARROW_PORT - 2)

    codes = {name: g.input(f"{name}_code", CODE) - g.input(f"{name}_offset", CODE) for name in FAST_CHANNELS}
    gains = {name: g.input(f"{name}_gain", CALIBRATION_GAIN, initial=1) for name in FAST_CHANNELS}

    def calibrated(name: str, value: Node, samples: int = 1) -> Node:
        """The mean, per unit. It saturates at the sensor's range, rounded up to a power of two."""
        full_scale = ranges[name] / (c.v_dc if name == "v_dc" else c.i_base)
        scaled = g.moving_sum(value, samples) * g.narrowed(gains[name] * rounded(full_scale / samples))
        frac = scaled.format.frac
        return g.saturate(scaled, Format.word(max(frac + 1 + math.ceil(math.log2(full_scale)), 1), frac))

    cells = c.cells_per_arm
    arm_sum = Format(CODE.raw_min * cells, CODE.raw_max * cells, CODE.frac)
    ap, an, bp, bn = (g.input(f"{arm}_sum", arm_sum) for arm in ("ap", "an", "bp", "bn"))
    upper, lower, per_arm = ap + bn, an + bp, rounded(ranges["v_cell"] / c.v_dc / 4 / count)
    rectified = g.select(g.input("measured_negative", FLAG), -codes["i_ac"], codes["i_ac"])
    return {
        "v_dc_sample": calibrated("v_dc", codes["v_dc"]),
        "v_sigma": (g.moving_sum(upper + lower, count) * per_arm).named("v_sigma"),
        "v_delta": (g.moving_sum(upper - lower, count) * per_arm).named("v_delta"),
        "i_dc": calibrated("i_dc", codes["i_dc"], count).named("i_dc"),
        "i_ac": calibrated("i_ac", rectified, count).named("i_ac"),
        "i_ac_sample": calibrated("i_ac", codes["i_ac"]).named("i_ac_sample"),
    }


def _follow_v_dc(
    g: Graph, law: Law, enabled: Node, transferring: Node, measured: dict[str, Node]
) -> tuple[Node, Node, Node]:
    """V_dc without its noise; v_Σ*, which slews from the cells' own voltage to V_dc; and 1 / v_Σ*."""
    fine = 4 if law.source_band else 0  # bits, since a slower filter adds up more of their truncation
    v_dc = g.state("v_dc_filtered", 2, initial=1, bits=32 + fine)
    change = measured["v_dc_sample"] - v_dc
    v_dc.update(g.select(enabled, v_dc + change * _half_period_step(law), v_dc + change * 0.25))

    c = law.circuit
    slew = round_to_bits(SOFT_START_CURRENT * law.timing.t_sample / (c.c_eq * c.z_base), 8)
    v_ref = g.state("v_sigma_ref", 2, initial=1, bits=28 + 2 * fine)
    step = v_dc - v_ref
    if law.source_band:
        # Following ripple on the source would draw the cells' charging current from it.
        inside = g.clip(step, -law.source_band, law.source_band)
        slowed = (step - inside + inside * (1 / SLOW_FOLLOWING)) * _half_period_step(law)
        step = g.select(transferring, slowed, step)
    moved = g.select(enabled, v_ref + g.clip(step, -slew, slew), measured["v_sigma"])
    v_ref.update(g.clip(moved, 0.375, 1.5))

    # One Newton step each sample. The bounds keep it inside its region of convergence.
    inverse = g.state("inverse_ref", 4, initial=1, bits=25)
    residual = g.clip(1 - v_ref * inverse, -0.5, 0.5)
    inverse.update(g.clip(inverse + residual * inverse, 0.5, 3))
    return v_dc, v_ref, inverse


def _filtered(g: Graph, law: Law, name: str, value: Node, limit: float) -> Node:
    """Over about a half period, and as of the sample before."""
    mean = g.state(name, limit, bits=25)
    mean.update(mean + (value - mean) * _half_period_step(law))
    return mean


def _half_period_step(law: Law) -> float:
    """A filter coefficient for a time constant near a half period: a power of two, so it is only wiring."""
    return nearest_power_of_two(law.timing.t_sample / law.timing.t_half_period)


def _gain_format(default: float) -> Format:
    frac = frac_for(0, 4 * default or 1, NARROW_PORT)
    return Format.word(NARROW_PORT - 1, frac, signed=False)
