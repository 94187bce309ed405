// A value that steps, or goes to its target in a straight line.
#pragma once

class Ramp {
  public:
    explicit Ramp(double value) : from(value), to(value) {}

    void aim(double target, double time, double seconds) { from = at(time), to = target, start = time, end = time + seconds; }
    bool is_over(double time) const { return time >= end; }
    double at(double time) const { return is_over(time) ? to : from + (to - from) * (time - start) / (end - start); }

  private:
    double from, to, start = 0, end = 0;
};
