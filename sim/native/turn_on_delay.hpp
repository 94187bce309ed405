// Gate drivers that make their own dead time: a switch turns off at once, and on only after a delay.
#pragma once
#include "common.hpp"

class TurnOnDelay {
  public:
    Clock next_change = NEVER;

    explicit TurnOnDelay(Clock delay) : delay(delay) {}

    const Gates& apply(const Gates& commanded, Clock now) {
        if (!delay) return commanded;
        next_change = NEVER;
        for (int k = 0; k < ARMS; k++) {
            uint64_t started = (commanded.insert[k] & ~last.insert[k]) | (commanded.bypass[k] & ~last.bypass[k]);
            for_each_bit(started, [&](int cell) { on_at[k][cell] = now + delay; });
            for_each_bit(waiting[k] |= started, [&](int cell) {
                if (on_at[k][cell] <= now) waiting[k] &= ~(uint64_t{1} << cell);
                else next_change = std::min(next_change, on_at[k][cell]);
            });
        }
        actual = last = commanded;
        for (int k = 0; k < ARMS; k++) actual.insert[k] &= ~waiting[k], actual.bypass[k] &= ~waiting[k];
        return actual;
    }

  private:
    const Clock delay;
    Gates last, actual;
    uint64_t waiting[ARMS]{};
    Clock on_at[ARMS][64]{};
};
