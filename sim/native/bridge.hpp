// One converter of the plant: a source, four arms, their three independent currents, and what is recorded of them.
#pragma once
#include "arm.hpp"
#include "loops.hpp"
#include "meters.hpp"
#include "ramp.hpp"
#include "source.hpp"
#include "stress.hpp"
#include "switch_delays.hpp"

class Bridge {
  public:
    enum Mode { DC, AC, CIRCULATING, MODES };
    using PerMode = std::array<double, MODES>;

    const int cells;
    Source source;
    PerMode current{};
    PerMode filtered{};  // behind the anti-alias filter, which needs every step
    double v_dc_filtered;
    std::vector<double> v_cell, v_cell_total;  // [arm * cells + cell], as of the last `refresh`
    std::vector<RowMeter> meters;
    CurrentProbe probe;
    std::optional<StressMeter> stress;
    double i_dc_peak = 0, i_ac_peak = 0, v_cell_max = 0, v_cell_min = INFINITY;
    bool shoot_through = false;

    Bridge(const Parameters& p, double tick)
        : cells(p.whole("cells")), source(p), v_dc_filtered(source.bus), v_cell(p.list("v_cell")),
          v_cell_total(v_cell.size()), tick(tick), r_arm(p["r_arm"]), r_dc(p["r_dc"]), rest_current(1e-7 * p["i_base"]),
          filter_time(p["filter_time"]), drop(cells * p["conduction_drop"]), delays(p, 1 / tick),
          has_delays(delays.any() || p["linked"]), arms{Arm(p, 0), Arm(p, 1), Arm(p, 2), Arm(p, 3)}, fresh(v_cell.size()),
          load_ramp(p["r_ac"]) {
        inductance = {p["l_dc"] + p["l_arm"], p["l_ac"] + p["l_arm"], p["l_arm"]};
        resistance = {r_dc + r_arm, p["r_ac"] + r_arm, r_arm}, load = p["r_ac"];
        // The fastest resonance is that of the current between the legs, with the cells or with their nodes.
        double c_cell = *std::min_element(p.list("c_cell").begin(), p.list("c_cell").end());
        double seconds = CELL_RADIANS * std::sqrt(2 * p["l_arm"] * c_cell / cells);
        longest = std::clamp<Tick>(Tick(std::min(seconds, source.longest_step(inductance[DC])) / tick), 1, 4096);
        for (int moving = 0; moving <= cells; moving++) {
            double ticks = moving ? NODE_RADIANS * std::sqrt(p["l_arm"] * p["c_node"] / moving) / tick : longest;
            longest_with_nodes.push_back(Tick(std::clamp<double>(ticks, 1, longest)));
        }
        steps.assign(longest + 1, {});
        for (Mode mode : {DC, AC, CIRCULATING}) tabulate(mode);
        refresh();
    }

    // Each value needs new tables, so a ramp is a staircase.
    void set_load(double r_ac, Tick now, double seconds) {
        load_ramp.aim(r_ac, now * tick, seconds);
        load_stair = std::max<Tick>(Tick(std::ceil(seconds / tick / LOAD_STAIRS)), 1);
        follow_load(now);
    }

    // What the contactors put in series with the cable.
    void set_series(double ohms) { resistance[DC] = r_dc + r_arm + ohms, tabulate(DC); }

    // These count a side's cells arm by arm.
    void set_leak(int n, double siemens) { refresh(), arms[n / cells].set_leak(n % cells, siemens); }
    void set_cell_short(int n, bool shorted) { refresh(), arms[n / cells].set_short(n % cells, shorted), refresh(); }

    // An open switch never conducts. Its diode still does.
    void set_open(int n, bool bypass, bool is_open) {
        uint64_t &mask = (bypass ? open.bypass : open.insert)[n / cells], bit = uint64_t{1} << n % cells;
        mask = is_open ? mask | bit : mask & ~bit;
        set_switches(driven);
    }

    void meter_stress(const Parameters& device) { stress.emplace(device, arms); }
    const StressMeter& stress_so_far() {
        for (int k = 0; k < ARMS; k++) stress->share_out(k, arms[k]);
        return *stress;
    }

