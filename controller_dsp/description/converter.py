"""The converter file: what the user says about their hardware. Everything else is derived from it."""

import math
from typing import Annotated, Literal

from pydantic import StrictBool, StrictInt

from .schema import MAX_NAME, FactorOrZero, Section, key, quantity

ARMS = ("ap", "an", "bp", "bn")
MAX_CELLS = 64
# The modulator's pipeline needs this long between two carrier crossings.
MIN_HALF_SLOT_CLOCKS = 16
MAX_NODE_SHARE = 0.01
OVERLOAD = 1.25  # the largest i_ac*, as a multiple of rated
CONTACTOR_MARGIN = 1.25  # on the time that one takes
DUTY_MARGIN = 0.004  # for noise, and for what is learned at a reversal

Volts = Annotated[float, quantity("V")]
Amperes = Annotated[float, quantity("A")]
Ohms = Annotated[float, quantity("ohm")]
FaradsOrZero = Annotated[float, quantity("F", zero=True)]
JoulesOrZero = Annotated[float, quantity("J", zero=True)]
Hertz = Annotated[float, quantity("Hz")]
Seconds = Annotated[float, quantity("s")]
SecondsOrZero = Annotated[float, quantity("s", zero=True)]
RatioOrZero = Annotated[float, quantity("", zero=True)]
AmperesPerVolt = Annotated[float, quantity("A/V")]
RadiansPerSecond = Annotated[float, quantity("rad/s", zero=True)]


class Circuit(Section):
    """The power stage. The ``*_loop`` values are the paper's primed ones."""

    v_dc: Volts = key("DC source voltage", unit="V")
    power: Annotated[float, quantity("W")] = key("Rated power into r_ac", unit="W")
    cells_per_arm: StrictInt = key("Half-bridge cells in each of the four arms", ge=2, le=MAX_CELLS)
    c_cell: Annotated[float, quantity("F")] = key("Capacitance of one cell", unit="F")
    r_ac: Ohms = key("Load resistance", unit="ohm")
    l_ac: Annotated[float, quantity("H", zero=True)] = key("Load inductance", unit="H")
    r_dc: Annotated[float, quantity("ohm", zero=True)] = key("Resistance of the DC cable", unit="ohm")
    l_dc: Annotated[float, quantity("H", zero=True)] = key("Inductance of the DC cable", unit="H")
    r_arm: Ohms = key("Resistance of one arm, with its conducting switches", unit="ohm")
    l_arm: Annotated[float, quantity("H")] = key("Stray inductance of one arm", unit="H")
    c_node: FaradsOrZero = key(
        "Capacitance at a cell's switching node: both switches and any snubber", 0.0, "F"
    )

    @property
    def r_dc_loop(self) -> float:
        return self.r_dc + self.r_arm

    @property
    def l_dc_loop(self) -> float:
        return self.l_dc + self.l_arm

    @property
    def r_ac_loop(self) -> float:
        return self.r_ac + self.r_arm

    @property
    def l_ac_loop(self) -> float:
        return self.l_ac + self.l_arm

    @property
    def c_eq(self) -> float:
        return 4 * self.c_cell / self.cells_per_arm

    @property
    def v_cell(self) -> float:
        return self.v_dc / self.cells_per_arm

    @property
    def i_base(self) -> float:
        """Rated DC current, and the base of per-unit currents. The base of voltages is ``v_dc``."""
        return self.power / self.v_dc

    @property
    def z_base(self) -> float:
        return self.v_dc / self.i_base

    @property
    def max_power(self) -> float:
        """The power at which an arm's duty reaches zero, d_ac = d_dc, with v_Σ = V_dc."""
        return (self.v_dc / (self.r_ac_loop + self.r_dc_loop)) ** 2 * self.r_ac

    def i_ac_for(self, power: float) -> float:
        return math.sqrt(power / self.r_ac)


class Modulator(Section):
    f_clk: Hertz = key("FPGA clock", 100e6, "Hz", ge=1e6, le=500e6)
    f_ac: Hertz = key("Frequency of the square wave", unit="Hz", ge=10)
    f_sw: Hertz = key("Carrier frequency", unit="Hz")
    dead_time: SecondsOrZero = key("Both switches off; no register write can shorten it", 200e-9, "s")
    min_pulse: SecondsOrZero | None = key("Shortest on-time; by default a quarter of dead_time", None, "s")

    @property
    def shortest_pulse(self) -> float:
        return self.dead_time / 4 if self.min_pulse is None else self.min_pulse


