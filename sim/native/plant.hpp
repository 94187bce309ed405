// The switched circuit: every cell's capacitor, and the three independent currents.
//
// Each current sees its own R and L, and is solved exactly for the arm voltages at the middle of a step.
// An arm's inserted cells all gain the same charge, so only `refresh` costs O(N).
#pragma once
#include "common.hpp"

class Plant {
  public:
    enum Mode { DC, AC, CIRCULATING, MODES };
    // Integrals over time, for the caller to read and clear.
    struct Totals {
        double i_dc, i_ac, i_circ, v_sigma, v_delta, v_dc, i_ac_squared, load_energy;
    };

    const int cells;
    double v_dc;
    std::array<double, MODES> current{};
    std::array<double, MODES> filtered{};      // behind the anti-alias filter, which needs every step
    double v_dc_filtered;
    std::vector<double> v_cell, v_cell_total;  // [arm * cells + cell], as of the last `refresh`
    Totals totals{};
    double i_dc_peak = 0, i_ac_peak = 0, v_cell_max = 0, v_cell_min = INFINITY;
    bool shoot_through = false;

    explicit Plant(const Parameters& p)
        : cells(p.whole("cells")), v_dc(p["v_dc"]), v_dc_filtered(v_dc), v_cell(p.list("v_cell")),
          v_cell_total(v_cell.size()), clock(1 / p["f_clk"]), r_arm(p["r_arm"]), rest_current(1e-7 * p["i_base"]),
          filter_time(p["filter_time"]), leak_rate(p.list("leak_rate")), base(v_cell),
          inserted_gain(v_cell.size()), floating_gain(v_cell.size()) {
        for (double c : p.list("c_cell")) elastance.push_back(1 / c);
        inductance = {p["l_dc"] + p["l_arm"], p["l_ac"] + p["l_arm"], p["l_arm"]};
        resistance = {p["r_dc"] + r_arm, 0, r_arm};
        // A tenth of a radian of the fastest resonance, that of the current between the legs.
        double omega = std::sqrt(cells * *std::max_element(elastance.begin(), elastance.end()) / 2 / p["l_arm"]);
        longest = std::clamp<Clock>(Clock(0.1 / omega / clock), 1, 4096);
        set_load(p["r_ac"]);
        floating_gain = elastance;
        for (int n = 0; n < ARMS * cells; n++) arms[n / cells].floating_elastance += elastance[n];
        refresh();
    }

    void set_load(double r_ac) {
        load = r_ac;
        resistance[AC] = r_ac + r_arm;
        steps.assign(longest + 1, {});
        for (Clock clocks = 1; clocks <= longest; clocks++) {
            Step& step = steps[clocks];
            step.seconds = clocks * clock;
            for (int m = 0; m < MODES; m++) {
                double x = step.seconds * resistance[m] / inductance[m], mean = -std::expm1(-x) / x;
                double ramp = x < 1e-4 ? 0.5 - x / 6 : (1 - mean) / x;
                step.decay[m] = std::exp(-x);
                step.gain[m] = step.seconds * mean / inductance[m];
                step.charge_per_ampere[m] = step.seconds * mean;
                step.charge_per_volt[m] = step.seconds * step.seconds * ramp / inductance[m];
            }
            step.filter_decay = std::exp(-step.seconds / filter_time);
            step.filter_lag = (1 - step.filter_decay) * filter_time / step.seconds;
        }
    }

    void set_gates(const Gates& next) {
        for (int k = 0; k < ARMS; k++) {
            Arm& arm = arms[k];
            shoot_through |= (next.insert[k] & next.bypass[k]) != 0;
            uint64_t floating = ~(next.insert[k] | next.bypass[k]) & low_bits(cells);
            for_each_bit((next.insert[k] ^ gates.insert[k]) | (next.bypass[k] ^ gates.bypass[k]), [&](int cell) {
                int n = k * cells + cell;
                double v = voltage(arm, n);
                count(arm, n, v, -1);
                inserted_gain[n] = (next.insert[k] >> cell & 1) * elastance[n];
                floating_gain[n] = (floating >> cell & 1) * elastance[n];
                base[n] += v - voltage(arm, n);
                count(arm, n, v, +1);
            });
            arm.has_floating = floating;
        }
        gates = next;
    }

