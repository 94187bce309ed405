// What the plant records. A reading may fall inside a step, so recording never changes the solution.
#pragma once
#include "common.hpp"

// The integral of its square, for the parabola with these ends and this integral.
inline double square_of_parabola(double from, double to, double integral, double seconds) {
    double mean = integral / seconds, bow = mean - (from + to) / 2;
    return (mean * mean + (to - from) * (to - from) / 12 + bow * bow / 5) * seconds;
}

// Integrals over time.
struct Totals {
    double i_dc, i_ac, i_circ, v_sigma, v_delta, v_dc, i_ac_squared, load_energy;

    Totals plus(const Totals& x, double sign = 1) const {
        return {i_dc + sign * x.i_dc,
                i_ac + sign * x.i_ac,
                i_circ + sign * x.i_circ,
                v_sigma + sign * x.v_sigma,
                v_delta + sign * x.v_delta,
                v_dc + sign * x.v_dc,
                i_ac_squared + sign * x.i_ac_squared,
                load_energy + sign * x.load_energy};
    }
};

// The totals of each interval, and after every few of those the integral of each cell's voltage so far.
struct RowMeter {
    Tick due = NEVER, interval = 0, last = NEVER;
    int64_t rows_per_cell_row = 1, rows_done = 0;
    Totals running{};  // from the last row to the start of the present step
    std::vector<Totals> rows;
    std::vector<double> cell_rows;

    // `part` is of the present step, up to `due`. Returns whether the cells are due too.
    bool read(const Totals& part) {
        rows.push_back(running.plus(part));
        running = Totals{}.plus(part, -1);
        due = due < last ? due + interval : NEVER;
        return ++rows_done % rows_per_cell_row == 0;
    }
};

// i_dc over one window: its means over equal parts, and its exact mean square.
// A part may end between two ticks. Rounded to ticks, the parts would weigh the switching ripple unevenly.
class CurrentProbe {
  public:
    Tick due = NEVER;  // the first tick at or after the end of the present part
    std::vector<double> means;

    void start(Tick now, Tick ticks, int64_t count, double seconds_per_tick) {
        began = now, length = ticks, parts = count, tick = seconds_per_tick;
        charge = squared = 0;
        means.clear();
        schedule();
    }

    // The charges of the present step, up to the tick before `due` and up to `due`.
    void read(double before, double after) {
        double part = after - (after - before) * overshoot;
        means.push_back((charge + part) * parts / (length * tick));
        charge = -part;
        schedule();
    }

    // A whole step, over which the current is the parabola with these ends and this charge.
    void add(double from, double to, double step_charge, double seconds) {
        charge += step_charge, squared += square_of_parabola(from, to, step_charge, seconds);
    }

    double mean_square() const { return squared / (length * tick); }

  private:
    Tick began = 0, length = 1;
    int64_t parts = 0;
    double tick = 1, charge = 0, squared = 0, overshoot = 0;

    void schedule() {
        int64_t next = means.size() + 1;
        double end = next == parts ? length : double(length) * next / parts;
        due = next > parts ? NEVER : began + Tick(std::ceil(end));
        overshoot = std::ceil(end) - end;
    }
};
