// From gate signals to switches: each switch has one delay to turn on, and another to turn off.
#pragma once
#include "common.hpp"

class SwitchDelays {
  public:
    SwitchDelays(const Parameters& p, double ticks_per_second) : cells(p.whole("cells")) {
        for (double seconds : p.list("switch_delays")) delays.push_back(std::llround(seconds * ticks_per_second));
    }

    bool any() const { return *std::max_element(delays.begin(), delays.end()) > 0; }
    Tick next_change() const { return coming.empty() ? NEVER : coming.front().at; }

    void command(const Gates& next, Tick now) {
        for (int k = 0; k < ARMS; k++) {
            for_each_bit(next.insert[k] ^ commanded.insert[k], [&](int cell) { send(next.insert, 0, k, cell, now); });
            for_each_bit(next.bypass[k] ^ commanded.bypass[k], [&](int cell) { send(next.bypass, 1, k, cell, now); });
        }
        commanded = next;
    }

    // The switches, once every change that is due has been made.
    const Gates& switches(Tick now) {
        auto change = coming.begin();
        for (; change != coming.end() && change->at <= now; change++)
            (change->bypass ? actual.bypass : actual.insert)[change->arm] ^= uint64_t{1} << change->cell;
        coming.erase(coming.begin(), change);
        return actual;
    }

  private:
    struct Change {
        Tick at;
        int bypass, arm, cell;
    };
    const int cells;
    std::vector<Tick> delays;    // [off, on][insert, bypass][arm][cell]
    std::vector<Change> coming;  // in order of time
    Gates commanded, actual;

    void send(const std::array<uint64_t, ARMS>& signals, int bypass, int arm, int cell, Tick now) {
        int on = signals[arm] >> cell & 1;
        Change change{now + delays[((2 * on + bypass) * ARMS + arm) * cells + cell], bypass, arm, cell};
        auto place = coming.end();
        while (place != coming.begin() && place[-1].at > change.at) {
            --place;
            // A pulse that is shorter than the difference of its two delays never happens.
            if (place->bypass == bypass && place->arm == arm && place->cell == cell) return void(coming.erase(place));
        }
        coming.insert(place, change);
    }
};
