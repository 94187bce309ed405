"""The whole computation of one sample of one side, from ADC codes and registers to duties."""

from dataclasses import replace

from ..graph import Graph, Node, Operand
from ..laws.base import Duties, Extras, Gating, Law, Signals
from ..number_format import FLAG, Format, frac_for
from ..port_formats import (
    D_AC,
    D_DC,
    D_DC_STEP,
    FAR_DUTY,
    LEAST_GAINS,
    LEG_OFFSET,
    MEASUREMENT,
    PHASE,
    SETTING_BITS,
    SUSPECT,
)
from ..timing import DUTY_FRAC
from .circulation import Circulation
from .handover import Handover
from .limiter import Means
from .limiter.loop import LoopObserver
from .measuring import half_period_step, measure
from .soft_start import follow_v_dc, is_charged
from .terminal import Terminal
from .ticks import tick


def build_graph(law: Law, terminal: Terminal, *, fixed: bool, guarded: bool = True) -> Graph:
    """``guarded=False`` leaves out the limiter and the sensor check, which rest in healthy running.
    In floating point that is for the stability analysis, which also gives the ticks itself.

    The ports are the same for every law, so that one build runs any of them.
    """
    g = Graph(fixed=fixed, guarded=guarded)
    enabled, loaded, transferring = (g.input(name, FLAG) for name in ("enabled", "loaded", "transferring"))
    measured, phase, external = measure(g, law), g.input("phase", PHASE), g.input("external", FLAG)
    g.input("strayed", FLAG)
    for name, (gain, format, floating) in terminal.settings.items():
        g.input(name, format, initial=gain.value / gain.base, floating=floating)
    for name, format in terminal.receives.items():
        g.input(name, format)
    gating = terminal.gating(g, Gating(enabled, loaded, transferring, steady=transferring), measured)
    s = Signals(
        **measured,
        **follow_v_dc(g, law, gating, measured)._asdict(),
        i_ac_ref=g.node(0),
        winding=None,
        phase=phase,
        negative=g.input("negative", FLAG),
        tick=tick(g, law, phase) if g.guarded or fixed else g.input("tick", FLAG),
        active=(~external & gating.transferring).named("law_active"),
        compensator=g.input("compensator", FLAG),
        last_d_dc=g.state("last_d_dc", 4),
        last_d_ac=g.state("last_d_ac", 2),
        gains=_gains(g, law),
    )
    alpha = half_period_step(law)
    means = Means(g.lowpass("d_ac_mean", s.last_d_ac, alpha), g.lowpass("i_ac_mean", s.i_ac, alpha))
    demand = terminal.demand(g, s, gating, means)
    s = replace(s, i_ac_ref=demand.i_ac_ref, winding=demand.winding)
    closed = law.datapath(g, s) if fixed else law.reference(g, s)

    handover = Handover(g, law, s, gating.transferring)
    charging = Duties(g.saturate(s.v_dc * s.inverse_ref, FAR_DUTY), 0.0)
    d_dc, d_ac = (
        g.select(s.active, own, g.select(gating.transferring, written, idle))
        for own, written, idle in zip(
            closed, (g.input("d_dc_set", D_DC), demand.written), charging, strict=True
        )
    )
    duties, limiting = demand.fit(
        Duties(handover.d_dc(d_dc), handover.d_ac(d_ac) if terminal.fades_d_ac else d_ac)
    )

    trusted, suspect = s.active, g.node(0)
    if g.guarded:
        trusted = ~terminal.limiter.wary(g) & trusted
        observer = LoopObserver(law.converter, law.timing)
        loop = observer.observe(g, s, gating.enabled, _felt_polarity(g, law, s, trusted))
        limited = terminal.limiter.limit(g, s, loop, duties, means, gating.transferring)
        duties, limiting = Duties(limited.d_dc, limited.d_ac), g.maximum(limited.acting, limiting)
        checking = g.input("sensor_check", FLAG) & gating.transferring
        suspect = terminal.check.suspect(g, s, means, loop.unexplained, checking)
    else:
        terminal.limiter.wary_for(g).update(0)

    s.last_d_dc.update(g.output("d_dc", g.clip(duties.d_dc, D_DC.low, D_DC.high), D_DC))
    s.last_d_ac.update(g.output("d_ac", g.clip(duties.d_ac, D_AC.low, D_AC.high), D_AC))
    _output_extras(g, law, s, trusted, demand.out_of_reach)
    for name in ("v_dc", "v_sigma", "v_delta", "i_dc", "i_ac", "v_sigma_ref"):
        g.output(name, getattr(s, name), MEASUREMENT)
    g.output("i_ac_ramped", s.i_ac_ref, MEASUREMENT)
    g.output("limiting", limiting, FLAG)
    g.output("suspect", suspect, SUSPECT)
    _output_balancing(g, law, s, trusted, terminal.carrying(g, means), means)
    g.output("charged", is_charged(s) | gating.charged, FLAG)
    return g


