// The switched circuit: a source, four arms, and the three independent currents.
//
// Each current sees its own R and L, and is solved exactly for the arm voltages at the middle of a step.
#pragma once
#include "arm.hpp"
#include "meters.hpp"
#include "source.hpp"
#include "switch_delays.hpp"

class Plant {
  public:
    enum Mode { DC, AC, CIRCULATING, MODES };

    const int cells;
    Source source;
    std::array<double, MODES> current{};
    std::array<double, MODES> filtered{};  // behind the anti-alias filter, which needs every step
    double v_dc_filtered;
    std::vector<double> v_cell, v_cell_total;  // [arm * cells + cell], as of the last `refresh`
    std::vector<RowMeter> meters;
    CurrentProbe probe;
    double i_dc_peak = 0, i_ac_peak = 0, v_cell_max = 0, v_cell_min = INFINITY;
    bool shoot_through = false;

    explicit Plant(const Parameters& p)
        : cells(p.whole("cells")), source(p), v_dc_filtered(source.bus), v_cell(p.list("v_cell")),
          v_cell_total(v_cell.size()), ticks_per_clock(p.whole("ticks_per_clock")),
          tick(1 / p["f_clk"] / ticks_per_clock), r_arm(p["r_arm"]), rest_current(1e-7 * p["i_base"]),
          filter_time(p["filter_time"]), drop(cells * p["conduction_drop"]), delays(p, 1 / tick),
          has_delays(delays.any()), arms{Arm(p, 0), Arm(p, 1), Arm(p, 2), Arm(p, 3)}, fresh(v_cell.size()) {
        inductance = {p["l_dc"] + p["l_arm"], p["l_ac"] + p["l_arm"], p["l_arm"]};
        resistance = {p["r_dc"] + r_arm, 0, r_arm};
        // The fastest resonance is that of the current between the legs, with the cells or with their nodes.
        double c_cell = *std::min_element(p.list("c_cell").begin(), p.list("c_cell").end());
        double seconds = CELL_RADIANS * std::sqrt(2 * p["l_arm"] * c_cell / cells);
        longest = std::clamp<Tick>(Tick(std::min(seconds, source.longest_step(inductance[DC])) / tick), 1, 4096);
        for (int moving = 0; moving <= cells; moving++) {
            double ticks = moving ? NODE_RADIANS * std::sqrt(p["l_arm"] * p["c_node"] / moving) / tick : longest;
            longest_with_nodes.push_back(Tick(std::clamp<double>(ticks, 1, longest)));
        }
        set_load(p["r_ac"]);
        refresh();
    }

    void record_rows(Clock clocks, int64_t rows_per_cell_row) {
        RowMeter& meter = meters.emplace_back();
        meter.interval = clocks * ticks_per_clock, meter.due = now + meter.interval;
        meter.rows_per_cell_row = rows_per_cell_row;
    }

    void probe_i_dc(Clock clocks, int64_t parts) { probe.start(now, clocks * ticks_per_clock, parts, tick); }

