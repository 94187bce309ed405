// `gateware/balancer.py` and the sums of `gateware/cell_scanner.py`, with the default calibration.
#pragma once
#include "common.hpp"

class ModelBalancer {
  public:
    std::array<int64_t, ARMS> totals{};

    explicit ModelBalancer(const Parameters& p)
        : cells(p.whole("cells")), filter_frac(p.whole("filter_frac")), filter_shift(p.whole("filter_shift")),
          slow_gain(1 << p.whole("slow_gain_shift")), slow_shift(p.whole("slow_shift")),
          gain_shift(p.whole("gain_shift")), error_limit(int64_t{1} << (p.whole("error_bits") - 1)),
          filtered(ARMS * cells), slow(filtered), sums(filtered), sums_before(filtered) {}

    void scan(const int16_t* codes, bool enabled, Clock now) {
        sums.swap(sums_before);
        scanned_at = now;
        for (int k = 0; k < ARMS; k++) {
            int64_t total = 0;
            for (int n = k * cells; n < (k + 1) * cells; n++) {
                int64_t error = saturated(totals[k] - codes[n] * cells, error_limit) * (1 << filter_frac);
                int64_t slow_change = (((filtered[n] * slow_gain - slow[n]) >> (slow_shift - 1)) + 1) >> 1;
                sums[n] = filtered[n] + slow[n];
                slow[n] = saturated(slow[n] + slow_change, error_limit << filter_frac);
                filtered[n] += (error - filtered[n]) >> filter_shift;
                total += codes[n];
            }
            totals[k] = total;
        }
        if (!enabled)
            for (auto* values : {&filtered, &slow, &sums}) std::fill(values->begin(), values->end(), 0);
    }

    int64_t trim(int arm, int cell, Clock read_at) const {
        const auto& seen = read_at >= scanned_at + FIRST_CELL_LATENCY + cell ? sums : sums_before;
        return saturated(seen[arm * cells + cell], error_limit << filter_frac) >> gain_shift;
    }

  private:
    static constexpr Clock FIRST_CELL_LATENCY = 9;  // from the strobe until a read sees cell 0's new trim
    const int cells, filter_frac, filter_shift, slow_gain, slow_shift, gain_shift;
    const int64_t error_limit;
    std::vector<int64_t> filtered, slow, sums, sums_before;
    Clock scanned_at = 0;

    static int64_t saturated(int64_t value, int64_t limit) { return std::clamp(value, -limit, limit - 1); }
};
