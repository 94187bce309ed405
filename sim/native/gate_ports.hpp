// Reads the gate ports of a Verilated top module. The build defines CELLS and SINGLE_SIGNAL.
#pragma once
#include <cstring>

#include "common.hpp"

#if SINGLE_SIGNAL
#define FIRST_GATE_PORT gate_pwm
#define SECOND_GATE_PORT gate_enable
#else
#define FIRST_GATE_PORT gate_insert
#define SECOND_GATE_PORT gate_bypass
#endif

// `count` bits of a port, whatever type Verilator gave it.
template <class Port>
uint64_t bits_of(const Port& port, int first, int count) {
    unsigned __int128 window = 0;
    size_t start = first / 8;
    std::memcpy(&window, reinterpret_cast<const char*>(&port) + start, std::min(sizeof window, sizeof port - start));
    return uint64_t(window >> first % 8) & low_bits(count);
}

template <class Top>
Gates gates_of(const Top& top, bool active_low) {
    Gates gates;
    uint64_t all = low_bits(CELLS), invert = active_low ? all : 0;
    for (int k = 0; k < ARMS; k++) {
        uint64_t first = bits_of(top.FIRST_GATE_PORT, k * CELLS, CELLS) ^ invert;
#if SINGLE_SIGNAL
        uint64_t enabled = (top.gate_enable ? all : 0) ^ invert;
        gates.insert[k] = first & enabled, gates.bypass[k] = ~first & enabled;
#else
        gates.insert[k] = first, gates.bypass[k] = bits_of(top.gate_bypass, k * CELLS, CELLS) ^ invert;
#endif
    }
    return gates;
}
