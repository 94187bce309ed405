"""The arithmetic around every law: its signals, soft start, changes of mode, and the guards."""

from .description.converter import OVERLOAD
from .graph import NARROW_PORT, Graph, Node
from .laws.base import Duties, Extras, Law, Signals
from .limiter import Limiter
from .limiter.scales import COARSE_FRAC
from .measuring import CALIBRATION_GAIN as CALIBRATION_GAIN
from .measuring import CODE as CODE
from .measuring import FAST_CHANNELS, FLAG, filtered, follow_v_dc, half_period_step, measure
from .measuring import SOFT_START_CURRENT as SOFT_START_CURRENT
from .number_format import Format, frac_for, nearest_power_of_two
from .sensor_check import SUSPECT, SensorCheck
from .timing import DUTY_FRAC, PHASE_BITS

D_DC = Format.covering(0, 2, DUTY_FRAC)
D_AC = Format.covering(0, 1, DUTY_FRAC)
D_DC_STEP = Format.word(DUTY_FRAC, DUTY_FRAC)
MEASUREMENT = Format.word(22, 16)  # per unit
# These inputs are given a sample before they count, which takes their effects off the path to the duties.
AHEAD = (
    "phase",
    "negative",
    "compensator",
    "i_dc_max",
    "i_ac_max",
    *(f"{name}_gain" for name in FAST_CHANNELS),
)

CHARGED_WITHIN = 0.004  # per unit
RAMP_PERIODS = 2  # from no load to rated load at a start, and back at a stop
RECENT = 1 / 8  # of the way to the last d_dc, in each sample
# Of the rated i_ac. Below it the arms carry mostly ripple, and a trim can push a cell the wrong way.
LEAST_LOAD = 1 / 25


def build_graph(law: Law, *, fixed: bool, guarded: bool = True) -> Graph:
    """The whole computation of one sample, from ADC codes and registers to duties.

    ``guarded=False`` leaves out the limiter and the sensor check, which rest in healthy running.
    """
    g = Graph(fixed=fixed)
    enabled, loaded, external = (g.input(name, FLAG) for name in ("enabled", "loaded", "external"))
    measured = measure(g, law)
    transferring = g.input("transferring", FLAG)
    v_dc, v_ref, inverse = follow_v_dc(g, law, enabled, transferring, measured)

    # A ceiling that rises at a start and falls at a stop; a step of the reference in between stays a step.
    rated = law.circuit.i_ac_for(law.circuit.power) / law.circuit.i_base
    top = max(OVERLOAD * rated, 1.0)
    rise = nearest_power_of_two(rated * law.timing.t_sample / (2 * RAMP_PERIODS * law.timing.t_half_period))
    ceiling = g.state("ceiling", 1.01 * top, bits=22)
    ceiling.update(g.select(enabled, g.clip(ceiling + g.select(loaded, rise, -rise), 0, top), 0))

    reference = Format.covering(0, OVERLOAD * rated, frac_for(0, OVERLOAD * rated, NARROW_PORT))
    # The scheduler's result, and so the core's area, depends on the order in which nodes are made.
    given = {
        **last_duties(g),
        "i_ac_ref": g.minimum(g.input("i_ac_ref", reference), ceiling).named("i_ac_ramped"),
        **time_inputs(g),
        "active": g.select(external, 0, transferring).named("law_active"),
    }
    signals = signals_of(g, law, (v_dc, v_ref, inverse), measured | given)
    closed = law.datapath(g, signals) if fixed else law.reference(g, signals)
    written = Duties(g.input("d_dc_set", D_DC), g.minimum(g.input("d_ac_set", D_AC), ceiling))
    charging = Duties(v_dc * inverse, 0.0)

    changed, kept = change_of_mode(g, law, signals, transferring)
    asked = []
    for index, (name, format) in enumerate((("d_dc", D_DC), ("d_ac", D_AC))):
        other = g.select(transferring, written[index], charging[index])
        wanted = g.clip(g.select(signals.active, closed[index], other), format.low, format.high)
        asked.append(faded(g, law, name, wanted, (kept, signals.last_d_ac)[index], changed))

    load = filtered(g, law, "i_ac_filtered", signals.i_ac, 2 * top)
    d_dc, d_ac, trusted = asked[0], g.clip(asked[1], D_AC.low, D_AC.high), signals.active
    if guarded:
        means = filtered(g, law, "d_ac_filtered", signals.last_d_ac, 2), load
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
    output_extras(g, law, signals, trusted)

    output_measurements(g, signals)
    g.output("carrying", load > LEAST_LOAD * rated, FLAG)
    g.output("charged", is_charged(g, signals), FLAG)
    return g


