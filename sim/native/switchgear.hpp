// Between a side's bus and its cable: the main contactor, and beside it another behind the precharge resistor.
#pragma once
#include "common.hpp"

class Switchgear {
  public:
    enum Health { HEALTHY, WELDED, STUCK_OPEN };  // of the main one
    Health health = HEALTHY;

    // Until the clock `origin`, they take no time.
    Switchgear(const Parameters& p, Clock origin)
        : r_precharge(p["r_precharge"]), r_open(p["r_open"]), delay(p.whole("contactor_delay")), origin(origin) {}

    bool exists() const { return r_precharge > 0; }
    bool is_closed() const { return health == HEALTHY ? poles[1].closed : health == WELDED; }
    double ohms() const { return !exists() || is_closed() ? 0 : poles[0].closed ? r_precharge : r_open; }
    Clock next_change() const { return std::min(poles[0].moves, poles[1].moves); }

    // A contact follows its coil once that has held for the delay.
    void apply(int coils, Clock now) {
        for (int k : {0, 1}) {
            Pole& pole = poles[k];
            const bool wanted = coils & (k ? MAIN_COIL : PRECHARGE_COIL);
            if (wanted == pole.closed) pole.moves = NEVER;
            else pole.moves = std::min(pole.moves, now < origin ? now : now + delay);
            if (pole.moves <= now) pole = {wanted};
        }
    }

  private:
    struct Pole {
        bool closed = false;
        Clock moves = NEVER;
    };
    const double r_precharge, r_open;
    const Clock delay, origin;
    std::array<Pole, 2> poles;
};
