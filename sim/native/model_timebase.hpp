// `gateware/timebase/phase.py`, in closed form.
#pragma once
#include "common.hpp"

constexpr int PHASE_BITS = 16;
constexpr int64_t PHASE_ONE = 1 << PHASE_BITS;

// Turns `numerator / denominator` times per clock, and keeps track of where the present turn began.
class Phase {
  public:
    Clock began = 0, ends;
    int64_t turn = 0;

    Phase(const Parameters& p, const std::string& name)
        : numerator(p.whole(name, 0)), denominator(p.whole(name, 1)) {
        ends = reaches(PHASE_ONE);
    }

    void next_turn() {
        remainder += (ends - began) * numerator - denominator;
        began = ends;
        turn++;
        ends = reaches(PHASE_ONE);
    }

    // The first clock of this turn whose phase is `fraction` or more.
    Clock reaches(int64_t fraction) const {
        int64_t needed = int64_t((__int128(fraction) * denominator + PHASE_ONE - 1) >> PHASE_BITS) - remainder;
        return began + (needed + numerator - 1) / numerator;
    }

    // The phase on a clock of this turn.
    int64_t fraction(Clock clock) const {
        return turns(__int128((clock - began) * numerator + remainder) << PHASE_BITS);
    }

    // Turns since clock 0, rounded down to `bits` fractional bits.
    int64_t at(Clock clock, int bits) const {
        __int128 scaled = __int128(clock) * numerator * (1 << bits);
        return turns(scaled - (scaled < 0 ? denominator - 1 : 0));
    }

  private:
    const int64_t numerator, denominator;
    int64_t remainder = 0;

    // A division of 128 bits is a call, and is seldom needed.
    int64_t turns(__int128 scaled) const {
        return scaled == int64_t(scaled) ? int64_t(scaled) / denominator : int64_t(scaled / denominator);
    }
};
