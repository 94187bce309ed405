// The board's top, compiled by Verilator, with nothing but its pins wired to the plant and to a host.
#include <memory>

#include "board_pins.hpp"
#include "gate_ports.hpp"
#include "rig.hpp"
#include "rtl_links.hpp"

namespace {

// What stays when the power stage is exchanged.
struct Fpga {
    VerilatedContext context;
    Vtop top{&context, ""};
    AllGatePorts ports;
    HostUart host;
    Ltc2320s adcs;
    const bool fault_active_low;
    Clock now = 0;

    explicit Fpga(const Parameters& p)
        : ports(top, p["gates_active_low"]), host(p["bit_clocks"]), adcs(p.whole("convert_clocks"), p.whole("sdo_lag")),
          fault_active_low(p["fault_active_low"]) {
        top.reset_n = top.uart_rx = 1;
        top.fault = fault_active_low;
        top.eval();
    }
};

struct Board : Rig {
    const std::shared_ptr<Fpga> fpga;
    RtlLinks* rtl_links = nullptr;

    Board(const Parameters& p, const Board* earlier, CellLogic::Factory* const* cells)
        : Rig(p, earlier ? earlier->fpga->now : 0), fpga(earlier ? earlier->fpga : std::make_shared<Fpga>(p)) {
        for (int k = 0; k < sides(); k++) feed_back(fpga->top, k, false);
        if (cells) links.reset(rtl_links = new RtlLinks(p, *this, cells, fpga->now));
    }

    void set_fault_pin(bool active) override { fpga->top.fault = active != fpga->fault_active_low; }
    void set_feedback(int side, bool closed) override { feed_back(fpga->top, side, closed); }

    void run(Clock clocks) override {
        Vtop& top = fpga->top;
        Clock& now = fpga->now;
        fpga->adcs.connected = !adc_lost;
        for (Clock end = now + clocks; now < end;) {
            top.clk = 0;
            top.eval();
            top.clk = 1;
            top.eval();
            now++;
            if (links) {
                links->step(now, fpga->ports.read());
                return_lines(top, rtl_links->returned);
            } else if (fpga->ports.changed() || now == next_change()) {
                const AllGates commanded = fpga->ports.read();
                for (int k = 0; k < sides(); k++) drive(k, commanded[k], now);
            }
            drive_coils(coils_of(top), now);
            fpga->adcs.step(top.adc_cnv, top.adc_sck, now, [&] { return wired_codes(sample(now).data()); },
                            reinterpret_cast<uint8_t*>(&top.adc_sdo));
            fpga->host.listen(top.uart_tx, now);
            top.uart_rx = fpga->host.transmit(now);
        }
        catch_up(now);
    }
};

}  // namespace

EXPORT Board* board_new(const char* text, const Board* earlier, CellLogic::Factory* const* cells) {
    return new Board(Parameters(text), earlier, cells);
}
EXPORT void board_send(Board* b, int64_t byte) { b->fpga->host.to_send.push_back(uint8_t(byte)); }
EXPORT int64_t board_receive(Board* b) { return b->fpga->host.take(); }
