// `gateware/balancer.py` and the sums of `gateware/cell_scanner.py`, with the default calibration.
#pragma once
#include "common.hpp"

class ModelBalancer {
  public:
    std::array<int64_t, ARMS> totals{};

    explicit ModelBalancer(const Parameters& p)
        : cells(p.whole("cells")), filter_frac(p.whole("filter_frac")), filter_shift(p.whole("filter_shift")),
          gain_shift(p.whole("gain_shift")), error_limit(int64_t{1} << (p.whole("error_bits") - 1)),
          filtered(ARMS * cells), before(filtered) {}

    void scan(const int16_t* codes, bool enabled, Clock now) {
        filtered.swap(before);
        scanned_at = now;
        for (int k = 0; k < ARMS; k++) {
            int64_t total = 0;
            for (int n = k * cells; n < (k + 1) * cells; n++) {
                int64_t error = std::clamp<int64_t>(totals[k] - codes[n] * cells, -error_limit, error_limit - 1);
                filtered[n] = enabled ? before[n] + ((error * (1 << filter_frac) - before[n]) >> filter_shift) : 0;
                total += codes[n];
            }
            totals[k] = total;
        }
    }

    int64_t trim(int arm, int cell, Clock read_at) const {
        return (read_at >= scanned_at + FIRST_CELL_LATENCY + cell ? filtered : before)[arm * cells + cell] >> gain_shift;
    }

  private:
    static constexpr Clock FIRST_CELL_LATENCY = 9;  // from the strobe until a read sees cell 0's new value
    const int cells, filter_frac, filter_shift, gain_shift;
    const int64_t error_limit;
    std::vector<int64_t> filtered, before;
    Clock scanned_at = 0;
};
