// The currents, edges and losses of every switch and capacitor of one bridge. `sim/stress.py` names the results.
//
// All conducting cells of an arm carry the same current. So a step costs the same for any N, and the cells get
// their shares only when a switch of their arm changes.
#pragma once
#include <optional>

#include "arm.hpp"
#include "device.hpp"
#include "meters.hpp"

class StressMeter {
  public:
    // Integrals over time, but for `peak`.
    struct Flow {
        double charge, square, peak;

        void add(const Flow& other, double sign = 1, double part = 1) {
            charge += sign * part * other.charge, square += part * other.square, peak = std::max(peak, other.peak);
        }
    };
    struct Switch {
        Flow flow;
        double hard_edges, soft_edges, conduction, switching;
    };
    struct Cell {
        Switch insert, bypass;
        Flow capacitor;
        double v_max = 0, v_min = INFINITY;
    };
    // Energies, but for the square of i_ac and the arms' own flows.
    struct Whole {
        double taken_in, cable, drops, leaks, nodes, i_ac_squared;
        std::array<Flow, ARMS> arms;
    };
    std::vector<Cell> cells;
    Whole whole{};

    StressMeter(const Parameters& p, const std::array<Arm, ARMS>& arms) : cells(ARMS * arms[0].size()), count(arms[0].size()) {
        if (p.has("drop.values")) device.emplace(p);
        for (int k = 0; k < ARMS; k++) share_out(k, arms[k]);
    }

    // A step of the arm `k`, before its cells take up the charge.
    void conduct(int k, const Arm& arm, double from, double to, double charge, double seconds) {
        if (pending[k].seconds > LONGEST_PENDING) share_out(k, arm);
        const Flow flow{charge, square_of_parabola(from, to, charge, seconds), std::max(std::abs(from), std::abs(to))};
        const double middle = 1.5 * charge / seconds - (from + to) / 4;
        auto lost = [&](const Lookup& drop, double sign) {
            auto watts = [&](double i) { return std::abs(i) * drop.at(0, sign * i); };
            return (watts(from) + 4 * watts(middle) + watts(to)) / 6 * seconds;  // Simpson's rule
        };
        Pending& own = pending[k];
        own.flow.add(flow), own.seconds += seconds;
        if (device) own.insert += lost(device->drop, -1), own.bypass += lost(device->drop, 1);

        const double sign = charge > 0 ? -1 : 1;  // of a current through the diode that it opens
        for_each_bit(arm.floating, [&](int n) {
            Cell& cell = cells[k * count + n];
            const double diode = arm.part_through_diode(n, charge);
            cell.capacitor.add({charge / 2, flow.square / 4, flow.peak / 2}, 1, 1 - diode);
            if (!diode) return;
            Switch& open = charge > 0 ? cell.insert : cell.bypass;
            open.flow.add(flow, sign, diode);
            if (device) open.conduction += diode * lost(device->diode_drop, sign);
            if (charge > 0) cell.capacitor.add(flow, 1, diode);
        });
    }

    // Before the arm's switches become these.
    void switch_to(int k, const Arm& arm, uint64_t insert, uint64_t bypass, double current) {
        const uint64_t inserts = insert ^ arm.insert, bypasses = (bypass & ~insert) ^ arm.bypassed();
        if (!(inserts | bypasses)) return;
        share_out(k, arm);
        for_each_bit(inserts | bypasses, [&](int n) {
            Cell& cell = cells[k * count + n];
            const double v = arm.voltage(n), node = arm.node_voltage(n, current);
            if (inserts >> n & 1)
                insert >> n & 1 ? close(cell.insert, cell.bypass, arm, v, v - node, -current) : open(cell.insert, v, -current);
            if (bypasses >> n & 1)
                bypass >> n & 1 ? close(cell.bypass, cell.insert, arm, v, node, current) : open(cell.bypass, v, current);
        });
    }

    // Hands what the arm has carried since the last call to the parts that carried it.
    void share_out(int k, const Arm& arm) {
        const Pending own = std::exchange(pending[k], {});
        whole.arms[k].add(own.flow);
        for (int n = 0; n < count; n++) {
            Cell& cell = cells[k * count + n];
            const double v = arm.voltage(n);
            cell.v_max = std::max(cell.v_max, v), cell.v_min = std::min(cell.v_min, v);
            whole.leaks += arm.leak(n) * v * v * own.seconds;
            if (arm.insert >> n & 1) cell.insert.flow.add(own.flow, -1), cell.insert.conduction += own.insert, cell.capacitor.add(own.flow);
            else if (!(arm.floating >> n & 1)) cell.bypass.flow.add(own.flow), cell.bypass.conduction += own.bypass;
        }
    }

  private:
    struct Pending {
        Flow flow;
        double seconds, insert, bypass;  // the last two are what a switch of that kind would have lost
    };
    static constexpr double SOFT = 0.1;              // of the cell's voltage, across a switch as it closes
    static constexpr double LONGEST_PENDING = 2e-5;  // seconds, for the cells' extremes while nothing switches
    const int count;
    std::optional<Device> device;
    std::array<Pending, ARMS> pending{};

    void open(Switch& own, double v, double current) const {
        (current > 0 ? own.hard_edges : own.soft_edges)++;
        if (device && current > 0) own.switching += device->turn_off.at(v, current);
    }

    // The other switch's diode recovers, if it was conducting.
    void close(Switch& own, Switch& other, const Arm& arm, double v, double across, double current) {
        const bool hard = across > SOFT * v;
        (hard ? own.hard_edges : own.soft_edges)++;
        const double node = arm.c_node * across * across / 2;
        const double edge = device && hard ? device->turn_on.at(across, std::max(current, 0.0)) : 0;
        own.switching += edge, whole.nodes += std::max(node - edge, 0.0);  // a datasheet's energy has the node's in it
        if (device && hard && current > 0) other.switching += device->turn_off.at(across, -current);
    }
};