    // Brings `v_cell` up to date, and applies the leakage since the last call.
    void refresh() {
        for (int k = 0; k < ARMS; k++) arms[k].refresh(unrefreshed, &fresh[k * cells]);
        // In locals, or each would go through memory after every store to a cell's total.
        const double seconds = unrefreshed;
        double highest = v_cell_max, lowest = v_cell_min;
        for (size_t n = 0; n < fresh.size(); n++) v_cell_total[n] += (fresh[n] + v_cell[n]) / 2 * seconds;
        for (double v : fresh) highest = v > highest ? v : highest, lowest = v < lowest ? v : lowest;
        v_cell_max = highest, v_cell_min = lowest;
        v_cell.swap(fresh);
        unrefreshed = 0;
    }

  private:
    friend class Plant;
    using PerArm = std::array<double, ARMS>;
    struct Step {
        double seconds, filter_decay, filter_lag;
        std::array<Response, MODES> own;
        Response coupled;  // of the AC current, from the other bridge's
    };
    // The step that is being tried.
    struct Trial {
        double v_bus;
        PerArm before;
        PerMode drive, next;
        unsigned undecided, flowing;  // arms whose diodes may block, and those whose current may reach zero
        double other_current = 0, other_drive = 0;
    };
    static constexpr double SHARE[ARMS][MODES] = {{.5, .5, .5}, {.5, -.5, .5}, {.5, -.5, -.5}, {.5, .5, -.5}};
    static constexpr double CELL_RADIANS = 0.1, NODE_RADIANS = 0.5;  // of a resonance, in one step
    static constexpr double LONGEST_UNREFRESHED = 2e-6;              // seconds
    static constexpr int LOAD_STAIRS = 256;

    const double tick, r_arm, r_dc, rest_current, filter_time, drop;
    SwitchDelays delays;
    const bool has_delays;
    std::array<Arm, ARMS> arms;
    PerArm diode_voltage{};  // what an arm's diodes and conduction drop add, by the sign of its current
    PerMode inductance, resistance;
    std::vector<Step> steps;
    std::vector<Tick> longest_with_nodes;  // by how many of an arm's nodes move
    std::vector<double> fresh;
    Ramp load_ramp;
    Gates driven, open;
    Trial trial;
    Tick longest, load_stair = 1, load_due = NEVER;
    double load, unrefreshed = 0;

    static double in_arm(int k, const PerMode& x) {
        return SHARE[k][DC] * x[DC] + SHARE[k][AC] * x[AC] + SHARE[k][CIRCULATING] * x[CIRCULATING];
    }

    void tabulate(Mode mode) {
        for (Tick ticks = 1; ticks <= longest; ticks++) {
            Step& step = steps[ticks];
            step.seconds = ticks * tick;
            step.own[mode] = Response(step.seconds, resistance[mode], inductance[mode]);
            step.filter_decay = std::exp(-step.seconds / filter_time);
            step.filter_lag = (1 - step.filter_decay) * filter_time / step.seconds;
        }
    }

    void follow_load(Tick now) {
        load = load_ramp.at((now + load_stair / 2.0) * tick), resistance[AC] = load + r_arm;
        load_due = load_ramp.is_over(now * tick) ? NEVER : now + load_stair;
        tabulate(AC);
    }

    void set_gates(const Gates& gates, Tick now) { has_delays ? delays.command(gates, now) : set_switches(gates); }

    void set_switches(const Gates& switches) {
        driven = switches;
        for (int k = 0; k < ARMS; k++) {
            const uint64_t insert = switches.insert[k] & ~open.insert[k], bypass = switches.bypass[k] & ~open.bypass[k];
            shoot_through |= (insert & bypass) != 0;
            if (stress) stress->switch_to(k, arms[k], insert, bypass, in_arm(k, current));
            arms[k].set_switches(insert, bypass);
        }
    }

    bool is_resting(double arm_current) const { return std::abs(arm_current) < 10 * rest_current; }

    // A step that follows the arm's moving nodes, and ends about when the first of them reaches its diode.
    Tick limit_for_nodes(const Arm& arm, double arm_current) const {
        if (is_resting(arm_current)) return longest_with_nodes[__builtin_popcountll(arm.floating)];
        auto [moving, charge] = arm.moving_nodes(arm_current);
        return Tick(std::min<double>(longest_with_nodes[moving], charge / std::abs(arm_current) / tick + 1));
    }

