// `gateware/core.py` for the float and fixed engines, which differ only in their tape.
// It covers what a scenario can do: one start, then changes of the staged registers, until the end or a trip.
#pragma once
#include "controller.hpp"
#include "model_modulator.hpp"
#include "model_protection.hpp"
#include "tape.hpp"

class ModelCore : public Controller {
  public:
    explicit ModelCore(const Parameters& parameters)
        : p(parameters), tape(p), balancer(p), modulator(p, balancer), protection(FAST_CHANNELS + ARMS * p.whole("cells")),
          sample(p, "sample_rate"), half_period(p, "half_period_rate"), update(p, "update_rate") {
        for (size_t n = 0; n < p.list("reset").size(); n += 2) staged[p.whole("reset", n)] = p.list("reset")[n + 1];
        commit();
    }

    void advance(Clock until) override {
        const Gates before = gates;
        do {
            Clock output_event = modulator.next_event + ModelModulator::OUTPUT_STAGE;
            now = std::min({until, sample.began + sample_offset, half_period.ends, period_start, output_event});
            for (Clock t : {protection.trip.blocks, protection.sample_overdue})
                if (t > evaluated) now = std::min(now, t);
            evaluated = now;
            if (now == half_period.ends) reverse();
            if (now == period_start) start_period();
            if (now == protection.sample_overdue && state != IDLE) protection.find(ModelProtection::ADC_LOST, 0, now + 1);
            if (now == output_event) modulator.step();
            if ((adc_start = now == sample.began + sample_offset)) sample.next_turn();
            gates = now >= protection.trip.blocks ? Gates{} : modulator.gates;
        } while (now < until && !adc_start && gates == before);
    }

    void strobe(const int16_t* codes) override {
        if (now >= commit_due) commit();
        State seen = state_on(now);
        protection.check(codes, seen != IDLE, seen == RUN, now);

        double* m = tape.memory.data();
        for (int channel = 0; channel < FAST_CHANNELS; channel++) m[code_slots[channel]] = codes[channel] / 32768.0;
        for (int k = 0; k < ARMS; k++) m[sum_slots[k]] = balancer.totals[k] / 32768.0;
        int64_t phase = half_period.at(now, PHASE_BITS), ticks = update.at(now - 1 + update_offset, 0);
        m[enabled_slot] = seen == SOFT_START || seen == RUN;
        m[transferring_slot] = m[loaded_slot] = seen == RUN;
        m[measured_negative_slot] = (phase - phase_lag) >> PHASE_BITS & 1;
        m[negative_slot] = (phase + phase_lead) >> PHASE_BITS & 1;
        m[phase_slot] = double((phase + phase_lead) & (PHASE_ONE - 1)) / PHASE_ONE;
        m[tick_slot] = ticks_always || ticks > ticks_taken;
        ticks_taken = ticks;
        tape.step();
        balancer.scan(codes + FAST_CHANNELS, balancing && seen == RUN && newer.carrying, now);

        older = newer, strobed_at = now;
        if (!std::isfinite(m[output_slots[0]] + m[output_slots[1]])) return protection.find(ModelProtection::DIVERGED, 0, now);
        auto raw = [&](int output) { return std::floor(m[output_slots[output]] * output_scales[output]); };
        newer = {{raw(0), raw(1), raw(2), raw(3), raw(4)}, m[charged_slot] != 0, m[carrying_slot] != 0};
        ModelModulator::Duties duties{int64_t(newer.monitor.d_dc), int64_t(newer.monitor.d_ac), 0, 0, false};
        if (!edge_slots.empty()) {
            duties.d_dc_step = int64_t(std::floor(std::clamp(m[edge_slots[0]], -0.5, 0.5) * output_scales[0]));
            duties.reversal_delay = int64_t(std::clamp(m[edge_slots[1]], 0.0, longest_reversal_delay));
            duties.foretold_negative = m[edge_slots[2]];
        }
        modulator.set_duties(duties, now + duty_latency);
        loaded_all_period &= m[output_slots[1]] >= 0.25;
    }

    void set_fault_pin(bool high) override {
        if (high) protection.fault_pin(now);
    }

    void write(uint32_t address, double raw) override {
        if (now >= commit_due) commit();
        if (address != p.whole("address.command")) staged[address] = raw;
        else if (int(raw) & p.whole("commit")) commit_due = now + COMMIT_LATENCY;
        else if ((int(raw) & p.whole("start")) && state == IDLE) state = ARMED;
    }