    void advance(Clock clocks) {
        while (clocks > 0) clocks -= step(std::min(clocks, longest));
    }

    // Brings `v_cell` up to date, and applies the leakage since the last call.
    void refresh() {
        for (int k = 0; k < ARMS; k++) {
            Arm& arm = arms[k];
            double inserted = 0, floating = 0, total = 0;
            for (int n = k * cells; n < (k + 1) * cells; n++) {
                // The bypass diode keeps a capacitor from reversing.
                double v = std::max(voltage(arm, n) * (1 - leak_rate[n] * unrefreshed), 0.0);
                v_cell_total[n] += (v + v_cell[n]) / 2 * unrefreshed;
                v_cell[n] = base[n] = v;
                v_cell_max = std::max(v_cell_max, v);
                v_cell_min = std::min(v_cell_min, v);
                inserted += inserted_gain[n] > 0 ? v : 0;
                floating += floating_gain[n] > 0 ? v : 0;
                total += v;
            }
            arm.inserted = inserted, arm.floating = floating, arm.total = total;
            arm.charge = arm.forward_charge = 0;
        }
        unrefreshed = 0;
    }

  private:
    using PerArm = std::array<double, ARMS>;
    using PerMode = std::array<double, MODES>;
    struct Step {
        double seconds, filter_decay, filter_lag;
        PerMode decay, gain, charge_per_ampere, charge_per_volt;
    };
    // A cell floats while both of its switches are off. Its diodes then insert it only for a charging current.
    struct Arm {
        double inserted = 0, floating = 0, total = 0;  // sums of cell voltages
        double inserted_elastance = 0, floating_elastance = 0;
        double charge = 0, forward_charge = 0;  // since the last `refresh`
        double diode_voltage = 0;               // between 0 and `floating`
        bool has_floating = true;
    };
    static constexpr double SHARE[ARMS][MODES] = {{.5, .5, .5}, {.5, -.5, .5}, {.5, -.5, -.5}, {.5, .5, -.5}};

    const double clock, r_arm, rest_current, filter_time;
    std::vector<double> leak_rate, base, inserted_gain, floating_gain, elastance;
    PerMode inductance, resistance;
    std::array<Arm, ARMS> arms;
    std::vector<Step> steps;
    Gates gates;
    Clock longest;
    double load = 0, unrefreshed = 0;

    double voltage(const Arm& arm, int n) const {
        return base[n] + inserted_gain[n] * arm.charge + floating_gain[n] * arm.forward_charge;
    }

    void count(Arm& arm, int n, double v, int sign) {
        if (inserted_gain[n] > 0) arm.inserted += sign * v, arm.inserted_elastance += sign * elastance[n];
        if (floating_gain[n] > 0) arm.floating += sign * v, arm.floating_elastance += sign * elastance[n];
    }

    static double in_arm(int k, const PerMode& x) {
        return SHARE[k][DC] * x[DC] + SHARE[k][AC] * x[AC] + SHARE[k][CIRCULATING] * x[CIRCULATING];
    }

