// The gate and contactor ports of a Verilated top module.
// The build defines CELLS, SECONDARY_CELLS, SINGLE_SIGNAL and CONTACTORS.
#pragma once
#include <cstring>

#include "Vtop.h"
#include "common.hpp"

#if SINGLE_SIGNAL
#define FIRST_PORT(prefix) prefix##gate_pwm
#define SECOND_PORT(prefix) prefix##gate_enable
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
