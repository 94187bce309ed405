// The gate and contactor ports of a Verilated top module.
// The build defines CELLS, SECONDARY_CELLS, SINGLE_SIGNAL, LINKED and CONTACTORS.
#pragma once
#include <cstring>

#include "Vtop.h"
#include "common.hpp"

#if SINGLE_SIGNAL
#define FIRST_PORT(prefix) prefix##gate_pwm
#define SECOND_PORT(prefix) prefix##gate_enable
#elif LINKED
#define FIRST_PORT(prefix) prefix##link_tx
#define SECOND_PORT(prefix) prefix##link_tx
#else
#define FIRST_PORT(prefix) prefix##gate_insert
#define SECOND_PORT(prefix) prefix##gate_bypass
#endif

// `count` bits of a port, whatever type Verilator gave it.
template <class Port>
uint64_t bits_of(const Port& port, int first, int count) {
    unsigned __int128 window = 0;
    size_t start = first / 8;
    std::memcpy(&window, reinterpret_cast<const char*>(&port) + start, std::min(sizeof window, sizeof port - start));
    return uint64_t(window >> first % 8) & low_bits(count);
}

// One side's two ports, and what they held when they were last read.
template <class First, class Second>
class GatePorts {
  public:
    GatePorts(const First& first, const Second& second, int cells, bool active_low)
        : first(first), second(second), cells(cells), active_low(active_low) {}

    bool changed() const { return first != last_first || second != last_second; }

    Gates read() {
        last_first = first, last_second = second;
        Gates gates;
        uint64_t all = low_bits(cells), invert = active_low ? all : 0;
        for (int k = 0; k < ARMS; k++) {
            uint64_t bits = bits_of(first, k * cells, cells) ^ invert;
#if SINGLE_SIGNAL
            uint64_t enabled = (second ? all : 0) ^ invert;
            gates.insert[k] = bits & enabled, gates.bypass[k] = ~bits & enabled;
#else
            gates.insert[k] = bits, gates.bypass[k] = bits_of(second, k * cells, cells) ^ invert;
#endif
        }
        return gates;
    }

  private:
    const First& first;
    const Second& second;
    First last_first{};
    Second last_second{};
    const int cells;
    const bool active_low;
};

// Those of every side.
class AllGatePorts {
  public:
    AllGatePorts(const Vtop& top, bool active_low) : top(top), active_low(active_low) {}

#if SECONDARY_CELLS
    bool changed() const { return primary.changed() || secondary.changed(); }
    AllGates read() { return {primary.read(), secondary.read()}; }
#else
    bool changed() const { return primary.changed(); }
    AllGates read() { return {primary.read(), Gates{}}; }
#endif

  private:
    const Vtop& top;
    const bool active_low;
    decltype(GatePorts(top.FIRST_PORT(), top.SECOND_PORT(), 0, false)) primary{top.FIRST_PORT(), top.SECOND_PORT(), CELLS, active_low};
#if SECONDARY_CELLS
    decltype(GatePorts(top.FIRST_PORT(secondary_), top.SECOND_PORT(secondary_), 0, false)) secondary{
        top.FIRST_PORT(secondary_), top.SECOND_PORT(secondary_), SECONDARY_CELLS, active_low};
#endif
};

#if LINKED
template <class Port>
void set_lines(Port& port, const std::array<uint64_t, ARMS>& arms, int cells) {
    uint8_t bytes[ARMS * sizeof(uint64_t) + sizeof(unsigned __int128)]{};
    for (int k = 0; k < ARMS; k++) {
        unsigned __int128 window;
        std::memcpy(&window, bytes + k * cells / 8, sizeof window);
        window |= static_cast<unsigned __int128>(arms[k]) << k * cells % 8;
        std::memcpy(bytes + k * cells / 8, &window, sizeof window);
    }
    std::memcpy(&port, bytes, sizeof port);
}

inline void return_lines(Vtop& top, const AllLines& lines) {
    set_lines(top.link_rx, lines[0], CELLS);
#if SECONDARY_CELLS
    set_lines(top.secondary_link_rx, lines[1], SECONDARY_CELLS);
#endif
}

// Of a whole sample, the codes that the core's own ADC gives.
inline std::vector<int16_t> wired_codes(const int16_t* codes) {
    std::vector<int16_t> wired(codes, codes + FAST_CHANNELS);
#if SECONDARY_CELLS
    wired.insert(wired.end(), codes + FAST_CHANNELS + ARMS * CELLS, codes + 2 * FAST_CHANNELS + ARMS * CELLS);
#endif
    return wired;
}
#else
inline void return_lines(Vtop&, const AllLines&) {}
inline std::vector<int16_t> wired_codes(const int16_t* codes) { return {codes, codes + CHANNELS}; }
#endif

#define COILS(prefix) (top.prefix##contactor_precharge * PRECHARGE_COIL | top.prefix##contactor_main * MAIN_COIL)

#if CONTACTORS && SECONDARY_CELLS
inline AllCoils coils_of(const Vtop& top) { return {COILS(), COILS(secondary_)}; }
inline void feed_back(Vtop& top, int side, bool closed) { (side ? top.secondary_contactor_closed : top.contactor_closed) = closed; }
#elif CONTACTORS
inline AllCoils coils_of(const Vtop& top) { return {COILS(), 0}; }
inline void feed_back(Vtop& top, int, bool closed) { top.contactor_closed = closed; }
#else
inline AllCoils coils_of(const Vtop&) { return {}; }
inline void feed_back(Vtop&, int, bool) {}
#endif