    // Takes one step of at most `clocks`, and returns its length. It ends early where a diode's current does.
    Clock step(Clock clocks) {
        PerArm before;
        for (int k = 0; k < ARMS; k++) before[k] = in_arm(k, current);
        for (;;) {
            const Step& h = steps[clocks];
            PerMode drive{v_dc, 0, 0}, next;
            unsigned undecided = 0, flowing = 0;
            for (int k = 0; k < ARMS; k++) {
                Arm& arm = arms[k];
                double half_charge = before[k] * h.seconds / 2;
                double v = arm.inserted + arm.inserted_elastance * half_charge;
                if (arm.has_floating) {
                    bool resting = clocks == 1 || std::abs(before[k]) < 10 * rest_current;
                    (resting ? undecided : flowing) |= 1 << k;
                    if (resting) arm.diode_voltage = std::max(0.0, std::min(arm.diode_voltage, arm.floating));
                    else arm.diode_voltage = before[k] > 0 ? arm.floating + arm.floating_elastance * half_charge : 0;
                    v += arm.diode_voltage;
                }
                for (int m = 0; m < MODES; m++) drive[m] -= SHARE[k][m] * v;
            }
            for (int m = 0; m < MODES; m++) next[m] = h.decay[m] * current[m] + h.gain[m] * drive[m];
            if (undecided) settle_diodes(undecided, h, drive, next);

            Clock until_zero = clocks;
            for_each_bit(flowing, [&](int k) {
                double after = in_arm(k, next);
                if (after * before[k] < 0)
                    until_zero = std::min({until_zero, clocks - 1, Clock(clocks * before[k] / (before[k] - after))});
            });
            if (until_zero == clocks) {
                commit(h, drive, next);
                return clocks;
            }
            clocks = std::max<Clock>(until_zero, 1);
        }
    }

    // Projected Gauss-Seidel: each arm's diodes block whatever voltage keeps its current at zero, if they can.
    void settle_diodes(unsigned undecided, const Step& h, PerMode& drive, PerMode& next) {
        double stiffness = 4 / (h.gain[DC] + h.gain[AC] + h.gain[CIRCULATING]), largest = INFINITY;
        for (int sweep = 0; sweep < 1000 && largest > rest_current * stiffness; sweep++) {
            largest = 0;
            for_each_bit(undecided, [&](int k) {
                Arm& arm = arms[k];
                double v = std::max(0.0, std::min(arm.diode_voltage + in_arm(k, next) * stiffness, arm.floating));
                double change = v - arm.diode_voltage;
                arm.diode_voltage = v;
                for (int m = 0; m < MODES; m++) {
                    drive[m] -= SHARE[k][m] * change;
                    next[m] -= SHARE[k][m] * change * h.gain[m];
                }
                largest = std::max(largest, std::abs(change));
            });
        }
    }

    void commit(const Step& h, const PerMode& drive, const PerMode& next) {
        PerMode charge;
        for (int m = 0; m < MODES; m++) {
            charge[m] = h.charge_per_ampere[m] * current[m] + h.charge_per_volt[m] * drive[m];
            filtered[m] = next[m] + (filtered[m] - current[m]) * h.filter_decay - (next[m] - current[m]) * h.filter_lag;
        }
        v_dc_filtered = v_dc + (v_dc_filtered - v_dc) * h.filter_decay;

        PerArm mean;
        for (int k = 0; k < ARMS; k++) {
            Arm& arm = arms[k];
            double q = in_arm(k, charge), forward = std::max(q, 0.0);
            double inserted_rise = q * arm.inserted_elastance, floating_rise = forward * arm.floating_elastance;
            mean[k] = arm.total + (inserted_rise + floating_rise) / 2;
            arm.charge += q, arm.forward_charge += forward;
            arm.inserted += inserted_rise, arm.floating += floating_rise, arm.total += inserted_rise + floating_rise;
        }

        double stored = inductance[AC] * (next[AC] * next[AC] - current[AC] * current[AC]) / 2;
        double squared = (drive[AC] * charge[AC] - stored) / resistance[AC];
        totals.i_dc += charge[DC], totals.i_ac += charge[AC], totals.i_circ += charge[CIRCULATING];
        totals.v_sigma += (mean[0] + mean[1] + mean[2] + mean[3]) / 4 * h.seconds;
        totals.v_delta += (mean[0] - mean[1] - mean[2] + mean[3]) / 4 * h.seconds;
        totals.v_dc += v_dc * h.seconds;
        totals.i_ac_squared += squared, totals.load_energy += squared * load;
        i_dc_peak = std::max(i_dc_peak, std::abs(next[DC]));
        i_ac_peak = std::max(i_ac_peak, std::abs(next[AC]));
        current = next;
        unrefreshed += h.seconds;
    }
};