class Gates(Section):
    active_low: StrictBool = key("A low output turns a switch on", False)
    signals: Literal["pair", "single", "link"] = key(
        '"pair": two a cell. "single": one, for drivers that add dead_time. "link": a fibre each way', "pair"
    )
    delay: SecondsOrZero = key("From a gate pin to its switch's transition", 0.0, "s")


class Link(Section):
    """It matters only with ``gates.signals = "link"``."""

    delay: SecondsOrZero = key("Of one fibre with its transmitter and receiver", 60e-9, "s", le=500e-9)
    t_cell_max: StrictInt = key("A hotter cell trips; in degrees Celsius", 100, ge=1, le=140)


class Sensors(Section):
    f_sample: Hertz = key("Highest rate that the ADC allows", 1e6, "Hz")
    delay: Seconds = key("From adc_start to adc_strobe", 0.8e-6, "s", le=1e-3)
    bandwidth: Hertz = key("Corner of the first-order anti-alias filter", 200e3, "Hz")
    bits: StrictInt = key(
        "ADC resolution, sign included; codes are left-aligned in 16 bits", 14, ge=12, le=16
    )
    noise: RatioOrZero = key("RMS noise, as a part of each channel's range", 2.5e-4, le=0.1)
    v_dc_range: Volts | None = key("Value at full scale; by default 1.6 v_dc", None, "V")
    v_cell_range: Volts | None = key("Value at full scale; by default 1.6 v_dc / N", None, "V")
    i_dc_range: Amperes | None = key("Value at full scale; by default 1.5 i_dc_max", None, "A")
    i_ac_range: Amperes | None = key("Value at full scale; by default 1.5 i_ac_max", None, "A")


class Protection(Section):
    i_dc_max: Amperes | None = key("By default twice rated, plus the switching ripple", None, "A")
    i_ac_max: Amperes | None = key("By default 1.5 times rated, plus the switching ripple", None, "A")
    v_cell_max: Volts | None = key("By default 1.3 v_dc / N", None, "V")
    v_cell_min: Volts | None = key("By default 0.7 v_dc / N; half of it applies in soft start", None, "V")
    v_dc_max: Volts | None = key("By default 1.15 v_dc", None, "V")
    v_dc_min: Volts | None = key("By default 0.85 v_dc", None, "V")


class Contactors(Section):
    r_precharge: Ohms = key("In series with the source while the cells charge", unit="ohm")
    delay: Seconds = key("The longest that a contactor takes to close or to open", unit="s", le=1)


class Switch(Section):
    """One of a cell's two. Only the losses follow from it; the plant has its resistance in ``r_arm``."""

    r_on: Ohms | None = key("Its resistance when hot, in both directions", None, "ohm")
    e_on: JoulesOrZero | None = key("Energy of one hard turn-on, at v_test and i_test", None, "J")
    e_off: JoulesOrZero | None = key("The same of a turn-off", None, "J")
    v_test: Volts | None = key("The datasheet's voltage for those", None, "V")
    i_test: Amperes | None = key("And its current", None, "A")
    file: str | None = key(
        "In place of all those: a PLECS thermal description, beside this file", None, max_length=4096
    )
    diode_file: str | None = key("Its diode's, if that has one of its own", None, max_length=4096)
    t_junction: Annotated[float, quantity("", signed=True)] = key(
        "In degrees Celsius, at which those files are read", 125.0, ge=-60, le=250
    )


class PaperOptions(Section):
    f_sample: Hertz | None = key("Rate of (7), (8) and the PI; by default 20 f_ac", None, "Hz")
    kp: AmperesPerVolt | None = key("PI gain in kp (1 + ki / s); by default designed from (10)", None, "A/V")
    ki: RadiansPerSecond | None = key("PI corner; by default designed from (10)", None, "rad/s")
    feed_forward: StrictBool | None = key("Add P / v_dc to the PI; by default only if kp is not given", None)
    signed_ac: StrictBool = key("As printed: solve (7) on signed values", False)
    end_point_d_dc: StrictBool = key("As printed: apply d_dc(k+1) of (8), not the interval's mean", False)
    v_delta_weight: RatioOrZero = key("Weight of the d_ac v_delta terms of (8); 1 as printed", 0.0, le=2)
    printed_compensator: StrictBool = key("As printed: d_ac I_ac in (14), in place of d_dc I_ac", False)


