// `gateware/side.py`: one converter's law, balancing, modulator and protection.
#pragma once
#include <optional>

#include "controller.hpp"
#include "model_contactors.hpp"
#include "model_modulator.hpp"
#include "model_registers.hpp"
#include "model_supervisor.hpp"
#include "tape.hpp"

class ModelSide {
  public:
    struct Outputs {
        Controller::Monitor monitor;
        bool charged, carrying, heavy;
        int suspect;
        bool receiving, asleep, bus_low, saturating, overdue;  // these and `shift` are a transformer's
        Clock shift;
        double v_sigma, v_dc;
        bool circulating, discharging, negative;
    };

    const Parameters p;
    Tape tape;
    ModelBalancer balancer;
    ModelModulator modulator;
    ModelProtection protection;
    std::optional<ModelContactors> contactors;
    const int channels = FAST_CHANNELS + ARMS * p.whole("cells");
    const Clock duration = p.whole("duration");
    Clock shift_due = NEVER;  // when the next reversal's shift is taken
    bool diverged = false;
    ModelProtection::Finding link_finding;
    int t_cell_max = 0;

    ModelSide(const Parameters& parameters, Tape::Compiled step)
        : p(parameters), tape(p, step), balancer(p), modulator(p, balancer), protection(p), half_period(p, "half_period_rate") {
        if (shift_lead) shift_due = half_period.ends - shift_lead;
        if (p["has_contactors"]) contactors.emplace(p), protection.connected = false;
    }

    const Outputs& outputs_on(Clock t) const { return t >= strobed_at + duration ? newer : older; }

    Controller::Monitor monitor(Clock now) const {
        Controller::Monitor rest = outputs_on(now).monitor;
        rest.d_dc = duties_on(now).monitor.d_dc, rest.d_ac = duties_on(now).monitor.d_ac;
        return rest;
    }

    void apply_settings(const ModelRegisters& registers) {
        const auto& inputs = p.list("register_inputs");  // address, slot, weight of one count
        for (size_t n = 0; n < inputs.size(); n += 3) tape.memory[inputs[n + 1]] = registers[inputs[n]] * inputs[n + 2];
        auto setting = [&](const char* name) { return registers[p.whole(std::string("address.") + name)]; };
        auto level = [&](const char* name) { return int(std::lround(setting(name))); };
        protection.limits = {level("i_dc_max"), level("i_ac_max"), level("v_cell_max"), level("v_cell_min"),
                             level("v_dc_max"), v_dc_min = level("v_dc_min"), Clock(setting("sample_timeout")),
                             Clock(setting("watchdog")), Clock(setting("soft_start_timeout"))};
        balancing = setting("balancing"), stuck_check = setting("stuck_check");
        if (p.has("address.t_cell_max")) t_cell_max = level("t_cell_max");
        if (contactors) contactors->delay = level("contactor_delay"), contactors->window = level("precharge_window");
    }

    // The other side's outputs of the last sample become inputs of the next.
    void listen_to(const ModelSide& other) {
        for (size_t n = 0; n < link_slots.size(); n += 2) tape.memory[link_slots[n]] = other.tape.memory[link_slots[n + 1]];
    }

    // Returns for how many clocks protection and the supervisor may have something to do, or -1.
    Clock strobe(const int16_t* codes, const ModelSupervisor& supervisor, int64_t phase, Clock now) {
        protection.limits.v_dc_min = newer.bus_low ? 0 : v_dc_min;
        Clock busy = protection.sample(codes, supervisor.armed() && !newer.asleep, supervisor.charged && !newer.bus_low, now) ? 0 : -1;
        compute(codes, supervisor, phase);
        const bool watches = balancing && supervisor.transferring() && !newer.asleep;
        modulator.set_pair(balancer.scan(codes + FAST_CHANNELS, {watches, newer.carrying, newer.circulating, newer.discharging, newer.negative}, now));
        older = newer, strobed_at = now;
        if (diverged) return 0;
        publish(now);
        auto watched = [](const Outputs& x) { return std::tie(x.heavy, x.suspect, x.asleep, x.bus_low, x.saturating, x.overdue); };
        return watched(newer) != watched(older) ? duration : busy;
    }

    // Protection, from the clock `now` to the next. `in` has what is common to all sides.
    void tick(ModelProtection::Inputs in, const ModelSupervisor& supervisor, Clock now) {
        const Outputs& out = outputs_on(now);
        const bool runs = supervisor.state == ModelSupervisor::RUN;
        in.armed = supervisor.armed() && !out.asleep, in.charged = supervisor.charged && !out.bus_low;
        in.charging = supervisor.state == ModelSupervisor::SOFT_START || (runs && out.bus_low);
        in.loaded = stuck_check && runs && !out.bus_low && (shift_lead ? out : duties_on(now)).heavy;
        in.suspect = supervisor.transferring() && !out.asleep ? out.suspect : 0;
        protection.limits.v_dc_min = out.bus_low ? 0 : v_dc_min;
        in.diverged = diverged, in.overloaded = runs && out.overdue;
        if (contactors) in.contactors = contactors->cause();
        if (link_finding.cause != ModelProtection::LINK_LOST || (supervisor.armed() && protection.connected)) in.links = link_finding;
        protection.tick(in, now);
        if (contactors) {
            contactors->tick({!supervisor.stopped(), in.period_start, out.v_sigma, out.v_dc});
            protection.connected = contactors->step == ModelContactors::CLOSED;
        }
        if (now == shift_due) {
            modulator.reverse_at(half_period.ends + out.shift);
            half_period.next_turn();
            shift_due = half_period.ends - shift_lead;
        }
    }

