// The plant and its sensors alone, for a bench that has the controller. `sim/stepped.py` drives this.
#include "rig.hpp"
#include "rtl_links.hpp"

namespace {

struct Stepped : Rig {
    AllGates commanded;
    Clock now = 0;
    bool fault = false;
    RtlLinks* rtl_links = nullptr;

    Stepped(const Parameters& p, CellLogic::Factory* const* cells) : Rig(p, 0) {
        if (cells) links.reset(rtl_links = new RtlLinks(p, *this, cells, -1));
    }

    void set_fault_pin(bool active) override { fault = active; }
    void set_feedback(int, bool) override {}  // the bench asks for it

    void run(Clock clocks) override {
        for (const Clock end = now + clocks; now < end;) {
            if (links) links->step(now, commanded);
            now = links ? now + 1 : std::min(end, next_change());
            for (int k = 0; k < sides() && !links; k++) drive(k, commanded[k], now);
            drive_coils(coils, now);
        }
        catch_up(now);
    }
};

}  // namespace

EXPORT Stepped* stepped_new(const char* text, CellLogic::Factory* const* cells) { return new Stepped(Parameters(text), cells); }
EXPORT int64_t stepped_fault(Stepped* s) { return s->fault; }

// `masks` has the insert switches of the four arms, and then their bypass switches.
EXPORT void stepped_drive(Stepped* s, const uint64_t* masks, int64_t side) {
    std::copy_n(masks, ARMS, s->commanded[side].insert.begin());
    std::copy_n(masks + ARMS, ARMS, s->commanded[side].bypass.begin());
    if (!s->links) s->drive(side, s->commanded[side], s->now);
}

EXPORT uint64_t stepped_returned(Stepped* s, int64_t arm, int64_t side) { return s->rtl_links->returned.at(side).at(arm); }
EXPORT int64_t stepped_closed(Stepped* s, int64_t side) { return s->switchgear.at(side).is_closed(); }
EXPORT void stepped_drive_coils(Stepped* s, int64_t first, int64_t second) { s->drive_coils({int(first), int(second)}, s->now); }

// Returns 0, and leaves `codes` alone, if the ADC is lost.
EXPORT int64_t stepped_sample(Stepped* s, int16_t* codes) {
    if (s->adc_lost) return 0;
    std::copy_n(s->sample(s->now).begin(), s->codes.size(), codes);
    return 1;
}

// The true values in the order of the ADC's channels. Returns whether a cell has ever been shorted.
EXPORT int64_t stepped_values(Stepped* s, double* values, int64_t side) {
    Bridge& bridge = s->plant.sides[side];
    bridge.refresh();
    values[0] = bridge.source.bus, values[1] = bridge.current[Bridge::DC], values[2] = bridge.current[Bridge::AC];
    std::copy(bridge.v_cell.begin(), bridge.v_cell.end(), values + FAST_CHANNELS);
    return bridge.shoot_through;
}
