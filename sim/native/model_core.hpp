// `gateware/core.py` for the float and fixed engines, which differ only in their tapes.
// `sim/engines.py` names the registers that it does not model.
#pragma once
#include <memory>

#include "model_links.hpp"
#include "model_side.hpp"

class ModelCore : public Controller {
  public:
    ModelCore(const Parameters& parameters, Tape::Compiled* steps)
        : p(parameters), registers(p), supervisor(p), sample(p, "sample_rate"), half_period(p, "half_period_rate") {
        for (const Parameters& own : p.sides()) sides.push_back(std::make_unique<ModelSide>(own, *steps++));
        for (auto& side : sides) side->apply_settings(registers);
    }

    void advance(Clock until) override {
        ModelSide &first = *sides.front(), &last = *sides.back();
        bool changed = false;
        do {
            const Clock wake = next_wake();
            if (now >= wake) stay_awake(0);
            const bool awake = now < awake_until;
            if (awake) tick_safety();
            const Clock output_event = std::min(first.modulator.next_event, last.modulator.next_event) + output_stage;
            now = awake ? now + 1 : std::min({until, sample.began + sample_offset, half_period.ends, output_event, wake});
            if (now == half_period.ends) reverse();
            for (size_t k = 0; k < sides.size(); k++) {
                ModelModulator& modulator = sides[k]->modulator;
                if (now == modulator.next_event + output_stage) modulator.step();
                const Gates next = blocked ? Gates{} : modulator.gates;
                if (!(next == gates[k])) gates[k] = next, changed = true;
                if (const auto& own = sides[k]->contactors; own && coils[k] != own->step) coils[k] = own->step, changed = true, stay_awake(0);
            }
            if ((adc_start = now == sample.began + sample_offset)) sample.next_turn();
        } while (now < until && !adc_start && !changed);
    }

    void strobe(const int16_t* codes) override {
        const int64_t phase = half_period.at(now, PHASE_BITS);
        sides.front()->listen_to(*sides.back()), sides.back()->listen_to(*sides.front());
        for (auto& side : sides) {
            if (Clock busy = side->strobe(codes, supervisor, phase, now); busy >= 0) stay_awake(busy);
            codes += side->channels;
        }
    }

    void listen_to(const ModelLinks& links) {
        for (size_t k = 0; k < sides.size(); k++) {
            const auto finding = links.finding(int(k), sides[k]->t_cell_max, now);
            if (std::exchange(sides[k]->link_finding, finding) != finding) stay_awake(0);
        }
    }

    void set_fault_pin(bool high) override {
        for (auto& side : sides) side->protection.fault_pin = high;
        stay_awake(0);
    }
    void set_feedback(int side, bool closed) override { sides[side]->contactors->feedback_pin = closed, stay_awake(0); }
    void write(uint32_t address, double raw) override { registers.write(address, raw, now); }
    void ask(uint32_t address) override { answered = read(address); }
    uint32_t answer() const override { return answered; }

    uint32_t read(uint32_t address) override {
        if (address == registers.address("state")) return supervisor.state;
        if (address == registers.address("trip_cause")) return supervisor.trip.cause;
        if (address == registers.address("trip_channel")) return supervisor.trip.channel;
        return supervisor.trip_time >> (address == registers.address("trip_time_high") ? 32 : 0);
    }

    Monitor monitor(int side) const override {
        Monitor values = sides[side]->monitor(now);
        values.running = running;
        return values;
    }

  private:
    const Parameters p;
    ModelRegisters registers;
    ModelSupervisor supervisor;
    std::vector<std::unique_ptr<ModelSide>> sides;
    Phase sample, half_period;

    const Clock driver_stage = p.whole("driver_stage"), output_stage = p.whole("output_stage");
    // Longer than any path through protection and the supervisor.
    const Clock settling = p.whole("sample_latency") + p.whole("pin_latency") + p.whole("supervisor_latency");
    const Clock sample_offset = p.whole("sample_offset");

    Clock awake_until = 0, reversal_arrives = NEVER;
    uint32_t answered = 0;
    bool blocked = false, running = false, was_transferring = false;

    void stay_awake(Clock clocks) { awake_until = std::max(awake_until, now + clocks + settling); }

    Clock next_wake() const {
        Clock wake = std::min(registers.lands, reversal_arrives);
        for (auto& side : sides) wake = std::min({wake, side->protection.next_timeout(), side->shift_due});
        return wake;
    }

    void reverse() {
        half_period.next_turn();
        for (auto& side : sides) side->modulator.interleave = !was_transferring && !side->outputs_on(now - 1).charged;
        reversal_arrives = now + driver_stage;
    }

    // As `gateware/supervision/joint.py`: the primary's first, and the secondary's channels after the primary's.
    ModelProtection::Finding joint_finding() const {
        ModelProtection::Finding finding = sides.front()->protection.finding;
        if (finding.cause || sides.size() == 1) return finding;
        finding = sides.back()->protection.finding;
        if (finding.has_channel()) finding.channel += sides.front()->channels;
        if (!finding.cause && sides.front()->outputs_on(now).saturating) finding.cause = ModelProtection::MAGNETISING;
        return finding;
    }

    // Protection and the supervisor, from the clock `now` to the next.
    void tick_safety() {
        using S = ModelSupervisor;
        const auto pulses = registers.take_pulses(now);
        const bool reverses = now == reversal_arrives, middle = reverses && half_period.turn & 1;
        if (reverses) reversal_arrives = NEVER;
        const S::State state = supervisor.state;
        const auto finding = joint_finding();
        running = supervisor.switching(), was_transferring = supervisor.transferring();

        ModelProtection::Inputs common{};
        common.period_start = reverses && !middle, common.block = pulses.block;
        common.feed = pulses.feed || pulses.commit || pulses.start;
        bool needs_charge = false, connected = true;
        blocked = state == S::FAULT || finding.cause;
        for (auto& side : sides) {
            blocked |= side->protection.danger(pulses.block), needs_charge |= side->modulator.interleave;
            connected &= side->protection.connected;
            side->tick(common, supervisor, now);
        }
        supervisor.tick({pulses.start, pulses.stop, pulses.clear, common.period_start, middle, needs_charge, connected}, finding, now);

        if (pulses.commit) registers.commit();
        if (pulses.discard || (finding.cause == ModelProtection::WATCHDOG && state != S::FAULT)) registers.discard();
        if (supervisor.state != state || joint_finding() != finding) stay_awake(0);
        for (auto& side : sides) {
            if (pulses.commit) side->apply_settings(registers);
            side->follow(supervisor.switching(), supervisor.state == S::FAULT && state != S::FAULT, now + 1);
        }
    }
};
