// `gateware/measurement/balancer.py` and the sums of `cell_scanner.py`, with the default calibration.
#pragma once
#include <numeric>

#include "model_timebase.hpp"

class ModelBalancer {
  public:
    struct Mode {
        bool enable, carrying, circulating, discharging, negative;
    };
    // Each cell is a bit; with no pair, neither is set.
    struct Pair {
        int arm;
        uint64_t gainer, loser;
        Clock shown;
    };
    std::array<int64_t, ARMS> totals{};

    explicit ModelBalancer(const Parameters& p)
        : latency(p.whole("trim_latency")), arms_per_scanner(p.whole("arms_per_scanner")), cells(p.whole("cells")),
          filter_frac(p.whole("filter_frac")), filter_shift(p.whole("filter_shift")),
          slow_gain(1 << p.whole("slow_gain_shift")), slow_shift(p.whole("slow_shift")),
          gain_shift(p.whole("gain_shift")), error_limit(int64_t{1} << (p.whole("error_bits") - 1)),
          band(p.whole("band") << filter_frac), band_gain_shift(p.whole("band_gain_shift")),
          stray_shift(p.whole("stray_shift")), longest_hold((int64_t{1} << (filter_shift + p.whole("hold_shift"))) - 1),
          pair_latency(p.whole("pair_latency")), rank_shift(p.whole("rank_shift")), large_trim_shift(p.whole("large_trim_shift")),
          levels_arms(p["levels_arms"]),
          filtered(ARMS * cells), slow(filtered), sums(filtered), sums_before(filtered) {}

    bool strayed() const { return hold; }

    Pair scan(const int16_t* codes, const Mode& mode, Clock now) {
        const bool acts = mode.enable && (mode.circulating ? levels_arms : mode.carrying);
        const bool reversed = mode.discharging != (mode.circulating && turn / 2);
        const bool loaded = mode.carrying && !mode.circulating, against_all = levels_arms && !loaded;
        const int64_t total = against_all ? (totals[0] + totals[1] + totals[2] + totals[3]) >> 2 : totals[turn];
        const bool resting = (turn == 1 || turn == 2) != mode.negative;
        Pair pair = extremes(loaded, mode.circulating ? reversed : mode.discharging != resting, now);
        bool needed = false;
        hold -= hold && !turn;
        sums_before = sums;
        scanned_at = now;
        for (int n = turn * cells; n < (turn + 1) * cells; n++) {
            int64_t error = saturated(total - codes[n] * cells, error_limit) * (1 << filter_frac);
            const bool far = (filtered[n] ^ -(filtered[n] < 0)) >> stray_shift >= band;
            if (far) hold = longest_hold;
            int64_t inside = std::clamp(filtered[n], -band, band);
            int64_t drive = filtered[n] - inside + (inside >> band_gain_shift);
            int64_t slow_change = (((drive * slow_gain - slow[n]) >> (slow_shift - 1)) + 1) >> 1;
            sums[n] = reversed ? ~(drive + slow[n]) : drive + slow[n];
            const bool large = (sums[n] ^ -(sums[n] < 0)) >> gain_shift >= PHASE_ONE / 2 >> large_trim_shift;
            needed |= far && mode.enable && (error < 0) == (filtered[n] < 0) && (!loaded || large);
            slow[n] = saturated(slow[n] + slow_change, error_limit << filter_frac);
            filtered[n] += (error - filtered[n]) >> filter_shift;
            if (!acts) slow[n] = sums[n] = 0;
            if (!mode.enable) filtered[n] = hold = 0;
        }
        turn = (turn + 1) % ARMS;
        for (int k = 0; k < ARMS; k++) totals[k] = std::accumulate(codes + k * cells, codes + (k + 1) * cells, 0);
        if (!needed) pair.gainer = pair.loser = 0;
        return pair;
    }

    int64_t trim(int arm, int cell, Clock read_at) const {
        const auto& seen = read_at >= scanned_at + latency + arm % arms_per_scanner * cells + cell ? sums : sums_before;
        return saturated(seen[arm * cells + cell] >> gain_shift, PHASE_ONE / 2);
    }

  private:
    const int latency, arms_per_scanner, cells, filter_frac, filter_shift, slow_gain, slow_shift, gain_shift;
    const int64_t error_limit, band, band_gain_shift, stray_shift, longest_hold;
    const int pair_latency, rank_shift, large_trim_shift;
    const bool levels_arms;
    std::vector<int64_t> filtered, slow, sums, sums_before;
    Clock scanned_at = 0;
    int64_t hold = 0;
    int turn = 0;

    Pair extremes(bool loaded, bool discharging, Clock now) const {
        const auto first = filtered.begin() + turn * cells, last = first + cells;
        Pair pair{turn, 0, 0, now + pair_latency + (turn % arms_per_scanner + 1) * cells - 1};
        auto less = [&](int64_t a, int64_t b) { return a >> rank_shift < b >> rank_shift; };
        const auto most = std::max_element(first, last, less), least = std::min_element(first, last, less);
        if (loaded && !less(~*least, *most)) return pair;
        pair.gainer = uint64_t{1} << (most - first), pair.loser = uint64_t{1} << (least - first);
        if (discharging) std::swap(pair.gainer, pair.loser);
        return pair;
    }

    static int64_t saturated(int64_t value, int64_t limit) { return std::clamp(value, -limit, limit - 1); }
};
