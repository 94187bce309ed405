// `gateware/core.py` for the float and fixed engines, which differ only in their tape.
// `sim/engines.py` names the registers that it does not model.
#pragma once
#include "controller.hpp"
#include "model_modulator.hpp"
#include "model_registers.hpp"
#include "model_supervisor.hpp"
#include "tape.hpp"

class ModelCore : public Controller {
  public:
    ModelCore(const Parameters& parameters, Tape::Compiled step)
        : p(parameters), registers(p), tape(p, step), balancer(p), modulator(p, balancer),
          protection(p), supervisor(p), sample(p, "sample_rate"),
          half_period(p, "half_period_rate"), update(p, "update_rate") {
        for (int slot : ahead_slots) coming.push_back(tape.memory[slot]);
        apply_settings();
    }

    void advance(Clock until) override {
        const Gates before = gates;
        do {
            if (now >= next_wake()) stay_awake(0);
            const bool awake = now < awake_until;
            if (awake) tick_safety();
            Clock output_event = modulator.next_event + output_stage;
            now = awake ? now + 1 : std::min({until, sample.began + sample_offset, half_period.ends, output_event, next_wake()});
            if (now == half_period.ends) reverse();
            if (now == output_event) modulator.step();
            if ((adc_start = now == sample.began + sample_offset)) sample.next_turn();
            gates = blocked ? Gates{} : modulator.gates;
        } while (now < until && !adc_start && gates == before);
    }

    void strobe(const int16_t* codes) override {
        if (protection.sample(codes, supervisor.armed(), supervisor.charged, now)) stay_awake(0);

        double* m = tape.memory.data();
        for (int channel = 0; channel < FAST_CHANNELS; channel++) m[code_slots[channel]] = codes[channel] / 32768.0;
        for (int k = 0; k < ARMS; k++) m[sum_slots[k]] = balancer.totals[k] / 32768.0;
        int64_t phase = half_period.at(now, PHASE_BITS), ticks = update.at(now - 1 + update_offset, 0);
        m[enabled_slot] = supervisor.switching();
        m[transferring_slot] = supervisor.transferring();
        m[loaded_slot] = supervisor.state == ModelSupervisor::RUN;
        m[measured_negative_slot] = (phase - phase_lag) >> PHASE_BITS & 1;
        m[negative_slot] = (phase + phase_lead) >> PHASE_BITS & 1;
        m[phase_slot] = double((phase + phase_lead) & (PHASE_ONE - 1)) / PHASE_ONE;
        m[tick_slot] = ticks_always || ticks > ticks_taken;
        ticks_taken = ticks;
        // An input that is given ahead counts for the next sample. Until then it waits in `coming`.
        for (size_t n = 0; n < coming.size(); n++) std::swap(m[ahead_slots[n]], coming[n]);
        tape.step();
        balancer.scan(codes + FAST_CHANNELS, balancing && supervisor.transferring() && newer.carrying, now);

        older = newer, strobed_at = now;
        if ((diverged = !std::isfinite(m[output_slots[0]] + m[output_slots[1]]))) return stay_awake(0);
        auto raw = [&](int output) { return std::floor(m[output_slots[output]] * output_scales[output]); };
        newer = {{raw(0), raw(1), raw(2), raw(3), raw(4), raw(5)},
                 m[charged_slot] != 0, m[carrying_slot] != 0, m[output_slots[1]] >= 0.25, int(m[suspect_slot])};
        if (newer.heavy != older.heavy || newer.suspect != older.suspect) stay_awake(duration);
        ModelModulator::Duties duties{int64_t(newer.monitor.d_dc), int64_t(newer.monitor.d_ac), 0, 0, false};
        if (!edge_slots.empty()) {
            duties.d_dc_step = int64_t(std::floor(std::clamp(m[edge_slots[0]], -0.5, 0.5) * output_scales[0]));
            duties.reversal_delay = int64_t(std::clamp(m[edge_slots[1]], 0.0, longest_reversal_delay));
            duties.foretold_negative = m[edge_slots[2]];
        }
        modulator.set_duties(duties, now + duty_latency);
        for (size_t n = 0; n < coming.size(); n++) m[ahead_slots[n]] = coming[n];
    }

    void set_fault_pin(bool high) override { protection.fault_pin = high, stay_awake(0); }
    void write(uint32_t address, double raw) override { registers.write(address, raw, now); }
    void ask(uint32_t address) override { answered = read(address); }
    uint32_t answer() const override { return answered; }

    uint32_t read(uint32_t address) override {
        if (address == registers.address("state")) return supervisor.state;
        if (address == registers.address("trip_cause")) return supervisor.trip.cause;
        if (address == registers.address("trip_channel")) return supervisor.trip.channel;
        return supervisor.trip_time >> (address == registers.address("trip_time_high") ? 32 : 0);
    }

    Monitor monitor() const override {
        Monitor rest = outputs_on(now).monitor;
        rest.d_dc = duties_on(now).monitor.d_dc, rest.d_ac = duties_on(now).monitor.d_ac;
        rest.running = running;
        return rest;
    }