def gain_port(index: int) -> str:
    return f"gain{index}"


def gain_count(law: Law) -> int:
    return max(LEAST_GAINS, 1 << (len(law.gains) - 1).bit_length())


def _gains(g: Graph, law: Law) -> dict[str, Node]:
    """Each holds at least four times its default."""
    defaults = [gain.value / gain.base for gain in law.gains.values()]
    defaults += [0] * (gain_count(law) - len(defaults))
    ports = []
    for index, default in enumerate(defaults):
        format = Format.word(SETTING_BITS, frac_for(0, 4 * default or 1, SETTING_BITS + 1), signed=False)
        ports.append(g.input(gain_port(index), format, initial=default, floating=True))
    return dict(zip(law.gains, ports, strict=False))


def _felt_polarity(g: Graph, law: Law, s: Signals, trusted: Node) -> Node:
    """Flag: q of the DC loop. A trusted law's ``d_dc_step`` makes up for a winding's shift."""
    if not s.winding:
        return s.negative
    if law.timing.synchronous and g.extras:
        return g.select(trusted, s.negative, s.winding.negative)
    return s.winding.negative


def _output_balancing(g: Graph, law: Law, s: Signals, trusted: Node, carrying: Node, means: Means) -> None:
    """Cells are balanced with the load's current, or with one that circulates once the cells have strayed.

    That one adds ripple which the limiter does not foresee, so it needs a law that is ``trusted``.
    """
    circulating = Circulation(law.converter, law.timing).steer(g, s, g.inputs["strayed"], trusted, means.i_ac)
    g.output("carrying", carrying, FLAG)
    g.output("circulating", circulating.on, FLAG)
    g.output(
        "discharging",
        g.select(circulating.on, circulating.negative, s.winding.receiving if s.winding else 0),
        FLAG,
    )
    g.output("leg_offset", circulating.offset, LEG_OFFSET)


def _output_extras(g: Graph, law: Law, s: Signals, trusted: Node, unmet: Operand) -> None:
    """A law that says nothing is out of reach while an arm's duty is at its limit."""
    if g.extras:
        extras = Extras(**g.extras)
    else:
        extras = Extras(s.last_d_ac > 1 - abs(s.last_d_dc - 1) - 2.0**-DUTY_FRAC)
    g.output("out_of_reach", g.maximum(s.active & extras.out_of_reach, unmet), FLAG)
    timed = trusted if law.timing.synchronous else g.node(0)
    g.output("d_dc_step", g.select(timed, extras.d_dc_step, 0), D_DC_STEP)
    longest = Format(0, replace(law.timing, synchronous=True).longest_reversal_delay, 0)
    g.output("reversal_delay", g.select(timed, extras.reversal_delay, 0), longest)
    g.output("foretold_negative", s.negative, FLAG)