class EnhancedOptions(Section):
    r_virtual: Ohms | None = key("Virtual resistance of the DC loop; by default from the model", None, "ohm")
    kp: RatioOrZero | None = key("Volts on the DC loop per volt of v_sigma's error; likewise", None, le=100)
    ki: RadiansPerSecond | None = key("The same on that error's integral; likewise", None, "rad/s")
    learning: FactorOrZero = key("Scales how fast the law learns what repeats; 0 is off", 1.0, le=2)


class IndirectOptions(Section):
    f_sample: Hertz | None = key("Rate of the law; by default 20 f_ac", None, "Hz")
    kp: AmperesPerVolt | None = key("PI gain in kp (1 + ki / s); by default designed from (10)", None, "A/V")
    ki: RadiansPerSecond | None = key("PI corner; by default designed from (10)", None, "rad/s")


class Control(Section):
    law: Literal["enhanced", "paper", "indirect", "open"] = key(
        '"enhanced", "paper", "indirect" (float engine only) or "open"', "enhanced"
    )
    balancing: StrictBool | None = key("Trim cells from their voltages; by default only for enhanced", None)
    paper: PaperOptions = PaperOptions()
    enhanced: EnhancedOptions = EnhancedOptions()
    indirect: IndirectOptions = IndirectOptions()


class Converter(Section):
    """A validated converter description. Get one from :func:`load_converter`."""

    format: Literal[1] = key("Version of this file format", 1)
    name: str = key("Shown in reports and exported files", "converter", max_length=MAX_NAME)
    circuit: Circuit
    modulator: Modulator
    gates: Gates = Gates()
    sensors: Sensors = Sensors()
    protection: Protection = Protection()
    control: Control = Control()
    contactors: Contactors | None = None
    switch: Switch | None = None
    link: Link = Link()

    @property
    def sides(self) -> tuple["Converter", ...]:
        """Itself, or each side of a transformer as the single converter that it resembles."""
        return (self,)

    @property
    def linked(self) -> bool:
        """Each cell has gateware of its own, behind a pair of fibres."""
        return self.gates.signals == "link"

    @property
    def f_slot(self) -> float:
        """Frequency of the switching ripple. A slot is the time from one carrier's valley to the next's."""
        return self.circuit.cells_per_arm * self.modulator.f_sw

    @property
    def contactor_waits(self) -> tuple[float, float]:
        """For a contactor, and between two looks at cells that charge: no less than their time constant."""
        assert self.contactors
        delay = CONTACTOR_MARGIN * self.contactors.delay
        return delay, max(delay, self.contactors.r_precharge * self.circuit.c_eq / 4)

    @property
    def ratings(self) -> dict[str, float]:
        """The rated value of each kind of channel."""
        c = self.circuit
        return {"v_dc": c.v_dc, "i_dc": c.i_base, "i_ac": c.i_ac_for(c.power), "v_cell": c.v_cell}

    @property
    def limits(self) -> dict[str, float]:
        """Every key of ``[protection]``, with its default filled in."""
        c, ripple = self.circuit, ripple_volt_seconds(self)
        return {
            "i_dc_max": 2 * c.i_base + ripple / c.l_dc_loop,
            "i_ac_max": 1.5 * c.i_ac_for(c.power) + 2 * min(ripple / c.l_ac_loop, c.v_cell / c.r_ac_loop),
            "v_cell_max": 1.3 * c.v_cell,
            "v_cell_min": 0.7 * c.v_cell,
            "v_dc_max": 1.15 * c.v_dc,
            "v_dc_min": 0.85 * c.v_dc,
        } | {name: given for name in Protection.model_fields if (given := getattr(self.protection, name))}

    @property
    def ranges(self) -> dict[str, float]:
        """The value at ADC full scale of each kind of channel."""
        sensors, limits = self.sensors, self.limits
        return {
            "v_dc": sensors.v_dc_range or 1.6 * self.circuit.v_dc,
            "i_dc": sensors.i_dc_range or 1.5 * limits["i_dc_max"],
            "i_ac": sensors.i_ac_range or 1.5 * limits["i_ac_max"],
            "v_cell": sensors.v_cell_range or 1.6 * self.circuit.v_cell,
        }


def ripple_volt_seconds(converter: Converter) -> float:
    """From the mean to the peak, of one cell that switches at half duty."""
    return converter.circuit.v_cell / (8 * converter.f_slot)