    // Does what is due at `now`, and returns the longest step that may follow.
    Tick prepare(Tick now) {
        if (delays.next_change() <= now) set_switches(delays.switches(now));
        if (unrefreshed > LONGEST_UNREFRESHED) refresh();
        if (load_due <= now) follow_load(now);
        Tick ticks = std::min(std::min(delays.next_change(), load_due) - now, longest);
        for (int k = 0; k < ARMS; k++) {
            trial.before[k] = in_arm(k, current);
            if (arms[k].has_nodes()) ticks = std::min(ticks, limit_for_nodes(arms[k], trial.before[k]));
        }
        return ticks;
    }

    // Solves for the arm voltages at the middle of the step.
    void attempt(Tick now, Tick ticks) {
        const Step& h = steps[ticks];
        trial.v_bus = source.middle(now * tick, h.seconds, current[DC]);
        PerMode drive{trial.v_bus, 0, 0};
        unsigned undecided = 0, flowing = 0;
        for (int k = 0; k < ARMS; k++) {
            const Arm& arm = arms[k];
            const double before = trial.before[k], half_charge = before * h.seconds / 2;
            double v = arm.inserted + arm.inserted_elastance * half_charge;
            if (arm.has_nodes()) v += arm.nodes_after(half_charge);
            if (arm.floating || drop) {
                bool resting = ticks == 1 || is_resting(before);
                (resting ? undecided : flowing) |= 1 << k;
                double forward = arm.behind_diodes + arm.diodes_elastance * half_charge + drop;
                v += diode_voltage[k] = resting ? blockable(k, diode_voltage[k]) : before > 0 ? forward : -drop;
            }
            for (int m = 0; m < MODES; m++) drive[m] -= SHARE[k][m] * v;
        }
        for (int m = 0; m < MODES; m++) trial.next[m] = h.own[m].current(current[m], drive[m]);
        trial.drive = drive, trial.undecided = undecided, trial.flowing = flowing;
    }

    // Takes up a change of the other bridge's AC current or drive.
    void couple(Tick ticks, double more_current, double more_drive) {
        trial.next[AC] += steps[ticks].coupled.current(more_current, more_drive);
    }

    double blockable(int k, double volts) const {
        return std::max(-drop, std::min(volts, (arms[k].floating ? arms[k].behind_diodes : 0) + drop));
    }

    // One sweep of projected Gauss-Seidel: each arm's diodes block whatever voltage keeps its current at zero, if
    // they can. Returns whether any had to move.
    bool settle_diodes(Tick ticks) {
        const auto& h = steps[ticks].own;
        double stiffness = 4 / (h[DC].gain + h[AC].gain + h[CIRCULATING].gain), largest = 0;
        for_each_bit(trial.undecided, [&](int k) {
            double v = blockable(k, diode_voltage[k] + in_arm(k, trial.next) * stiffness), change = v - diode_voltage[k];
            diode_voltage[k] = v;
            for (int m = 0; m < MODES; m++) {
                trial.drive[m] -= SHARE[k][m] * change;
                trial.next[m] -= SHARE[k][m] * change * h[m].gain;
            }
            largest = std::max(largest, std::abs(change));
        });
        return largest > rest_current * stiffness;
    }

    bool all_undecided() const { return trial.undecided == low_bits(ARMS); }

    // The part of a change of the AC drive that the four arms' diodes can make together.
    double possible_part(double volts) const {
        double part = 1;
        for (int k = 0; k < ARMS && volts; k++) {
            const double wanted = -SHARE[k][AC] * volts;
            part = std::min(part, (blockable(k, diode_voltage[k] + wanted) - diode_voltage[k]) / wanted);
        }
        return part;
    }

    void add_ac_drive(Tick ticks, double volts) {
        for (int k = 0; k < ARMS; k++) diode_voltage[k] -= SHARE[k][AC] * volts;
        trial.drive[AC] += volts, trial.next[AC] += steps[ticks].own[AC].gain * volts;
    }

    // The step must end early where an arm's voltage depends on the sign of a current that passes zero.
    Tick until_zero(Tick ticks) const {
        Tick until = ticks;
        for_each_bit(trial.flowing, [&](int k) {
            double before = trial.before[k], after = in_arm(k, trial.next);
            if (after * before < 0) until = std::min({until, ticks - 1, Tick(ticks * before / (before - after))});
        });
        return until;
    }

    double charge_over(const Step& h, int m) const { return h.own[m].charge(current[m], trial.drive[m]); }

