// `gateware/protection.py`: finds the first trip, and the clock on which it blocks the gates.
#pragma once
#include "common.hpp"

class ModelProtection {
  public:
    // `gateware.protection.Cause`, and one that only a floating-point law can reach.
    enum Cause {
        NONE, FAULT_PIN, DC_OVERCURRENT, AC_OVERCURRENT, CELL_OVERVOLTAGE, CELL_UNDERVOLTAGE, DC_OVERVOLTAGE,
        DC_UNDERVOLTAGE, ADC_RAILED, ADC_STUCK, ADC_LOST, WATCHDOG, DIVERGED = 16
    };
    struct Limits {
        int i_dc_max, i_ac_max, v_cell_max, v_cell_min, v_dc_max, v_dc_min, sample_timeout;
    };
    struct Trip {
        Cause cause = NONE;
        int channel = 0;
        Clock found = NEVER, blocks = NEVER;
    } trip;
    Limits limits{};
    Clock sample_overdue = NEVER;

    explicit ModelProtection(int channels) : last(channels), moved(channels) {}

    void fault_pin(Clock now) { offer({FAULT_PIN, 0, now + PIN_LATENCY, now + PIN_LATENCY}); }
    void find(Cause cause, int channel, Clock at) { offer({cause, channel, at, at + 1}); }

    void check(const int16_t* codes, bool armed, bool charged, Clock now) {
        auto within = [&](int channel, int floor, int ceiling, Cause under, Cause over) {
            int code = codes[channel];
            moved[channel] |= (code ^ last[channel]) & 0xFF;
            last[channel] = code;
            if (code > 32751 || code < -32752) find(ADC_RAILED, channel, now + SAMPLE_LATENCY);
            else if (code > ceiling || code < floor) find(code > ceiling ? over : under, channel, now + SAMPLE_LATENCY);
        };
        within(0, armed ? limits.v_dc_min : INT16_MIN, limits.v_dc_max, DC_UNDERVOLTAGE, DC_OVERVOLTAGE);
        within(1, -limits.i_dc_max, limits.i_dc_max, DC_OVERCURRENT, DC_OVERCURRENT);
        within(2, -limits.i_ac_max, limits.i_ac_max, AC_OVERCURRENT, AC_OVERCURRENT);
        int floor = armed ? limits.v_cell_min >> !charged : INT16_MIN;
        for (size_t channel = FAST_CHANNELS; channel < last.size(); channel++)
            within(channel, floor, limits.v_cell_max, CELL_UNDERVOLTAGE, CELL_OVERVOLTAGE);
        sample_overdue = now + limits.sample_timeout + TIMEOUT_LATENCY;
    }

    void end_period(bool was_loaded, Clock now) {
        for (size_t channel = 1; channel < last.size(); channel++)
            if (was_loaded && !moved[channel]) find(ADC_STUCK, channel, now + SAMPLE_LATENCY);
        std::fill(moved.begin(), moved.end(), 0);
    }

  private:
    static constexpr Clock PIN_LATENCY = 3, SAMPLE_LATENCY = 4, TIMEOUT_LATENCY = 2;
    std::vector<int> last, moved;

    void offer(const Trip& candidate) {
        Clock blocks = std::min(trip.blocks, candidate.blocks);
        if (candidate.found < trip.found) trip = candidate;
        trip.blocks = blocks;
    }
};
