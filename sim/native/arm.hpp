// One arm's cells. Its inserted cells all gain the same charge, so only `refresh` costs O(N).
//
// A cell floats while both of its switches are off. Without capacitance at its switching node, its diodes then
// insert it only for a charging current. With it, the node moves at i / c_node until a diode clamps it.
#pragma once
#include "common.hpp"

class Arm {
  public:
    double inserted = 0, total = 0, inserted_elastance = 0;  // sums over cells
    double behind_diodes = 0, diodes_elastance = 0;          // likewise, over floating cells with no c_node
    uint64_t floating, insert = 0;
    const double c_node;

    Arm(const Parameters& p, int index) : floating(low_bits(p.whole("cells"))), c_node(p["c_node"]) {
        for (int count = p.whole("cells"), n = index * count; n < (index + 1) * count; n++) {
            double v = p.list("v_cell")[n], elastance = 1 / p.list("c_cell")[n];
            // At rest the cells of a leg share the bus's voltage.
            cells.push_back({v, elastance, elastance, p.list("leak_rate")[n], 0, 0, std::min(v, p["v_bus"] / 2 / count)});
            connect(cells.back(), v, false, true);
        }
    }

    bool has_nodes() const { return floating && c_node; }
    double voltage(int cell) const { return voltage(cells[cell]); }
    double voltage_after_leak(int cell, double seconds) const { return cells[cell].after_leak(voltage(cell), seconds); }

    int size() const { return int(cells.size()); }
    uint64_t bypassed() const { return ~(insert | floating) & low_bits(size()); }
    double leak(int cell) const { return cells[cell].leak_rate / cells[cell].sound_elastance; }

    // Across the bypass switch, as the next switch to close will find it.
    double node_voltage(int n, double current) const {
        if (!c_node) return current > 0 ? voltage(n) : 0;
        return floating >> n & 1 ? cells[n].node : insert >> n & 1 ? voltage(n) : 0;
    }

    // Of the charge `q` through a floating cell. The rest moves its node.
    double part_through_diode(int n, double q) const {
        if (!c_node || !q) return 1;
        const double part = 1 - (moved_node(cells[n], q) - cells[n].node) * c_node / q;
        return part < CLAMPED ? 0 : std::min(part, 1.0);
    }

    void set_switches(uint64_t next_insert, uint64_t next_bypass) {
        uint64_t next_floating = ~(next_insert | next_bypass) & low_bits(cells.size());
        for_each_bit((next_insert ^ insert) | (next_floating ^ floating), [&](int n) {
            Cell& cell = cells[n];
            double v = voltage(cell);
            count(cell, v, -1);
            if (c_node) {
                if (!(floating >> n & 1)) cell.node = insert >> n & 1 ? v : 0;
                // A switch that closes on a voltage takes the other switch's half of c_node with it.
                double jump = next_floating >> n & 1 ? 0 : next_insert >> n & 1 ? v - cell.node : cell.node;
                double sag = jump * c_node / 2 * cell.elastance;
                v -= sag, total -= sag;
            }
            connect(cell, v, next_insert >> n & 1, next_floating >> n & 1);
        });
        insert = next_insert, floating = next_floating;
    }

    // Call `refresh` first, so that the new leak does not act on the past.
    void set_leak(int n, double siemens) { cells[n].leak_rate = siemens * cells[n].sound_elastance; }

    // A shorted capacitor is empty, and no charge raises it.
    void set_short(int n, bool shorted) {
        Cell& cell = cells[n];
        const double before = voltage(cell), after = shorted ? 0 : before;
        count(cell, before, -1);
        cell.elastance = shorted ? 0 : cell.sound_elastance, cell.node = std::min(cell.node, after);
        total += after - before;
        connect(cell, after, insert >> n & 1, floating >> n & 1);
    }

    // The sum of the floating cells' nodes, once the charge `q` has passed.
    double nodes_after(double q) const {
        double sum = 0;
        for_each_bit(floating, [&](int n) { sum += moved_node(cells[n], q); });
        return sum;
    }

    // How many nodes a current of this sign moves, and the charge that takes the first of them to its diode.
    std::pair<int, double> moving_nodes(double direction) const {
        int moving = 0;
        double nearest = INFINITY;
        for_each_bit(floating, [&](int n) {
            double v = voltage(cells[n]), way = direction > 0 ? v - cells[n].node : cells[n].node;
            if (way > CLAMPED * v) moving++, nearest = std::min(nearest, way);
        });
        return {moving, nearest * c_node};
    }

    void conduct(double q) {
        double forward = std::max(q, 0.0);
        double inserted_rise = q * inserted_elastance, diodes_rise = forward * diodes_elastance;
        charge += q, forward_charge += forward;
        inserted += inserted_rise, behind_diodes += diodes_rise, total += inserted_rise + diodes_rise;
        if (has_nodes())
            for_each_bit(floating, [&](int n) {
                Cell& cell = cells[n];
                double moved = (moved_node(cell, q) - cell.node) * c_node;
                // Half of c_node lies across the insert switch, in series with the cell's capacitor.
                double rise = (moved / 2 + std::max(q - moved, 0.0)) * cell.elastance;
                cell.base += rise, total += rise;
                cell.node = moved_node(cell, q);
            });
    }

    // Applies `seconds` of leakage, and writes each cell's voltage.
    void refresh(double seconds, double* voltages) {
        // In locals, or each sum would go through memory after every store to a cell.
        const double q = std::exchange(charge, 0), forward = std::exchange(forward_charge, 0);
        double of_inserted = 0, of_diodes = 0, of_all = 0;
        for (Cell& cell : cells) {
            const double v = *voltages++ = cell.base = cell.after_leak(cell.voltage(q, forward), seconds);
            of_inserted += cell.inserted_gain > 0 ? v : 0;
            of_diodes += cell.diode_gain > 0 ? v : 0;
            of_all += v;
        }
        inserted = of_inserted, behind_diodes = of_diodes, total = of_all;
    }

  private:
    struct Cell {
        double base, elastance, sound_elastance, leak_rate, inserted_gain, diode_gain, node;

        double voltage(double charge, double forward_charge) const { return base + inserted_gain * charge + diode_gain * forward_charge; }
        // The bypass diode keeps a capacitor from reversing.
        double after_leak(double v, double seconds) const { return std::max(v * (1 - leak_rate * seconds), 0.0); }
    };
    static constexpr double CLAMPED = 1e-6;  // of the cell's voltage
    std::vector<Cell> cells;
    double charge = 0, forward_charge = 0;  // since the last `refresh`

    double voltage(const Cell& cell) const { return cell.voltage(charge, forward_charge); }
    double moved_node(const Cell& cell, double q) const {
        return std::max(0.0, std::min(cell.node + q / c_node, voltage(cell)));
    }

    void connect(Cell& cell, double v, bool is_inserted, bool is_floating) {
        cell.inserted_gain = is_inserted * cell.elastance;
        cell.diode_gain = (is_floating && !c_node) * cell.elastance;
        cell.base += v - voltage(cell);
        count(cell, v, +1);
    }

    void count(const Cell& cell, double v, int sign) {
        if (cell.inserted_gain > 0) inserted += sign * v, inserted_elastance += sign * cell.elastance;
        if (cell.diode_gain > 0) behind_diodes += sign * v, diodes_elastance += sign * cell.elastance;
    }
};