  private:
    struct Outputs {
        Monitor monitor;
        bool charged, carrying, heavy;  // `heavy`: d_ac is at least 1/4
        int suspect;
    };
    const Parameters p;
    ModelRegisters registers;
    Tape tape;
    ModelBalancer balancer;
    ModelModulator modulator;
    ModelProtection protection;
    ModelSupervisor supervisor;
    Phase sample, half_period, update;
    const Clock duty_latency = p.whole("duty_latency"), duration = p.whole("duration");
    const Clock driver_stage = p.whole("driver_stage"), output_stage = p.whole("output_stage");
    // Longer than any path through protection and the supervisor.
    const Clock settling = p.whole("sample_latency") + p.whole("pin_latency") + p.whole("supervisor_latency");
    const Clock update_offset = p.whole("update_offset");
    const Clock sample_offset = p.whole("sample_offset");
    const int64_t phase_lag = p.whole("phase_lag"), phase_lead = p.whole("phase_lead");
    const bool ticks_always = p.list("update_rate") == p.list("sample_rate");
    const std::vector<int> code_slots = slots("codes"), sum_slots = slots("sums"), output_slots = slots("monitor");
    const std::vector<int> edge_slots = slots("edges");  // empty unless the law is synchronous
    const std::vector<int> ahead_slots = slots("ahead");
    const double longest_reversal_delay = p["longest_reversal_delay"];
    const std::vector<double> output_scales = p.list("monitor_scales");
    const int enabled_slot = slot("enabled"), transferring_slot = slot("transferring"), loaded_slot = slot("loaded");
    const int measured_negative_slot = slot("measured_negative"), negative_slot = slot("negative");
    const int phase_slot = slot("phase"), tick_slot = slot("tick");
    const int charged_slot = slot("charged"), carrying_slot = slot("carrying"), suspect_slot = slot("suspect");

    std::vector<double> coming;
    Outputs older{}, newer{};
    Clock awake_until = 0, reversal_arrives = NEVER, strobed_at = 0;
    int64_t ticks_taken = update.at(update_offset - 1, 0);
    uint32_t answered = 0;
    bool balancing = false, stuck_check = false, diverged = false;
    bool blocked = false, running = false, was_transferring = false;

    int slot(const std::string& name) const { return p.whole("slot." + name); }
    std::vector<int> slots(const std::string& name) const {
        return {p.list("slot." + name).begin(), p.list("slot." + name).end()};
    }
    const Outputs& duties_on(Clock t) const { return t >= strobed_at + duty_latency ? newer : older; }
    const Outputs& outputs_on(Clock t) const { return t >= strobed_at + duration ? newer : older; }
    void stay_awake(Clock clocks) { awake_until = std::max(awake_until, now + clocks + settling); }
    Clock next_wake() const { return std::min({registers.lands, reversal_arrives, protection.next_timeout()}); }

    void apply_settings() {
        const auto& inputs = p.list("register_inputs");  // address, slot, weight of one count
        for (size_t n = 0; n < inputs.size(); n += 3) tape.memory[inputs[n + 1]] = registers[inputs[n]] * inputs[n + 2];
        auto level = [&](const char* name) { return int(std::lround(registers[registers.address(name)])); };
        protection.limits = {level("i_dc_max"), level("i_ac_max"), level("v_cell_max"), level("v_cell_min"),
                             level("v_dc_max"), level("v_dc_min"), registers.setting("sample_timeout"),
                             registers.setting("watchdog"), registers.setting("soft_start_timeout")};
        balancing = registers.setting("balancing"), stuck_check = registers.setting("stuck_check");
    }

    void reverse() {
        half_period.next_turn();
        modulator.interleave = !was_transferring && !outputs_on(now - 1).charged;
        reversal_arrives = now + driver_stage;
    }

    // Protection and the supervisor, from the clock `now` to the next.
    void tick_safety() {
        using S = ModelSupervisor;
        const auto pulses = registers.take_pulses(now);
        const bool reverses = now == reversal_arrives, middle = reverses && half_period.turn & 1;
        if (reverses) reversal_arrives = NEVER;
        const S::State state = supervisor.state;
        const auto finding = protection.finding;
        blocked = protection.danger(pulses.block) || state == S::FAULT;
        running = supervisor.switching(), was_transferring = supervisor.transferring();

        protection.tick({supervisor.armed(), supervisor.charged, state == S::SOFT_START,
                         stuck_check && state == S::RUN && duties_on(now).heavy, reverses && !middle,
                         pulses.feed || pulses.commit || pulses.start, pulses.block, diverged,
                         was_transferring ? outputs_on(now).suspect : 0}, now);
        supervisor.tick({pulses.start, pulses.stop, pulses.clear, reverses && !middle, middle, modulator.interleave}, finding, now);
        if (pulses.commit) registers.commit(), apply_settings();
        if (pulses.discard || (finding.cause == ModelProtection::WATCHDOG && state != S::FAULT)) registers.discard();

        if (supervisor.state != state || protection.finding != finding) stay_awake(0);
        const bool cut = supervisor.state == S::FAULT && state != S::FAULT;
        if (supervisor.switching() != running || cut) modulator.drive(supervisor.switching(), cut, now + 1 - driver_stage);
    }
};
