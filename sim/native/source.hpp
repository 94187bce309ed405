// The DC source: a voltage with a sine on it, either stiff or behind R and L with a capacitor on the bus.
// A transformer's secondary may have a load on that capacitor in its place.
#pragma once
#include "common.hpp"
#include "ramp.hpp"

class Source {
  public:
    double bus;  // the voltage at the converter's cable, which the V_dc sensor reads

    explicit Source(const Parameters& p)
        : bus(p["v_bus"]), voltage(p["v_dc"]), ripple(p["source_ripple"]), omega(2 * PI * p["source_ripple_frequency"]),
          resistance(p["r_source"]), inductance(p["l_source"]), capacitance(p["c_bus"]),
          settling(std::max(resistance * capacitance, std::sqrt(inductance * capacitance))),
          rated(p["v_rated"]), knee(rated * p["load_knee"]), load(Load(p.whole("load"))), stiff(resistance == 0 && inductance == 0) {}

    // Each changes from `time` on, over `seconds`.
    void set_voltage(double volts, double time, double seconds) {
        if (std::exchange(load, NONE)) bus = voltage.at(time);
        voltage.aim(volts, time, seconds);
        set_short(shorted, time);
    }

    // What the load takes at the rated voltage. Where there was a source, a resistor takes its place.
    void set_load_power(double watts, double time, double seconds) {
        demand.aim(watts, time, seconds);
        load_power = demand.at(time), load = load ? load : RESISTIVE;
    }

    // A short has no resistance, so it empties the bus capacitor at once.
    void set_short(bool present, double time) {
        if ((shorted = present)) bus = 0;
        else if (stiff && !load) bus = open_circuit(time);
    }

    // The longest step in seconds that follows the ripple and the bus's own modes.
    double longest_step(double l_load) const {
        double longest = ripple ? 0.02 / omega : INFINITY;
        if (stiff || load) return rated ? std::min(longest, 0.1 * std::sqrt(l_load * capacitance)) : longest;
        return std::min({longest, 0.1 * settling, 0.1 * std::sqrt(l_load * capacitance)});
    }

    // The bus at the middle of a step that starts at `time`, with the converter drawing `i_dc`.
    double middle(double time, double seconds, double i_dc) const {
        if (shorted) return 0;
        if (stiff && !load) return open_circuit(time + seconds / 2);
        return bus + ((load ? -load_current(bus) : current) - i_dc) * seconds / 2 / capacitance;
    }

    // What goes into the source or the load, while the converter draws this charge.
    double energy_taken(double v_bus, double seconds, double drawn_charge) const {
        return v_bus * (load ? load_current(v_bus) * seconds : -drawn_charge);
    }

    void advance(double time, double seconds, double drawn_charge) {
        if (stiff && !load) {
            if (!shorted) bus = open_circuit(time + seconds);
            return;
        }
        if (load) {
            load_power = demand.at(time + seconds / 2);
            if (shorted) return;
            double halfway = bus - (load_current(bus) * seconds + drawn_charge) / 2 / capacitance;
            bus -= (load_current(halfway) * seconds + drawn_charge) / capacitance;
            return;
        }
        // A bus that settles within the shortest step would make the rule below ring.
        if (settling < seconds / 2 && !shorted) {
            current = drawn_charge / seconds;
            bus = open_circuit(time + seconds) - resistance * current;
            return;
        }
        // The trapezoidal rule for the bus, with the branch solved exactly for the bus's mean over the step.
        double x = inductance ? seconds * resistance / inductance : INFINITY, mean = x ? -std::expm1(-x) / x : 1;
        double gain = x < 1e-4 ? seconds * mean / inductance : -std::expm1(-x) / resistance;
        double per_volt = seconds * (x < 1e-4 ? seconds * (0.5 - x / 6) / inductance : (1 - mean) / resistance);
        double across = open_circuit(time + seconds / 2) - bus;
        double rise = shorted ? 0 : (current * seconds * mean + per_volt * across - drawn_charge) / (capacitance + per_volt / 2);
        current = current * std::exp(-x) + gain * (across - rise / 2);
        bus += rise;
    }

  private:
    enum Load { NONE, RESISTIVE, CONSTANT_POWER };

    Ramp voltage, demand{0};
    double current = 0, load_power = 0;
    bool shorted = false;
    const double ripple, omega, resistance, inductance, capacitance, settling;
    const double rated, knee;  // 0 unless a load may take the source's place
    Load load;
    const bool stiff;

    double load_current(double v) const {
        double reference = load == RESISTIVE ? rated : std::max(v, knee);
        return load_power * v / (reference * reference);
    }

    double open_circuit(double time) const { return voltage.at(time) * (ripple ? 1 + ripple * std::sin(omega * time) : 1); }
};
