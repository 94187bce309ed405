// `gateware/protection/`, register for register. `tick` need run only on the clocks where one could change.
#pragma once
#include <deque>

#include "common.hpp"

class ModelProtection {
  public:
    // `gateware.protection.causes.Cause`, and one that only a floating-point law can reach.
    enum Cause {
        NONE, FAULT_PIN, DC_OVERCURRENT, AC_OVERCURRENT, CELL_OVERVOLTAGE, CELL_UNDERVOLTAGE, DC_OVERVOLTAGE,
        DC_UNDERVOLTAGE, ADC_RAILED, ADC_STUCK, ADC_LOST, WATCHDOG, BLOCKED, SENSOR_MISMATCH, SOFT_START_TIMEOUT,
        MAGNETISING, OVERLOAD, CONTACTOR_WELDED, CONTACTOR_OPEN, PRECHARGE_FAILED, LINK_LOST, DRIVER_FAULT, CELL_HOT, LINK_CROSSED,
        DIVERGED = 32
    };
    struct Finding {
        Cause cause = NONE;
        int channel = 0;
        bool has_channel() const {
            return (cause >= DC_OVERCURRENT && cause <= ADC_STUCK) || cause == SENSOR_MISMATCH || (cause > OVERLOAD && cause < DIVERGED);
        }
        bool operator!=(const Finding& other) const { return cause != other.cause || channel != other.channel; }
    };
    struct Limits {
        int i_dc_max, i_ac_max, v_cell_max, v_cell_min, v_dc_max, v_dc_min;
        Clock sample_timeout, watchdog, soft_start_timeout;
    };
    struct Inputs {
        bool armed, charged, charging, loaded, period_start, feed, block, diverged, overloaded;
        int suspect;
        Cause contactors;
        Finding links;
    };
    Limits limits{};
    Finding finding;
    bool fault_pin = false, connected = true;

    explicit ModelProtection(const Parameters& p)
        : codes(FAST_CHANNELS + ARMS * p.whole("cells")), moved(codes.size()), stuck(codes.size()),
          verdicts(p.whole("sample_latency") - 1), synchronised(p.whole("pin_latency") - 1) {}

    bool danger(bool block) const { return synchronised.back() || block || finding.cause; }

    // Takes the sample of the clock `now`, and says whether `tick` has anything to do about it.
    bool sample(const int16_t* given, bool armed, bool charged, Clock now) {
        for (size_t channel = 0; channel < codes.size(); channel++)
            if ((given[channel] ^ codes[channel]) & 0xFF) moved[channel] = now + 1, stuck[channel] = false;
        std::copy_n(given, codes.size(), codes.begin());
        sampled_at = now;
        return lost || never_sampled || check(armed, charged) != verdicts[0];
    }

    // The clock on which a timer runs out.
    Clock next_timeout() const {
        Clock watched = silent || !limits.watchdog ? NEVER : fed_at + 1 + limits.watchdog;
        return std::min(lost ? NEVER : sampled_at + 1 + limits.sample_timeout, watched);
    }

    // From the clock `now` to the next.
    void tick(const Inputs& in, Clock now) {
        finding = first_finding(in);
        if (in.period_start) end_period(now);
        verdicts.pop_back(), verdicts.push_front(check(in.armed, in.charged));
        synchronised.pop_back(), synchronised.push_front(fault_pin);
        loaded_all_period = in.loaded && (loaded_all_period || in.period_start);
        never_sampled &= sampled_at != now;
        lost = sampled_at != now && (lost || now - sampled_at > limits.sample_timeout);
        if (in.feed) fed_at = now;
        silent = !in.feed && (silent || now - fed_at > limits.watchdog);
        overdue = in.charging && (overdue || charging_periods >= limits.soft_start_timeout);
        charging_periods = in.charging ? charging_periods + in.period_start : 0;
    }

  private:
    std::vector<int16_t> codes;
    std::vector<Clock> moved;  // the clock after the last change in this period, or 0
    std::vector<char> stuck;
    std::deque<Finding> verdicts;  // pipelines, newest first
    std::deque<bool> synchronised;
    Clock sampled_at = -1, fed_at = -1, charging_periods = 0;
    bool never_sampled = true, lost = false, silent = false, overdue = false, loaded_all_period = false;

    Finding first_finding(const Inputs& in) const {
        if (in.diverged) return {DIVERGED};
        if (synchronised.back()) return {FAULT_PIN};
        if (in.block) return {BLOCKED};
        if (in.contactors) return {in.contactors};
        if (in.links.cause) return in.links;
        if (in.armed && never_sampled) return {ADC_LOST};
        if (verdicts.back().cause) return verdicts.back();
        if (in.armed && lost) return {ADC_LOST};
        if (in.armed && silent && limits.watchdog) return {WATCHDOG};
        if (in.suspect) return {SENSOR_MISMATCH, in.suspect - 1};
        if (in.overloaded) return {OVERLOAD};
        if (in.charging && overdue) return {SOFT_START_TIMEOUT};
        return {};
    }

    Finding check(bool armed, bool charged) const {
        const int cell_floor = armed && connected ? limits.v_cell_min >> !charged : INT16_MIN;
        const int floors[] = {armed ? limits.v_dc_min : INT16_MIN, -limits.i_dc_max, -limits.i_ac_max, cell_floor};
        const int ceilings[] = {limits.v_dc_max, limits.i_dc_max, limits.i_ac_max, limits.v_cell_max};
        constexpr Cause over[] = {DC_OVERVOLTAGE, DC_OVERCURRENT, AC_OVERCURRENT, CELL_OVERVOLTAGE};
        constexpr Cause under[] = {DC_UNDERVOLTAGE, DC_OVERCURRENT, AC_OVERCURRENT, CELL_UNDERVOLTAGE};
        for (int channel = 0; channel < int(codes.size()); channel++) {
            const int code = codes[channel], kind = std::min(channel, FAST_CHANNELS);
            if (code > 32751 || code < -32752) return {ADC_RAILED, channel};
            if (code > ceilings[kind]) return {over[kind], channel};
            if (code < floors[kind]) return {under[kind], channel};
            if (stuck[channel]) return {ADC_STUCK, channel};
        }
        return {};
    }

    void end_period(Clock now) {
        for (size_t channel = 1; channel < codes.size(); channel++) {
            stuck[channel] |= loaded_all_period && !moved[channel];
            if (moved[channel] <= now) moved[channel] = 0;
        }
    }
};
