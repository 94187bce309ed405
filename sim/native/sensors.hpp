// From the plant's true values to ADC codes: anti-alias filter, gain and offset errors, noise, quantisation and clipping.
#pragma once
#include "bridge.hpp"

// Unit normal noise, as the sum of two draws from a table of quantiles. It reaches 5.2 standard deviations.
class Noise {
  public:
    explicit Noise(uint64_t seed) : state(seed * 0xD1342543DE82EF95) {
        double x = 0, power = 0;
        for (int n = SIZE / 2; n < SIZE; n++) {
            for (int newton = 0; newton < 6; newton++)
                x -= (std::erfc(-x / std::sqrt(2.0)) / 2 - (n + 0.5) / SIZE) * std::sqrt(2 * PI) * std::exp(x * x / 2);
            table[n] = x, table[SIZE - 1 - n] = -x;
            power += 2 * x * x / SIZE;
        }
        for (float& value : table) value /= std::sqrt(2 * power);
    }

    void fill(float* first, float* last) {
        uint64_t next = state;
        for (; first != last; first++) {
            uint64_t z = next += 0x9E3779B97F4A7C15;  // SplitMix64 (Steele, Lea and Flood)
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
            z = (z ^ z >> 27) * 0x94D049BB133111EB;
            *first = table[z >> 52] + table[z >> 40 & (SIZE - 1)];
        }
        state = next;
    }

  private:
    static constexpr int SIZE = 4096;
    uint64_t state;
    std::array<float, SIZE> table;
};

class Sensors {
  public:
    enum Health { HEALTHY, STUCK, RAILED };
    std::vector<int16_t> codes;  // left-aligned
    std::vector<double> scales;  // of the signal alone: a dead sensor keeps its offset and its noise

    Sensors(const Parameters& p, const Bridge& plant)
        : codes(FAST_CHANNELS + ARMS * plant.cells), scales(codes.size(), 1),
          noise(p.whole("seed")),
          full_scale(1 << (p.whole("bits") - 1)), spare_bits(16 - p.whole("bits")), sigma(p["noise"] * full_scale),
          filter_clocks(p["filter_time"] * p["f_clk"]), v_cell_before(plant.v_cell),
          filtered(codes.size()), exact(codes.size()), draws(codes.size()), last_samples(codes.size()),
          wired(p["linked"] ? FAST_CHANNELS : codes.size()) {
        std::copy(plant.v_cell.begin(), plant.v_cell.end(), filtered.begin() + FAST_CHANNELS);
        for (size_t n = 0; n < codes.size(); n++) {
            counts_per_unit.push_back(full_scale / p.list("ranges")[n] * p.list("sensor_gains")[n]);
            offsets.push_back(full_scale * p.list("sensor_offsets")[n]);
        }
    }

    void set_health(int channel, Health state) {
        if (state == HEALTHY) unhealthy.erase(channel);
        else unhealthy[channel] = state;
    }

    // The channel's next sample reads this part of its range, whatever the true value is.
    void falsify(int channel, double part_of_range) { wrong.emplace_back(channel, part_of_range); }

    // The channel's offset moves by this part of its range, from `time` on and over `seconds`.
    void drift(int channel, double part_of_range, double time, double seconds) {
        drifts.try_emplace(channel, 0).first->second.aim(part_of_range * full_scale, time, seconds);
    }

    // Converts every channel of the core's own ADC at once. The plant must be at `now`.
    void sample(Bridge& plant, Clock now, double time) { convert(0, wired, plant, now, time); }

    // The same for the channels from `first` to before `last`.
    void convert(size_t first, size_t last, Bridge& plant, Clock now, double time) {
        auto among = [&](size_t channel) { return channel >= first && channel < last; };
        auto drop_those_among = [&](auto& list) {
            list.erase(std::remove_if(list.begin(), list.end(), [&](auto& item) { return among(item.first); }), list.end());
        };
        plant.refresh();
        // A stuck channel converts nothing, and would keep a wrong sample for ever.
        for (auto undone = replaced.rbegin(); undone != replaced.rend(); undone++)
            if (among(undone->first)) codes[undone->first] = undone->second;
        drop_those_among(replaced);
        // A cell's voltage is smooth, so its filter takes it as a straight line from one sample to the next.
        const auto [decay, lag] = filter_over(std::max<Clock>(now - std::exchange(last_samples[first], now), 1));
        filtered[0] = plant.v_dc_filtered, filtered[1] = plant.filtered[Bridge::DC], filtered[2] = plant.filtered[Bridge::AC];
        for (size_t n = std::max<size_t>(first, FAST_CHANNELS) - FAST_CHANNELS; n + FAST_CHANNELS < last; n++) {
            const double v = plant.v_cell[n], before = std::exchange(v_cell_before[n], v);
            filtered[FAST_CHANNELS + n] = v + (filtered[FAST_CHANNELS + n] - before) * decay - (v - before) * lag;
        }
        // Each loop is of one kind, which lets the compiler work on several channels at once.
        noise.fill(draws.data() + first, draws.data() + last);
        for (size_t n = first; n < last; n++) exact[n] = filtered[n] * scales[n] * counts_per_unit[n] + offsets[n] + sigma * draws[n];
        for (auto& [channel, counts] : drifts) exact[channel] += counts.at(time);
        for (auto [channel, state] : unhealthy) exact[channel] = state == RAILED ? full_scale : codes[channel] >> spare_bits;
        for (size_t n = first; n < last; n++) codes[n] = code_of(exact[n]);
        for (auto [channel, part_of_range] : wrong) {
            if (!among(channel)) continue;
            replaced.emplace_back(channel, codes[channel]);
            codes[channel] = code_of(part_of_range * full_scale);
        }
        drop_those_among(wrong);
    }

  private:
    Noise noise;
    const int full_scale, spare_bits;
    const double sigma, filter_clocks;
    std::vector<double> counts_per_unit, offsets, v_cell_before, filtered, exact;
    std::vector<float> draws;
    std::vector<Clock> last_samples;
    const size_t wired;
    std::map<int, Health> unhealthy;
    std::map<int, Ramp> drifts;
    std::array<std::pair<Clock, std::pair<double, double>>, 2> filters{};
    std::vector<std::pair<int, double>> wrong;
    std::vector<std::pair<int, int16_t>> replaced;

    // Samples are one of two whole numbers of clocks apart, which differ in their last bit.
    std::pair<double, double> filter_over(Clock clocks) {
        auto& [known_for, filter] = filters[clocks & 1];
        if (std::exchange(known_for, clocks) != clocks) {
            const double x = clocks / filter_clocks, decay = std::exp(-x);
            filter = {decay, (1 - decay) / x};
        }
        return filter;
    }

    int16_t code_of(double counts) const {
        int from_bottom = int(std::max(0.0, std::min(counts + full_scale + 0.5, 2 * full_scale - 1.0)));
        return int16_t((from_bottom - full_scale) * (1 << spare_bits));
    }
};
