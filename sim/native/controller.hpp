// What the bench needs of a controller, be it the compiled Verilog or the model of it.
#pragma once
#include "common.hpp"

// Inputs apply to the clock `now`, and outputs are those during it. Clock 0 is the first after reset.
class Controller {
  public:
    // Raw values of the core's `monitor` port, and its flags.
    struct Monitor {
        double d_dc, d_ac, i_ac_ramped, v_sigma_ref, out_of_reach, limiting, running;
        double contactor_precharge = 0, contactor_main = 0;
    };
    Clock now = 0;
    AllGates gates;
    AllCoils coils{};
    bool adc_start = false;

    virtual ~Controller() = default;
    // Runs for at least one clock. Stops at `until`, or sooner when the gates or coils change, or `adc_start` is set.
    virtual void advance(Clock until) = 0;
    virtual void strobe(const int16_t* codes) = 0;
    virtual void set_fault_pin(bool high) = 0;
    virtual void set_feedback(int side, bool closed) = 0;
    // Only the Verilog has lines. Its `gates` are then `link_tx`, as the `insert` masks.
    virtual void set_link_rx(const AllLines&) {}
    // The next write may come WRITE_CLOCKS later. Only the float engine takes a `raw` that is not whole.
    virtual void write(uint32_t address, double raw) = 0;
    // A read in place of a write. Its answer is there WRITE_CLOCKS later.
    virtual void ask(uint32_t address) = 0;
    virtual uint32_t answer() const = 0;
    // May take clocks that the bench does not see, so it is for the end of a run.
    virtual uint32_t read(uint32_t address) = 0;
    virtual Monitor monitor(int side) const = 0;

    static constexpr Clock WRITE_CLOCKS = 8;
};
