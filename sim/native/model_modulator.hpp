// `gateware/modulator.py`, exact to the clock, but evaluated only on the clocks where something happens.
// Time here is the timebase's. The gate outputs lag it by OUTPUT_STAGE.
#pragma once
#include <deque>

#include "model_balancer.hpp"
#include "model_timebase.hpp"

class ModelModulator {
  public:
    static constexpr Clock OUTPUT_STAGE = 6;
    Gates gates;
    Clock next_event = 0;
    bool interleave = false;  // taken at each reversal

    ModelModulator(const Parameters& p, const ModelBalancer& balancer)
        : balancer(balancer), cells(p.whole("cells")), swap_stride(p.whole("swap_stride")), carry_shift(p.whole("carry_shift")),
          duty_frac(p.whole("duty_frac")), dead_time(p.whole("dead_time")), min_pulse(p.whole("min_pulse")),
          all_cells(low_bits(cells)), half_slot(p, "half_slot_rate"), half_period(p, "half_period_rate"),
          below(2 * cells * (cells + 1)), falling(2 * cells) {
        for (int position = 0; position < 2 * cells; position++)
            for (int cell = 0; cell < cells; cell++) {
                int since_valley = (position - 2 * cell + 2 * cells) % (2 * cells);
                falling[position] |= uint64_t{since_valley >= cells} << cell;
                for (int count = std::min(since_valley, 2 * cells - 1 - since_valley) + 1; count <= cells; count++)
                    below[position * (cells + 1) + count] |= uint64_t{1} << cell;
            }
        place_carriers();
    }

    void set_duties(int64_t d_dc, int64_t d_ac, Clock from) {
        coming.push_back({from, level_of(d_dc - d_ac), level_of(d_dc + d_ac)});
        wake(from);
    }

    void enable(Clock from) { wake(enabled_from = from); }

    // Evaluates the clock `next_event`.
    void step() {
        const Clock t = next_event;
        if (t < shared_event) {
            for (int k = 0; k < ARMS; k++)
                if (arms[k].next_event == t) account(arms[k], t), switch_cells(k, t, false);
        } else {
            step_shared(t);
        }
        next_event = shared_event;
        for (const Arm& arm : arms) next_event = std::min(next_event, arm.next_event);
    }

  private:
    static constexpr int LEVEL_FRAC = PHASE_BITS;
    static constexpr Clock CARRY_LATENCY = 7, LOOKUP_LATENCY = 3;  // from a boundary
    struct Levels {
        Clock from;
        int64_t low, high;
    };
    struct Arm {
        int64_t level = 0, carry = 0, next_carry = 0, debt = 0;
        int delivered = 0, count_before = 0, count_after = 0;
        Clock accounted = 0, crossing = NEVER, next_event = NEVER;
        uint64_t request = 0, inserted = 0, conducting = 0;
        std::array<Clock, 64> timer{};  // when the dead time or the minimum pulse is over
    };

    const ModelBalancer& balancer;
    const int cells, swap_stride, carry_shift, duty_frac;
    const Clock dead_time, min_pulse;
    const uint64_t all_cells;
    Phase half_slot, half_period;
    std::vector<uint64_t> below, falling;  // cells by carrier position, and for `below` by count
    std::array<Arm, ARMS> arms;
    std::deque<Levels> coming;
    Levels levels{};
    int position[2];  // of the upper and the lower arms' carriers
    bool interleaved = false;
    int64_t trims[2]{}, next_trims[2]{};
    Clock shared_event = 0, carry_due = NEVER, enabled_from = NEVER;

    static bool is_lower(int k) { return k == 1 || k == 2; }
    bool negative() const { return half_period.turn & 1; }
    void wake(Clock t) { shared_event = std::min(shared_event, t), next_event = std::min(next_event, t); }

    int64_t level_of(int64_t twice_duty) const {
        return std::clamp<int64_t>(twice_duty, 0, 2 << duty_frac) * cells >> (duty_frac + 1 - LEVEL_FRAC);
    }

    void account(Arm& arm, Clock t) {
        if (t > enabled_from) arm.debt += (arm.level - arm.delivered * PHASE_ONE) * (t - arm.accounted);
        arm.accounted = t;
    }