    uint32_t read(uint32_t address) override {
        const auto& trip = protection.trip;
        if (address == p.whole("address.trip_cause")) return trip.cause;
        if (address == p.whole("address.trip_channel")) return trip.channel;
        return trip.found >> (address == p.whole("address.trip_time_high") ? 32 : 0);
    }

    Monitor monitor() const override {
        const Monitor& duties = (now >= strobed_at + duty_latency ? newer : older).monitor;
        const Monitor& rest = outputs_on(now).monitor;
        return {duties.d_dc, duties.d_ac, rest.i_ac_ramped, rest.v_sigma_ref, rest.out_of_reach};
    }

  private:
    enum State { IDLE, ARMED, SOFT_START, RUN, FAULT };
    struct Outputs {
        Monitor monitor;
        bool charged, carrying;
    };
    static constexpr Clock COMMIT_LATENCY = 4;  // from an AXI request to the settings
    static constexpr Clock DRIVER_STAGE = 4;

    const Parameters p;
    Tape tape;
    ModelBalancer balancer;
    ModelModulator modulator;
    ModelProtection protection;
    Phase sample, half_period, update;
    const Clock duty_latency = p.whole("duty_latency"), duration = p.whole("duration");
    const Clock update_offset = p.whole("update_offset");
    const Clock sample_offset = p.whole("sample_offset");
    const int64_t phase_lag = p.whole("phase_lag"), phase_lead = p.whole("phase_lead");
    const bool ticks_always = p.list("update_rate") == p.list("sample_rate");
    const std::vector<int> code_slots = slots("codes"), sum_slots = slots("sums"), output_slots = slots("monitor");
    const std::vector<int> edge_slots = slots("edges");  // empty unless the law is synchronous
    const double longest_reversal_delay = p["longest_reversal_delay"];
    const std::vector<double> output_scales = p.list("monitor_scales");
    const int enabled_slot = slot("enabled"), transferring_slot = slot("transferring"), loaded_slot = slot("loaded");
    const int measured_negative_slot = slot("measured_negative"), negative_slot = slot("negative");
    const int phase_slot = slot("phase"), tick_slot = slot("tick");
    const int charged_slot = slot("charged"), carrying_slot = slot("carrying");

    std::map<uint32_t, double> staged;
    State state = IDLE, state_before = IDLE;
    Outputs older{}, newer{};
    Clock evaluated = 0, commit_due = NEVER, period_start = NEVER, state_changed = 0, strobed_at = 0;
    int64_t ticks_taken = update.at(update_offset - 1, 0);
    bool balancing = false, stuck_check = false, checked = false, loaded_all_period = false;

    int slot(const std::string& name) const { return p.whole("slot." + name); }
    std::vector<int> slots(const std::string& name) const {
        return {p.list("slot." + name).begin(), p.list("slot." + name).end()};
    }
    int setting(const std::string& name) { return int(staged[p.whole("address." + name)]); }
    const Outputs& outputs_on(Clock t) const { return t >= strobed_at + duration ? newer : older; }
    State state_on(Clock t) const {
        return t > protection.trip.found ? FAULT : t >= state_changed ? state : state_before;
    }

    void commit() {
        const auto& inputs = p.list("register_inputs");  // address, slot, weight of one count
        for (size_t n = 0; n < inputs.size(); n += 3) tape.memory[inputs[n + 1]] = staged[inputs[n]] * inputs[n + 2];
        protection.limits = {setting("i_dc_max"), setting("i_ac_max"), setting("v_cell_max"), setting("v_cell_min"),
                             setting("v_dc_max"), setting("v_dc_min"), setting("sample_timeout")};
        balancing = setting("balancing"), stuck_check = setting("stuck_check");
        commit_due = NEVER;
    }

    void reverse() {
        half_period.next_turn();
        modulator.interleave = state != RUN && !outputs_on(now - 1).charged;
        if (half_period.turn & 1) checked = state != IDLE;
        else period_start = now + DRIVER_STAGE;
    }

    void start_period() {
        period_start = NEVER;
        protection.end_period(loaded_all_period, now);
        loaded_all_period = stuck_check && state_on(now) == RUN && monitor().d_ac >= output_scales[1] / 4;
        if (!checked) return;
        if (state == ARMED) modulator.enable(now + 1 - DRIVER_STAGE);
        state_before = state, state_changed = now + 1;
        state = modulator.interleave ? SOFT_START : RUN;
    }
};
