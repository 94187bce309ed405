// What a switch loses, from the tables of `controller_dsp/description/device.py`.
// A current is positive in the direction that the switch can block, and negative through its diode.
#pragma once
#include "common.hpp"

// Straight lines between points, and beyond the last ones. `values` is [row][column].
class Lookup {
  public:
    Lookup(const Parameters& p, const std::string& name)
        : rows(p.list(name + ".volts")), columns(p.list(name + ".amperes")), values(p.list(name + ".values")) {}

    double at(double volts, double amperes) const {
        const auto [row, down] = place(rows, volts);
        const auto [column, along] = place(columns, amperes);
        auto in_row = [&, column = column, along = along](size_t n) {
            const double* pair = &values[n * columns.size() + column];
            return pair[0] + (pair[1] - pair[0]) * along;
        };
        return std::max(in_row(row) + (in_row(row + 1) - in_row(row)) * down, 0.0);
    }

  private:
    const std::vector<double> rows, columns, values;

    static std::pair<size_t, double> place(const std::vector<double>& axis, double x) {
        const size_t n = std::upper_bound(axis.begin() + 1, axis.end() - 1, x) - axis.begin() - 1;
        return {n, (x - axis[n]) / (axis[n + 1] - axis[n])};
    }
};

struct Device {
    const Lookup drop, diode_drop;  // magnitudes, with the gate on and off
    const Lookup turn_on, turn_off;

    explicit Device(const Parameters& p)
        : drop(p, "drop"), diode_drop(p, "diode_drop"), turn_on(p, "turn_on"), turn_off(p, "turn_off") {}
};