    // Of the first `h` of the present step.
    template <bool COUPLED>
    Totals totals_over(const Step& h) const {
        PerMode charge;
        for (int m = 0; m < MODES; m++) charge[m] = charge_over(h, m);
        double i_ac = h.own[AC].current(current[AC], trial.drive[AC]), squared, energy;
        if (COUPLED) {
            charge[AC] += h.coupled.charge(trial.other_current, trial.other_drive);
            i_ac += h.coupled.current(trial.other_current, trial.other_drive);
            squared = square_of_parabola(current[AC], i_ac, charge[AC], h.seconds);
            energy = source.energy_taken(trial.v_bus, h.seconds, charge[DC]);
        } else {
            double stored = inductance[AC] * (i_ac * i_ac - current[AC] * current[AC]) / 2;
            squared = (trial.drive[AC] * charge[AC] - stored) / resistance[AC], energy = squared * load;
        }
        PerArm mean;
        for (int k = 0; k < ARMS; k++) {
            double q = in_arm(k, charge);
            mean[k] = arms[k].total + (q * arms[k].inserted_elastance + std::max(q, 0.0) * arms[k].diodes_elastance) / 2;
        }
        return {charge[DC],
                charge[AC],
                charge[CIRCULATING],
                (mean[0] + mean[1] + mean[2] + mean[3]) / 4 * h.seconds,
                (mean[0] - mean[1] - mean[2] + mean[3]) / 4 * h.seconds,
                trial.v_bus * h.seconds,
                squared,
                energy};
    }

    template <bool COUPLED>
    void read_rows(RowMeter& meter, Tick now, Tick until) {
        while (meter.due <= until) {
            const Step& part = steps[meter.due - now];
            if (!meter.read(totals_over<COUPLED>(part))) continue;
            for (int n = 0; n < ARMS * cells; n++) {
                double seconds = unrefreshed + part.seconds, v = arms[n / cells].voltage_after_leak(n % cells, seconds);
                meter.cell_rows.push_back(v_cell_total[n] + (v_cell[n] + v) / 2 * seconds);
            }
        }
    }

    void add_stress(const Totals& totals, double seconds) {
        StressMeter::Whole& whole = stress->whole;
        for (int k = 0; k < ARMS; k++) {
            const double charge = in_arm(k, {totals.i_dc, totals.i_ac, totals.i_circ});
            stress->conduct(k, arms[k], trial.before[k], in_arm(k, trial.next), charge, seconds);
            whole.drops += drop * std::abs(charge);
        }
        whole.taken_in += trial.v_bus * totals.i_dc, whole.i_ac_squared += totals.i_ac_squared;
        // Behind an open contactor the current dies at once, which no parabola follows.
        const double stored = inductance[DC] * (trial.next[DC] * trial.next[DC] - current[DC] * current[DC]) / 2;
        whole.cable += (trial.drive[DC] * totals.i_dc - stored) * (1 - r_arm / resistance[DC]);
    }

    template <bool COUPLED>
    void commit(Tick now, Tick ticks) {
        const Step& h = steps[ticks];
        const PerMode& next = trial.next;
        const Totals totals = totals_over<COUPLED>(h);
        while (probe.due <= now + ticks) {
            const Step* part = &steps[probe.due - now];
            probe.read(charge_over(part[-1], DC), charge_over(part[0], DC));
        }
        for (RowMeter& meter : meters) read_rows<COUPLED>(meter, now, now + ticks), meter.running = meter.running.plus(totals);
        if (stress) add_stress(totals, h.seconds);
        probe.add(current[DC], next[DC], totals.i_dc, h.seconds);
        for (int m = 0; m < MODES; m++)
            filtered[m] = next[m] + (filtered[m] - current[m]) * h.filter_decay - (next[m] - current[m]) * h.filter_lag;
        v_dc_filtered = trial.v_bus + (v_dc_filtered - trial.v_bus) * h.filter_decay;
        for (int k = 0; k < ARMS; k++) arms[k].conduct(in_arm(k, {totals.i_dc, totals.i_ac, totals.i_circ}));
        source.advance(now * tick, h.seconds, totals.i_dc);
        i_dc_peak = std::max(i_dc_peak, std::abs(next[DC]));
        i_ac_peak = std::max(i_ac_peak, std::abs(next[AC]));
        current = next;
        unrefreshed += h.seconds;
    }
};
