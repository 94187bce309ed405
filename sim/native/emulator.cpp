// The emulator's Verilog alone, under gates that are played back. `sim/emulated/replay.py` drives this.
#include <cstring>

#include "Vtop.h"
#include "common.hpp"

#define DRIVE(side)                                                        \
    std::memcpy(&top.side##gate_insert, insert, sizeof top.side##gate_insert), \
        std::memcpy(&top.side##gate_bypass, bypass, sizeof top.side##gate_bypass)
#define ADD_UP(k, side) \
    add(k, {top.side##truth_i_dc, top.side##truth_i_ac, top.side##truth_i_circ}, top.side##truth_cell, top.side##truth_voltage)

namespace {

struct Replay {
    VerilatedContext context;
    Vtop top{&context, ""};
    const Parameters p;
    const std::vector<double> current_bits = p.list("current_bits");
    double currents[MOST_SIDES][3]{}, cells[MOST_SIDES][2][128]{};  // sums; of the cells, also their counts
    Clock moving_clocks = 0;

    explicit Replay(const char* text) : p(text) { top.aresetn = 1; }

    void add(int side, std::array<uint64_t, 3> halves, int cell, uint16_t voltage) {
        const int spare = 64 - int(current_bits[side]);
        for (int mode = 0; mode < 3; mode++) currents[side][mode] += int64_t(halves[mode] << spare) >> spare;
        cells[side][0][cell] += int16_t(voltage), cells[side][1][cell]++;
    }

    void tick() {
        top.aclk = 0;
        top.eval();
        ADD_UP(0, );
        moving_clocks += !top.truth_at_rest;
#if SECONDARY_CELLS
        ADD_UP(1, secondary_);
        moving_clocks += !top.secondary_truth_at_rest;
#endif
        top.aclk = 1;
        top.eval();
        top.write_valid = 0;
    }

    void drive([[maybe_unused]] int side, const void* insert, const void* bypass) {
#if SECONDARY_CELLS
        if (side) return void((DRIVE(secondary_)));
#endif
        DRIVE();
    }
};

}  // namespace

EXPORT Replay* replay_new(const char* parameters) { return new Replay(parameters); }
EXPORT void replay_delete(Replay* r) { delete r; }
EXPORT void replay_drive(Replay* r, int64_t side, const void* insert, const void* bypass) { r->drive(side, insert, bypass); }
EXPORT int64_t replay_alarms(Replay* r) { return r->top.shoot_through | r->top.overflow << 1; }
EXPORT int64_t replay_moving_clocks(Replay* r) { return r->moving_clocks; }

EXPORT void replay_run(Replay* r, Clock clocks) {
    while (clocks-- > 0) r->tick();
}

// It takes the next clock.
EXPORT void replay_write(Replay* r, int64_t address, int64_t word) {
    r->top.write_address = address, r->top.write_data = uint32_t(word), r->top.write_valid = 1;
}

// Moves the sums since the last call to `currents` and `cells`.
EXPORT void replay_take(Replay* r, void* currents, void* cells) {
    std::memcpy(currents, r->currents, sizeof r->currents), std::memcpy(cells, r->cells, sizeof r->cells);
    std::memset(r->currents, 0, sizeof r->currents), std::memset(r->cells, 0, sizeof r->cells);
}