    // Starts or stops the cells, if the supervisor's state on the clock `t` calls for it.
    void follow(bool switching, bool cut, Clock t) {
        const bool wanted = switching && !outputs_on(t).asleep;
        if (std::exchange(driven, wanted) != wanted || cut) modulator.drive(wanted, cut, t - driver_stage);
    }

  private:
    Phase half_period;
    const Clock duty_latency = p.whole("duty_latency"), driver_stage = p.whole("driver_stage"), shift_lead = p.whole("shift_lead");
    const int64_t phase_lag = p.whole("phase_lag"), phase_lead = p.whole("phase_lead");
    const std::vector<int> code_slots = slots("codes"), sum_slots = slots("sums"), output_slots = slots("monitor");
    const std::vector<int> edge_slots = slots("edges");  // empty unless the law is synchronous
    const std::vector<int> link_slots = slots("links");
    const std::vector<int> side_slots = slots("transformer");  // empty unless it is one's; -1 where a side has none
    const double longest_reversal_delay = p["longest_reversal_delay"];
    const std::vector<double> output_scales = p.list("monitor_scales");
    const int enabled_slot = slot("enabled"), transferring_slot = slot("transferring"), loaded_slot = slot("loaded");
    const int measured_negative_slot = slot("measured_negative"), negative_slot = slot("negative");
    const int strayed_slot = slot("strayed"), circulating_slot = slot("circulating"), discharging_slot = slot("discharging");
    const int leg_offset_slot = slot("leg_offset"), leg_offset_frac = p.whole("leg_offset_frac");
    const int phase_slot = slot("phase"), v_sigma_slot = slot("v_sigma"), v_dc_slot = slot("v_dc");
    const int charged_slot = slot("charged"), carrying_slot = slot("carrying"), suspect_slot = slot("suspect");

    Outputs older{}, newer{};
    Clock strobed_at = 0;
    int v_dc_min = 0;
    bool negative = false, balancing = false, stuck_check = false, driven = false;

    int slot(const std::string& name) const { return p.whole("slot." + name); }
    std::vector<int> slots(const std::string& name) const {
        return {p.list("slot." + name).begin(), p.list("slot." + name).end()};
    }
    const Outputs& duties_on(Clock t) const { return t >= strobed_at + duty_latency ? newer : older; }

    void compute(const int16_t* codes, const ModelSupervisor& supervisor, int64_t phase) {
        double* m = tape.memory.data();
        for (int channel = 0; channel < FAST_CHANNELS; channel++) m[code_slots[channel]] = codes[channel] / 32768.0;
        for (int k = 0; k < ARMS; k++) m[sum_slots[k]] = balancer.totals[k] / 32768.0;
        m[strayed_slot] = balancer.strayed();
        m[enabled_slot] = supervisor.switching();
        m[transferring_slot] = supervisor.transferring();
        m[loaded_slot] = supervisor.state == ModelSupervisor::RUN;
        m[measured_negative_slot] = (phase - phase_lag) >> PHASE_BITS & 1;
        m[negative_slot] = negative = (phase + phase_lead) >> PHASE_BITS & 1;
        m[phase_slot] = double((phase + phase_lead) & (PHASE_ONE - 1)) / PHASE_ONE;
        tape.step();
        diverged = !std::isfinite(m[output_slots[0]] + m[output_slots[1]]);
    }

    void publish(Clock now) {
        const double* m = tape.memory.data();
        auto raw = [&](int output) { return std::floor(m[output_slots[output]] * output_scales[output]); };
        newer = {{raw(0), raw(1), raw(2), raw(3), raw(4), raw(5), 0},
                 m[charged_slot] != 0, m[carrying_slot] != 0, m[output_slots[1]] >= 0.25, int(m[suspect_slot]), {}, {}, {}, {}, {}, {},
                 m[v_sigma_slot], m[v_dc_slot], m[circulating_slot] != 0, m[discharging_slot] != 0, negative};
        if (!side_slots.empty()) {
            auto given = [&](int n) { return side_slots[n] < 0 ? 0 : m[side_slots[n]]; };
            newer.heavy = given(0), newer.receiving = given(1), newer.shift = Clock(std::floor(given(2)));
            newer.asleep = given(3), newer.bus_low = given(4), newer.saturating = given(5), newer.overdue = given(6);
        }
        ModelModulator::Duties duties{int64_t(newer.monitor.d_dc), int64_t(newer.monitor.d_ac), 0, 0, false, newer.receiving};
        if (!edge_slots.empty()) {
            duties.d_dc_step = int64_t(std::floor(std::clamp(m[edge_slots[0]], -0.5, 0.5) * output_scales[0]));
            duties.reversal_delay = int64_t(std::clamp(m[edge_slots[1]], 0.0, longest_reversal_delay));
            duties.foretold_negative = m[edge_slots[2]];
        }
        const int64_t cell = 1 << leg_offset_frac, offset = int64_t(std::floor(std::ldexp(m[leg_offset_slot], leg_offset_frac)));
        duties.leg_offset = std::clamp(offset, -cell, cell - 1) * (PHASE_ONE >> leg_offset_frac);
        modulator.set_duties(duties, now + duty_latency);
    }
};