    void step_shared(Clock t) {
        for (Arm& arm : arms) account(arm, t);
        if (!coming.empty() && coming.front().from == t) levels = coming.front(), coming.pop_front();
        bool boundary = t == half_slot.ends, reversal = t == half_period.ends;
        if (reversal) half_period.next_turn(), interleaved = interleave && cells % 2 == 0;
        if (boundary) half_slot.next_turn();
        if (boundary || reversal) place_carriers();
        if (boundary) {
            fetch_trims(t);
            int64_t limit = PHASE_ONE << carry_shift;
            for (Arm& arm : arms) arm.next_carry = (arm.debt = std::clamp(arm.debt, -limit, limit - 1)) >> carry_shift;
            carry_due = t + CARRY_LATENCY;
        }
        if (t == carry_due) {
            for (Arm& arm : arms) arm.carry = arm.next_carry;
            carry_due = NEVER;
        }
        for (int k = 0; k < ARMS; k++) {
            if (t == enabled_from) arms[k].timer.fill(t - 1 + dead_time);
            aim(k);
            switch_cells(k, t, reversal || t <= enabled_from);
        }
        shared_event = std::min({half_slot.ends, half_period.ends, carry_due, t < enabled_from ? enabled_from : NEVER});
        if (!coming.empty()) shared_event = std::min(shared_event, coming.front().from);
    }

    void place_carriers() {
        int64_t state = half_period.turn % (2 * cells), rotation[2] = {(state + 1) / 2 * swap_stride % cells, (state / 2 + 1) * swap_stride % cells};
        for (int lower = 0; lower < 2; lower++)
            position[lower] = (half_slot.turn + 2 * (cells - rotation[lower]) + lower * (cells + interleaved)) % (2 * cells);
    }

    void fetch_trims(Clock t) {
        int band = std::min<int64_t>(levels.low >> LEVEL_FRAC, cells - 1), next = position[negative()] + 1;
        int cell = ((((next ^ band) & 1 ? next + band + 1 : next - band) >> 1) + cells) % cells;
        int64_t low = levels.low & (PHASE_ONE - 1), high = levels.high & (PHASE_ONE - 1);
        int64_t least = -(std::min(low, PHASE_ONE - 1 - high) >> 1), most = std::min(PHASE_ONE - 1 - low, high) >> 1;
        for (int leg = 0; leg < 2; leg++) {
            int conducting_arm = leg ? 3 - negative() : negative();
            trims[leg] = next_trims[leg];
            next_trims[leg] = std::clamp(balancer.trim(conducting_arm, cell, t + LOOKUP_LATENCY), least, most);
        }
    }

    // Finds the clock of this half slot on which the carrier in the level's band crosses it.
    void aim(int k) {
        Arm& arm = arms[k];
        arm.level = is_lower(k) == negative() ? levels.low + trims[k / 2] : levels.high - trims[k / 2];
        int64_t aimed = arm.level + arm.carry, whole = aimed >> LEVEL_FRAC, fraction = aimed & (PHASE_ONE - 1);
        bool rising = !((whole ^ position[is_lower(k)]) & 1);
        arm.crossing = half_slot.reaches(rising ? fraction : PHASE_ONE - fraction);
        arm.count_before = std::clamp<int64_t>(whole + rising, 0, cells);
        arm.count_after = std::clamp<int64_t>(whole + !rising, 0, cells);
    }

    void switch_cells(int k, Clock t, bool reload) {
        Arm& arm = arms[k];
        int at = position[is_lower(k)];
        uint64_t wanted = below[at * (cells + 1) + (t < arm.crossing ? arm.count_before : arm.count_after)];
        uint64_t movable = reload ? all_cells : falling[at] ^ arm.request;
        arm.request = (wanted & movable) | (arm.request & ~movable);
        arm.next_event = t < arm.crossing ? arm.crossing : NEVER;
        if (t < enabled_from) return;

        for_each_bit((~arm.conducting & all_cells) | (arm.request ^ arm.inserted), [&](int cell) {
            uint64_t bit = uint64_t{1} << cell;
            Clock& timer = arm.timer[cell];
            if (((arm.request ^ arm.inserted) & bit) && (!(arm.conducting & bit) || t >= timer)) {
                arm.inserted ^= bit, arm.conducting &= ~bit;
                arm.delivered += arm.inserted & bit ? 1 : -1;
                timer = t + dead_time;
            }
            if (!(arm.conducting & bit) && t >= timer) arm.conducting |= bit, timer = t + min_pulse;
            else arm.next_event = std::min(arm.next_event, timer);
        });
        gates.insert[k] = arm.conducting & arm.inserted;
        gates.bypass[k] = arm.conducting & ~arm.inserted;
    }
};