def last_duties(g: Graph) -> dict[str, Node]:
    """The caller must update them."""
    return {
        "last_d_dc": g.state("last_d_dc", 4, bits=DUTY_FRAC + 3),
        "last_d_ac": g.state("last_d_ac", 2, bits=DUTY_FRAC + 2),
    }


def time_inputs(g: Graph) -> dict[str, Node]:
    formats = {"phase": Format.word(PHASE_BITS, PHASE_BITS, signed=False), "negative": FLAG, "tick": FLAG}
    return {name: g.input(name, format) for name, format in formats.items()}


def signals_of(g: Graph, law: Law, source: tuple[Node, Node, Node], others: dict[str, Node]) -> Signals:
    """``source`` is from :func:`follow_v_dc`. This adds the host's switch and gains to ``others``."""
    return Signals(
        v_dc=source[0],
        v_sigma_ref=source[1],
        inverse_ref=source[2],
        compensator=g.input("compensator", FLAG),
        gains={name: g.input(name, _gain_format(gain.value / gain.base)) for name, gain in law.gains.items()},
        **others,
    )


def change_of_mode(g: Graph, law: Law, s: Signals, transferring: Node) -> tuple[Node, Node]:
    """A flag, and the d_dc to go on from. The end of soft start counts too: dead time leaves v_Σ short."""
    was_active = g.state("was_active", 2, bits=2)
    was_active.update(s.active)
    changed = g.select(transferring, s.active - was_active, 0).named("mode_changed")
    return changed, g.select(was_active, _without_pulses(g, law, s.last_d_dc), s.last_d_dc)


def faded(g: Graph, law: Law, name: str, wanted: Node, kept: Node, changed: Node) -> Node:
    """A change of mode starts from the kept duty; the difference then fades over a half period."""
    offset = g.state(f"{name}_offset", 2, bits=26)
    offset.update(g.select(changed, kept - wanted, offset - offset * half_period_step(law)))
    return g.select(changed, kept, wanted + offset)


def is_charged(g: Graph, s: Signals) -> Node:
    gap = s.v_dc - s.v_sigma_ref
    return g.select(gap < CHARGED_WITHIN, gap > -CHARGED_WITHIN, 0)


def output_measurements(g: Graph, s: Signals) -> None:
    for name in ("v_dc", "v_sigma", "v_delta", "i_dc", "i_ac", "v_sigma_ref"):
        g.output(name, getattr(s, name), MEASUREMENT)
    g.output("i_ac_ramped", s.i_ac_ref, MEASUREMENT)


def _without_pulses(g: Graph, law: Law, d_dc: Node) -> Node:
    """A law's answer to a reversal is a pulse, which a change of mode must not hold for a half period."""
    if half_period_step(law) >= RECENT:  # the pulse would fade as soon as the filter forgets it
        return d_dc
    recent = g.state("recent_d_dc", 4, bits=DUTY_FRAC + 3)
    recent.update(recent + (d_dc - recent) * RECENT)
    return recent


def output_extras(g: Graph, law: Law, s: Signals, trusted: Node) -> None:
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


def _gain_format(default: float) -> Format:
    frac = frac_for(0, 4 * default or 1, NARROW_PORT)
    return Format.word(NARROW_PORT - 1, frac, signed=False)