    void set_load(double r_ac) {
        load = r_ac;
        resistance[AC] = r_ac + r_arm;
        steps.assign(longest + 1, {});
        for (Tick ticks = 1; ticks <= longest; ticks++) {
            Step& step = steps[ticks];
            step.seconds = ticks * tick;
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

    void set_gates(const Gates& gates) { has_delays ? delays.command(gates, now) : set_switches(gates); }

    void advance(Clock clocks) {
        for (const Tick end = now + clocks * ticks_per_clock; now < end;) {
            if (delays.next_change() <= now) set_switches(delays.switches(now));
            if (unrefreshed > LONGEST_UNREFRESHED) refresh();
            step(std::min({end - now, delays.next_change() - now, longest}));
        }
    }

    // Brings `v_cell` up to date, and applies the leakage since the last call.
    void refresh() {
        for (int k = 0; k < ARMS; k++) arms[k].refresh(unrefreshed, &fresh[k * cells]);
        for (size_t n = 0; n < fresh.size(); n++) {
            v_cell_total[n] += (fresh[n] + v_cell[n]) / 2 * unrefreshed;
            v_cell_max = std::max(v_cell_max, fresh[n]);
            v_cell_min = std::min(v_cell_min, fresh[n]);
        }
        v_cell.swap(fresh);
        unrefreshed = 0;
    }

  private:
    using PerArm = std::array<double, ARMS>;
    using PerMode = std::array<double, MODES>;
    struct Step {
        double seconds, filter_decay, filter_lag;
        PerMode decay, gain, charge_per_ampere, charge_per_volt;
    };
    static constexpr double SHARE[ARMS][MODES] = {{.5, .5, .5}, {.5, -.5, .5}, {.5, -.5, -.5}, {.5, .5, -.5}};
    static constexpr double CELL_RADIANS = 0.1, NODE_RADIANS = 0.5;  // of a resonance, in one step
    static constexpr double LONGEST_UNREFRESHED = 2e-6;              // seconds

    const Tick ticks_per_clock;
    const double tick, r_arm, rest_current, filter_time, drop;
    SwitchDelays delays;
    const bool has_delays;
    std::array<Arm, ARMS> arms;
    PerArm diode_voltage{};  // what an arm's diodes and conduction drop add, by the sign of its current
    PerMode inductance, resistance;
    std::vector<Step> steps;
    std::vector<Tick> longest_with_nodes;  // by how many of an arm's nodes move
    std::vector<double> fresh;
    Tick now = 0, longest;
    double load = 0, unrefreshed = 0;

    static double in_arm(int k, const PerMode& x) {
        return SHARE[k][DC] * x[DC] + SHARE[k][AC] * x[AC] + SHARE[k][CIRCULATING] * x[CIRCULATING];
    }

    void set_switches(const Gates& switches) {
        for (int k = 0; k < ARMS; k++) {
            shoot_through |= (switches.insert[k] & switches.bypass[k]) != 0;
            arms[k].set_switches(switches.insert[k], switches.bypass[k]);
        }
    }

    bool is_resting(double arm_current) const { return std::abs(arm_current) < 10 * rest_current; }

    // A step that follows the arm's moving nodes, and ends about when the first of them reaches its diode.
    Tick limit_for_nodes(const Arm& arm, double arm_current) const {
        if (is_resting(arm_current)) return longest_with_nodes[__builtin_popcountll(arm.floating)];
        auto [moving, charge] = arm.moving_nodes(arm_current);
        return Tick(std::min<double>(longest_with_nodes[moving], charge / std::abs(arm_current) / tick + 1));
    }

    // Takes one step of at most `ticks`. It ends early where an arm's voltage depends on its current's sign.
    void step(Tick ticks) {
        PerArm before;
        for (int k = 0; k < ARMS; k++) {
            before[k] = in_arm(k, current);
            if (arms[k].has_nodes()) ticks = std::min(ticks, limit_for_nodes(arms[k], before[k]));
        }
        for (;;) {
            const Step& h = steps[ticks];
            const double v_bus = source.middle(now * tick, h.seconds, current[DC]);
            PerMode drive{v_bus, 0, 0}, next;
            unsigned undecided = 0, flowing = 0;
            for (int k = 0; k < ARMS; k++) {
                const Arm& arm = arms[k];
                double half_charge = before[k] * h.seconds / 2;
                double v = arm.inserted + arm.inserted_elastance * half_charge;
                if (arm.has_nodes()) v += arm.nodes_after(half_charge);
                if (arm.floating || drop) {
                    bool resting = ticks == 1 || is_resting(before[k]);
                    (resting ? undecided : flowing) |= 1 << k;
                    double forward = arm.behind_diodes + arm.diodes_elastance * half_charge + drop;
                    v += diode_voltage[k] = resting ? blockable(k, diode_voltage[k]) : before[k] > 0 ? forward : -drop;
                }
                for (int m = 0; m < MODES; m++) drive[m] -= SHARE[k][m] * v;
            }
            for (int m = 0; m < MODES; m++) next[m] = h.decay[m] * current[m] + h.gain[m] * drive[m];
            if (undecided) settle_diodes(undecided, h, drive, next);

            Tick until_zero = ticks;
            for_each_bit(flowing, [&](int k) {
                double after = in_arm(k, next);
                if (after * before[k] < 0)
                    until_zero = std::min({until_zero, ticks - 1, Tick(ticks * before[k] / (before[k] - after))});
            });
            if (until_zero == ticks) return commit(ticks, v_bus, drive, next);
            ticks = std::max<Tick>(until_zero, 1);
        }
    }

    double blockable(int k, double volts) const {
        return std::max(-drop, std::min(volts, (arms[k].floating ? arms[k].behind_diodes : 0) + drop));
    }

    // Projected Gauss-Seidel: each arm's diodes block whatever voltage keeps its current at zero, if they can.
    void settle_diodes(unsigned undecided, const Step& h, PerMode& drive, PerMode& next) {
        double stiffness = 4 / (h.gain[DC] + h.gain[AC] + h.gain[CIRCULATING]), largest = INFINITY;
        for (int sweep = 0; sweep < 1000 && largest > rest_current * stiffness; sweep++) {
            largest = 0;
            for_each_bit(undecided, [&](int k) {
                double v = blockable(k, diode_voltage[k] + in_arm(k, next) * stiffness), change = v - diode_voltage[k];
                diode_voltage[k] = v;
                for (int m = 0; m < MODES; m++) {
                    drive[m] -= SHARE[k][m] * change;
                    next[m] -= SHARE[k][m] * change * h.gain[m];
                }
                largest = std::max(largest, std::abs(change));
            });
        }
    }

    double charge_over(const Step& h, int m, const PerMode& drive) const {
        return h.charge_per_ampere[m] * current[m] + h.charge_per_volt[m] * drive[m];
    }

    // Of the first `h` of the present step.
    Totals totals_over(const Step& h, double v_bus, const PerMode& drive) const {
        PerMode charge;
        for (int m = 0; m < MODES; m++) charge[m] = charge_over(h, m, drive);
        PerArm mean;
        for (int k = 0; k < ARMS; k++) {
            double q = in_arm(k, charge);
            mean[k] = arms[k].total + (q * arms[k].inserted_elastance + std::max(q, 0.0) * arms[k].diodes_elastance) / 2;
        }
        double i_ac = h.decay[AC] * current[AC] + h.gain[AC] * drive[AC];
        double stored = inductance[AC] * (i_ac * i_ac - current[AC] * current[AC]) / 2;
        double squared = (drive[AC] * charge[AC] - stored) / resistance[AC];
        return {charge[DC],
                charge[AC],
                charge[CIRCULATING],
                (mean[0] + mean[1] + mean[2] + mean[3]) / 4 * h.seconds,
                (mean[0] - mean[1] - mean[2] + mean[3]) / 4 * h.seconds,
                v_bus * h.seconds,
                squared,
                squared * load};
    }

    void read_meters(Tick until, double v_bus, const PerMode& drive) {
        while (probe.due <= until) {
            const Step* part = &steps[probe.due - now];
            probe.read(charge_over(part[-1], DC, drive), charge_over(part[0], DC, drive));
        }
        for (RowMeter& meter : meters) read_rows(meter, until, v_bus, drive);
    }

    void read_rows(RowMeter& meter, Tick until, double v_bus, const PerMode& drive) {
        while (meter.due <= until) {
            const Step& part = steps[meter.due - now];
            if (!meter.read(totals_over(part, v_bus, drive))) continue;
            for (int n = 0; n < ARMS * cells; n++) {
                double seconds = unrefreshed + part.seconds, v = arms[n / cells].voltage_after_leak(n % cells, seconds);
                meter.cell_rows.push_back(v_cell_total[n] + (v_cell[n] + v) / 2 * seconds);
            }
        }
    }

    void commit(Tick ticks, double v_bus, const PerMode& drive, const PerMode& next) {
        const Step& h = steps[ticks];
        const Totals totals = totals_over(h, v_bus, drive);
        read_meters(now + ticks, v_bus, drive);
        for (RowMeter& meter : meters) meter.running = meter.running.plus(totals);
        probe.add(current[DC], next[DC], totals.i_dc, h.seconds);

        for (int m = 0; m < MODES; m++)
            filtered[m] = next[m] + (filtered[m] - current[m]) * h.filter_decay - (next[m] - current[m]) * h.filter_lag;
        v_dc_filtered = v_bus + (v_dc_filtered - v_bus) * h.filter_decay;
        for (int k = 0; k < ARMS; k++) arms[k].conduct(in_arm(k, {totals.i_dc, totals.i_ac, totals.i_circ}));
        source.advance(now * tick, h.seconds, totals.i_dc);
        i_dc_peak = std::max(i_dc_peak, std::abs(next[DC]));
        i_ac_peak = std::max(i_ac_peak, std::abs(next[AC]));
        current = next;
        now += ticks, unrefreshed += h.seconds;
    }
};
