// The plant with its gate drivers and its sensors: all that is wired to a controller. `sim/rig.py` drives this.
#pragma once
#include <memory>

#include "links.hpp"
#include "plant.hpp"
#include "sensors.hpp"
#include "switchgear.hpp"
#include "turn_on_delay.hpp"

// The plant stands still until the clock `origin`, and then runs only when something needs it to be up to date.
struct Rig : CellStage {
    Plant plant;
    std::vector<Sensors> sensors;
    std::vector<TurnOnDelay> drivers;
    std::vector<Switchgear> switchgear;
    std::vector<int16_t> codes;  // of the last sample: the primary's, then any secondary's
    AllGates gates;              // behind the drivers
    AllCoils coils{};
    std::unique_ptr<Links> links;  // they take the drivers' place
    Clock plant_time, next_contact = NEVER;
    bool adc_lost = false;

    Rig(const Parameters& p, Clock origin) : plant(p), plant_time(origin) {
        for (const Parameters& own : p.sides()) {
            sensors.emplace_back(own, plant.sides[sensors.size()]);
            drivers.emplace_back(own.whole("driver_dead_time"));
            switchgear.emplace_back(own, origin);
            plant.set_series(sides() - 1, switchgear.back().ohms());
            codes.resize(codes.size() + sensors.back().codes.size());
        }
    }
    virtual ~Rig() = default;
    virtual void run(Clock) = 0;
    virtual void set_fault_pin(bool active) = 0;
    virtual void set_feedback(int side, bool closed) = 0;

    int sides() const { return int(sensors.size()); }

    void catch_up(Clock now) {
        if (now > plant_time) plant.advance(now - std::exchange(plant_time, now));
    }

    // Of a switch or a contact that is on its way.
    Clock next_change() const {
        return std::min({drivers.front().next_change, drivers.back().next_change, next_contact});
    }

    void drive_coils(const AllCoils& commanded, Clock now) {
        if (std::exchange(coils, commanded) == commanded && now < next_contact) return;
        for (int k = 0; k < sides(); k++) change_switchgear(k, now, [&](Switchgear& own) { own.apply(coils[k], now); });
        next_contact = std::min(switchgear.front().next_change(), switchgear.back().next_change());
    }

    template <class Change>
    void change_switchgear(int side, Clock now, Change change) {
        Switchgear& own = switchgear.at(side);
        const double before = own.ohms();
        change(own);
        if (own.ohms() == before) return;
        catch_up(now);
        plant.set_series(side, own.ohms()), set_feedback(side, own.is_closed());
    }

    // Returns whether the side's switches change.
    bool drive(int side, const Gates& commanded, Clock now) {
        const Gates& actual = drivers[side].apply(commanded, now);
        if (actual == gates[side]) return false;
        catch_up(now);
        plant.set_gates(side, gates[side] = actual);
        return true;
    }

    void switch_cell(int side, int cell, bool insert, bool bypass, double time) override {
        const int arm = cell / plant.sides[side].cells, place = cell % plant.sides[side].cells;
        catch_up(Clock(time));
        for (auto [mask, on] : {std::pair{&gates[side].insert[arm], insert}, {&gates[side].bypass[arm], bypass}})
            *mask = (*mask & ~(uint64_t{1} << place)) | uint64_t{on} << place;
        plant.set_gates(side, gates[side], std::max(time - plant_time, 0.0));
    }

    int16_t convert_cell(int side, int cell, Clock now) override {
        catch_up(now);
        sensors[side].convert(FAST_CHANNELS + cell, FAST_CHANNELS + cell + 1, plant.sides[side], now, plant.seconds());
        return sensors[side].codes[FAST_CHANNELS + cell];
    }

    const std::vector<int16_t>& sample(Clock now) {
        catch_up(now);
        auto place = codes.begin();
        for (int k = 0; k < sides(); k++) {
            sensors[k].sample(plant.sides[k], now, plant.seconds());
            place = std::copy(sensors[k].codes.begin(), sensors[k].codes.end(), place);
        }
        return codes;
    }
};

EXPORT void rig_delete(Rig* r) { delete r; }
EXPORT void rig_run(Rig* r, Clock clocks) { r->run(clocks); }
EXPORT void rig_set_fault_pin(Rig* r, int64_t active) { r->set_fault_pin(active); }
EXPORT void rig_set_adc_lost(Rig* r, int64_t lost) { r->adc_lost = lost; }
EXPORT void rig_set_r_ac(Rig* r, double ohms, double ramp) { r->plant.sides[0].set_load(ohms, r->plant.ticks(), ramp); }
EXPORT void rig_set_v_dc(Rig* r, double volts, double ramp, int64_t side) {
    r->plant.sides.at(side).source.set_voltage(volts, r->plant.seconds(), ramp);
}
EXPORT void rig_set_load_power(Rig* r, double watts, double ramp) {
    r->plant.sides.back().source.set_load_power(watts, r->plant.seconds(), ramp);
}
EXPORT void rig_set_dc_short(Rig* r, int64_t side, int64_t on) { r->plant.sides.at(side).source.set_short(on, r->plant.seconds()); }
EXPORT void rig_set_contactor(Rig* r, int64_t side, int64_t health) {
    r->change_switchgear(side, r->plant_time, [&](Switchgear& own) { own.health = Switchgear::Health(health); });
}
EXPORT void rig_set_leak(Rig* r, int64_t side, int64_t cell, double siemens) { r->plant.sides.at(side).set_leak(cell, siemens); }
EXPORT void rig_set_cell_short(Rig* r, int64_t side, int64_t cell, int64_t on) { r->plant.sides.at(side).set_cell_short(cell, on); }
EXPORT void rig_set_open(Rig* r, int64_t side, int64_t cell, int64_t bypass, int64_t on) {
    r->plant.sides.at(side).set_open(cell, bypass, on);
}
// `hears` counts on from the cell itself, within its side.
EXPORT void rig_set_link(Rig* r, int64_t side, int64_t cell, int64_t down, int64_t up, int64_t hears) {
    const int count = ARMS * r->plant.sides.at(side).cells;
    Links::Site& site = r->links->sites.at(r->links->index(side, cell % count));
    site.down.health = FibreHealth(down), site.up.health = FibreHealth(up), site.hears = r->links->index(side, (cell + hears + count) % count);
}
EXPORT void rig_set_driver_fault(Rig* r, int64_t side, int64_t cell, int64_t on) { r->links->sites.at(r->links->index(side, cell)).driver_fault = on; }
EXPORT void rig_set_degrees(Rig* r, int64_t side, int64_t cell, double degrees) { r->links->sites.at(r->links->index(side, cell)).degrees = degrees; }
EXPORT void rig_falsify(Rig* r, int64_t side, int64_t channel, double reading) { r->sensors.at(side).falsify(channel, reading); }
EXPORT void rig_set_scale(Rig* r, int64_t side, int64_t channel, double factor) { r->sensors.at(side).scales.at(channel) = factor; }
EXPORT void rig_set_drift(Rig* r, int64_t side, int64_t channel, double part_of_range, double ramp) {
    r->sensors.at(side).drift(channel, part_of_range, r->plant.seconds(), ramp);
}
EXPORT void rig_set_health(Rig* r, int64_t side, int64_t channel, int64_t health) {
    r->sensors.at(side).set_health(channel, Sensors::Health(health));
}
