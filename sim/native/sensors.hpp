// From the plant's true values to ADC codes: anti-alias filter, gain and offset errors, noise, quantisation and clipping.
#pragma once
#include "plant.hpp"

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

    double next() {
        uint64_t z = state += 0x9E3779B97F4A7C15;  // SplitMix64 (Steele, Lea and Flood)
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        z = (z ^ z >> 27) * 0x94D049BB133111EB;
        return table[z >> 52] + table[z >> 40 & (SIZE - 1)];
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
    std::vector<Health> health;
    std::vector<double> scales;  // of the signal alone: a dead sensor keeps its offset and its noise

    Sensors(const Parameters& p, const Plant& plant)
        : codes(FAST_CHANNELS + ARMS * plant.cells), health(codes.size(), HEALTHY), scales(codes.size(), 1),
          noise(p.whole("seed")),
          full_scale(1 << (p.whole("bits") - 1)), spare_bits(16 - p.whole("bits")), sigma(p["noise"] * full_scale),
          filter_clocks(p["filter_time"] * p["f_clk"]), v_cell_before(plant.v_cell), v_cell_filtered(plant.v_cell) {
        for (size_t n = 0; n < codes.size(); n++) {
            counts_per_unit.push_back(full_scale / p.list("ranges")[n] * p.list("sensor_gains")[n]);
            offsets.push_back(full_scale * p.list("sensor_offsets")[n]);
        }
    }

    // The channel's next sample reads this part of its range, whatever the true value is.
    void falsify(int channel, double part_of_range) { wrong.emplace_back(channel, part_of_range); }

    // Converts every channel at once. The plant must be at `now`.
    void sample(Plant& plant, Clock now) {
        plant.refresh();
        // A stuck channel converts nothing, and would keep a wrong sample for ever.
        for (; !replaced.empty(); replaced.pop_back()) codes[replaced.back().first] = replaced.back().second;
        convert(0, plant.v_dc_filtered);
        convert(1, plant.filtered[Plant::DC]);
        convert(2, plant.filtered[Plant::AC]);
        // A cell's voltage is smooth, so its filter takes it as a straight line from one sample to the next.
        double x = std::max<Clock>(now - last_sample, 1) / filter_clocks, decay = std::exp(-x), lag = (1 - decay) / x;
        for (size_t n = 0; n < v_cell_before.size(); n++) {
            double v = plant.v_cell[n], before = v_cell_before[n];
            v_cell_filtered[n] = v + (v_cell_filtered[n] - before) * decay - (v - before) * lag;
            v_cell_before[n] = v;
            convert(FAST_CHANNELS + n, v_cell_filtered[n]);
        }
        for (auto [channel, part_of_range] : wrong) {
            replaced.emplace_back(channel, codes.at(channel));
            codes[channel] = code_of(part_of_range * full_scale);
        }
        wrong.clear();
        last_sample = now;
    }

  private:
    Noise noise;
    const int full_scale, spare_bits;
    const double sigma, filter_clocks;
    std::vector<double> counts_per_unit, offsets, v_cell_before, v_cell_filtered;
    std::vector<std::pair<int, double>> wrong;
    std::vector<std::pair<int, int16_t>> replaced;
    Clock last_sample = 0;

    void convert(int channel, double value) {
        double counts = value * scales[channel] * counts_per_unit[channel] + offsets[channel] + sigma * noise.next();
        if (health[channel] != STUCK) codes[channel] = code_of(health[channel] == RAILED ? full_scale : counts);
    }

    int16_t code_of(double counts) const {
        int from_bottom = int(std::max(0.0, std::min(counts + full_scale + 0.5, 2 * full_scale - 1.0)));
        return int16_t((from_bottom - full_scale) * (1 << spare_bits));
    }
};
