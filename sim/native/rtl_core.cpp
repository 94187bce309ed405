// The exported Verilog, compiled by Verilator, as a Controller. Every clock is evaluated.
#include <cstring>

#include "Vtop.h"
#include "controller.hpp"
#include "gate_ports.hpp"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

#define MONITOR(side)                                                                                          \
    {double(top.side##monitor_d_dc), double(top.side##monitor_d_ac), measured(top.side##monitor_i_ac_ramped),  \
     double(top.side##monitor_v_sigma_ref), double(top.side##out_of_reach), double(top.side##limiting), double(top.running)}

namespace {

// A measurement is a signed word of 22 bits, and the shell's ports are wider.
double measured(uint32_t word) { return int32_t(word << 10) >> 10; }

class RtlCore : public Controller {
  public:
    RtlCore(const Parameters& p, [[maybe_unused]] const char* trace_path) : ports(top, p["active_low"]) {
#if VM_TRACE
        trace_from = p.whole("trace", 0), trace_to = p.whole("trace", 1), picoseconds = 1e12 / p["f_clk"];
        trace_origin = p.whole("origin");
        context.traceEverOn(true);
        top.trace(&trace, 99);
        if (!p.whole("trace", 2)) trace.dumpvars(1, "shell");
        trace.open(trace_path);
#endif
        top.eval();
        // The build's own program may be another design's. The reset then makes the next clock the first.
        if (read(p.whole("build_hash", 0)) != p.whole("build_hash", 1))
            for (size_t n = 0; n < p.list("load").size(); n += 2) {
                write(p.whole("load", n), p.list("load")[n + 1]);
                for (Clock clock = 0; clock < WRITE_CLOCKS; clock++) tick();
            }
        top.reset = top.load = 1;
        for (Clock clock = 0; clock < WRITE_CLOCKS; clock++) tick();
        top.reset = 0, top.load = 1, now = 0;
    }

    void advance(Clock until) override {
        do tick(), now++;
        while (now < until && !ports.changed() && !top.adc_start && coils_of(top) == coils);
        adc_start = top.adc_start, coils = coils_of(top);
        if (ports.changed()) gates = ports.read();
    }

    void strobe(const int16_t* codes) override {
        std::memcpy(&top.adc_codes, wired_codes(codes).data(), sizeof *codes * CHANNELS);
        top.adc_strobe = top.load = 1;
    }

    void set_link_rx(const AllLines& lines) override { return_lines(top, lines); }
    void set_fault_pin(bool high) override { top.fault = high, top.load = 1; }
    void set_feedback(int side, bool closed) override { feed_back(top, side, closed), top.load = 1; }

    void write(uint32_t address, double raw) override {
        top.s_axi_address = address, top.s_axi_wdata = uint32_t(int64_t(raw));
        top.s_axi_awvalid = top.load = 1;
    }

    void ask(uint32_t address) override { top.s_axi_address = address, top.s_axi_arvalid = top.load = 1; }
    uint32_t answer() const override { return top.s_axi_rdata; }

    uint32_t read(uint32_t address) override {
        ask(address);
        do tick(), now++;
        while (!top.s_axi_rvalid);
        return top.s_axi_rdata;
    }

    Monitor monitor([[maybe_unused]] int side) const override {
#if SECONDARY_CELLS
        if (side) return MONITOR(secondary_);
#endif
        return MONITOR();
    }

  private:
    VerilatedContext context;
    Vtop top{&context, ""};
    AllGatePorts ports;
#if VM_TRACE
    VerilatedVcdC trace;
    Clock trace_from, trace_to, trace_origin;
    double picoseconds;
#endif

    void tick() {
        top.aclk = 0;
        top.eval();
        dump(0.5);
        bool write_taken = top.s_axi_awready, read_taken = top.s_axi_arready;
        top.aclk = 1, top.load = 0;
        top.eval();
        dump(1);
        top.load = top.adc_strobe || write_taken || read_taken;
        top.adc_strobe = 0;
        if (write_taken) top.s_axi_awvalid = 0;
        if (read_taken) top.s_axi_arvalid = 0;
    }

    void dump([[maybe_unused]] double part) {
#if VM_TRACE
        Clock cycle = now - trace_origin;
        if (cycle >= trace_from && cycle < trace_to) trace.dump(uint64_t((cycle + part) * picoseconds + 0.5));
#endif
    }
};

}  // namespace

EXPORT Controller* rtl_new(const char* parameters, const char* trace_path) {
    return new RtlCore(Parameters(parameters), trace_path);
}
