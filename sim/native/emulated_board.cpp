// The top with the emulator, compiled by Verilator. As on a bare board, only a host is wired to it.
#include "Vtop.h"
#include "board_pins.hpp"

namespace {

struct Board {
    VerilatedContext context;
    Vtop top{&context, ""};
    HostUart host;
    Clock now = 0;

    explicit Board(double bit_clocks) : host(bit_clocks) { top.uart_rx = 1; }
};

}  // namespace

EXPORT Board* board_new(const char* text) { return new Board(Parameters(text)["bit_clocks"]); }
EXPORT void board_delete(Board* b) { delete b; }
EXPORT void board_send(Board* b, int64_t byte) { b->host.to_send.push_back(uint8_t(byte)); }
EXPORT int64_t board_receive(Board* b) { return b->host.take(); }

EXPORT int64_t board_logged(Board* b, int64_t address) {
    b->top.log_address = address;
    b->top.eval();
    return b->top.log_word;
}

EXPORT void board_run(Board* b, Clock clocks) {
    for (const Clock end = b->now + clocks; b->now < end;) {
        b->top.clk = 0;
        b->top.eval();
        b->top.clk = 1;
        b->top.eval();
        b->host.listen(b->top.uart_tx, ++b->now);
        b->top.uart_rx = b->host.transmit(b->now);
    }
}
