// `gateware/modulator.py`, exact to the clock, but evaluated only on the clocks where something happens.
// Time here is the timebase's. The gate outputs lag it by `output_stage`.
#pragma once
#include <deque>
#include <utility>

#include "model_balancer.hpp"
#include "model_timebase.hpp"

class ModelModulator {
  public:
    // What the datapath gives, raw.
    struct Duties {
        int64_t d_dc, d_ac, d_dc_step, reversal_delay;
        bool foretold_negative, receiving;
        int64_t leg_offset = 0;  // as a level
    };
    Gates gates;
    Clock next_event = 0;
    bool interleave = false;  // taken at each reversal

    ModelModulator(const Parameters& p, const ModelBalancer& balancer)
        : balancer(balancer), cells(p.whole("cells")), swap_stride(p.whole("swap_stride")), carry_shift(p.whole("carry_shift")),
          duty_frac(p.whole("duty_frac")), dead_time(p.whole("dead_time")), min_pulse(p.whole("min_pulse")),
          all_cells(low_bits(cells)), half_slot(p, "half_slot_rate"), half_period(p, "half_period_rate"),
          level_latency(p.whole("level_latency")), carry_latency(p.whole("carry_latency")), lookup_latency(p.whole("lookup_latency")),
          pair_lead(p.whole("pair_lead")),
          remainder_latency(p.whole("remainder_latency")), remainder_limit(p.whole("remainder_limit")),
          longest_trim(p.whole("longest_trim")), jump(p.whole("jump_sizes")), leap(p.whole("jump_sizes", 1)),
          jump_shift(duty_frac - p.whole("jump_frac")), common_enable(p["common_enable"]), shifted(p["shift_lead"]),
          below(2 * cells * (cells + 1)), falling(2 * cells) {
        for (int position = 0; position < 2 * cells; position++)
            for (int cell = 0; cell < cells; cell++) {
                int since_valley = (position - 2 * cell + 2 * cells) % (2 * cells);
                falling[position] |= uint64_t{since_valley >= cells} << cell;
                for (int count = std::min(since_valley, 2 * cells - 1 - since_valley) + 1; count <= cells; count++)
                    below[position * (cells + 1) + count] |= uint64_t{1} << cell;
            }
        for (int k = 0; k < ARMS; k++) arms[k].remainder = arms[k].first_remainder = p.whole("first_remainders", k);
        place_carriers();
        reversal_due = shifted ? NEVER : half_period.ends;
    }

    void set_duties(const Duties& next, Clock ready) {
        coming.emplace_back(ready + level_latency, next);
        wake(ready + level_latency);
    }

    void set_pair(const ModelBalancer::Pair& pair) {
        Arm& arm = arms[pair.arm];
        if (pair.gainer == arm.coming_pair.gainer && pair.loser == arm.coming_pair.loser) return;
        arm.coming_pair = pair;
        arm.pair_due = pair.shown + pair_lead;
        arm.next_event = std::min(arm.next_event, arm.pair_due), next_event = std::min(next_event, arm.pair_due);
    }

    // A transformer's side is told the clock of each reversal.
    void reverse_at(Clock t) { wake(reversal_due = t); }

    // From the clock `from` on, the cells switch or they do not. A `cut` does not wait for a minimum pulse.
    void drive(bool enabled, bool cut, Clock from) {
        if (enabled) enabled_from = from;
        else (cut ? cut_at : disabled_at) = from;
        wake(from);
    }

    // Evaluates the clock `next_event`.
    void step() {
        const Clock t = next_event;
        if (t < shared_event) {
            for (int k = 0; k < ARMS; k++)
                if (arms[k].next_event == t) {
                    account(arms[k], t);
                    if (take_remainder(arms[k], t)) aim(k);
                    switch_cells(k, t, false);
                }
        } else {
            step_shared(t);
        }
        next_event = shared_event;
        for (const Arm& arm : arms) next_event = std::min(next_event, arm.next_event);
    }

  private:
    static constexpr int LEVEL_FRAC = PHASE_BITS;
    enum Slope { RISING, FALLING, SLOPES };
    // Where the carriers of one slope cross their level in this half slot, and how many bands lie below it.
    struct Comparator {
        int64_t aimed = 0;
        int count_before = 0, count_after = 0;
        Clock crossing = 0;
    };
    struct Arm {
        int64_t level = 0, carry = 0, next_carry = 0, debt = 0, remainder = 0, first_remainder = 0;
        std::vector<std::pair<Clock, int64_t>> coming_remainders;
        Comparator comparators[SLOPES];
        int delivered = 0;
        Clock accounted = 0, next_event = NEVER;
        uint64_t request = 0, inserted = 0, conducting = 0;
        ModelBalancer::Pair pair{}, coming_pair{};
        Clock pair_due = NEVER;
        uint64_t raised = 0, lowered = 0;  // by the pair, from the clock after the last one evaluated
        std::array<Clock, 64> timer{};  // when the dead time or the minimum pulse is over
    };

    const ModelBalancer& balancer;
    const int cells, swap_stride, carry_shift, duty_frac;
    const Clock dead_time, min_pulse;
    const uint64_t all_cells;
    Phase half_slot, half_period;
    const Clock level_latency, carry_latency, lookup_latency, pair_lead, remainder_latency;
    const int64_t remainder_limit, longest_trim, jump, leap, jump_shift;
    const bool common_enable, shifted;
    std::vector<uint64_t> below, falling;  // cells by carrier position, and for `below` by count
    std::array<Arm, ARMS> arms;
    std::deque<std::pair<Clock, Duties>> coming;
    Duties duties{};
    int64_t low = 0, high = 0;
    int position[2];  // of the upper and the lower arms' carriers
    bool interleaved = false, mirrored = false;  // `mirrored`: the arms that start to conduct are the late ones
    int64_t trims[2][SLOPES]{}, next_trims[2][SLOPES]{};
    Clock shared_event = 0, reversal_due, carry_due = NEVER, late_reversal = NEVER;
    Clock enabled_from = NEVER, disabled_at = NEVER, cut_at = NEVER;

    static bool is_lower(int k) { return k == 1 || k == 2; }
    bool negative() const { return half_period.turn & 1; }
    void wake(Clock t) { shared_event = std::min(shared_event, t), next_event = std::min(next_event, t); }

    int64_t level_of(int64_t twice_duty) const {
        return std::clamp<int64_t>(twice_duty, 0, 2 << duty_frac) * cells >> (duty_frac + 1 - LEVEL_FRAC);
    }

    static bool take_remainder(Arm& arm, Clock t) {
        auto& queue = arm.coming_remainders;
        if (queue.empty() || queue.front().first != t) return false;
        arm.remainder = queue.front().second;
        queue.erase(queue.begin());
        return true;
    }

    void account(Arm& arm, Clock t) {
        if (t > enabled_from) arm.debt += (arm.level - arm.delivered * PHASE_ONE) * (t - arm.accounted);
        arm.accounted = t;
    }

    void step_shared(Clock t) {
        for (Arm& arm : arms) account(arm, t);
        if (t == disabled_at || t == cut_at) disable(t);
        const int64_t d_ac_before = duties.d_ac;
        if (!coming.empty() && coming.front().first == t) duties = coming.front().second, coming.pop_front();
        const int64_t change = std::abs((duties.d_ac >> jump_shift) - (d_ac_before >> jump_shift));
        const bool resettles[2] = {change >= (between_edges(0) ? jump : leap), change >= (between_edges(1) ? jump : leap)};

        bool boundary = t == half_slot.ends, reversal = t == reversal_due;
        if (reversal) {
            half_period.next_turn();
            reversal_due = shifted ? NEVER : half_period.ends, mirrored = duties.receiving;
            interleaved = interleave && cells % 2 == 0;
            late_reversal = t + duties.reversal_delay;
        }
        int64_t d_dc = duties.d_dc + (negative() != duties.foretold_negative ? duties.d_dc_step : 0);
        low = level_of(d_dc - duties.d_ac), high = level_of(d_dc + duties.d_ac);
        bool follows = t == late_reversal;
        if (follows) late_reversal = NEVER;
        if (boundary) half_slot.next_turn();
        if (boundary || reversal || follows) place_carriers();
        if (boundary) {
            fetch_trims(t);
            int64_t limit = PHASE_ONE << carry_shift;
            for (Arm& arm : arms) arm.next_carry = (arm.debt = std::clamp(arm.debt, -limit, limit - 1)) >> carry_shift;
            carry_due = t + carry_latency;
        }
        if (t == carry_due) {
            for (Arm& arm : arms) arm.carry = arm.next_carry;
            carry_due = NEVER;
        }
        for (int k = 0; k < ARMS; k++) {
            if (t == enabled_from) arms[k].timer.fill(t - 1 + dead_time);
            take_remainder(arms[k], t);
            aim(k);
            switch_cells(k, t, ((is_lower(k) == negative()) != mirrored ? reversal : follows) || resettles[k / 2] || t <= enabled_from);
        }
        shared_event = std::min({half_slot.ends, reversal_due, carry_due, late_reversal, disabled_at, cut_at});
        if (t < enabled_from) shared_event = std::min(shared_event, enabled_from);
        if (!coming.empty()) shared_event = std::min(shared_event, coming.front().first);
    }

    void disable(Clock t) {
        Clock last = 0;
        for (Arm& arm : arms) {
            arm.debt = arm.carry = arm.next_carry = 0, arm.remainder = arm.first_remainder;
            arm.coming_remainders.clear();
            if (t == cut_at) arm.conducting = 0;
            last = std::max(last, *std::max_element(arm.timer.begin(), arm.timer.end()));
        }
        // With one signal a cell, the common enable falls when the last pulse is over.
        for (Arm& arm : arms)
            if (common_enable) arm.timer.fill(last);
        (t == cut_at ? cut_at : disabled_at) = enabled_from = NEVER;
    }

    bool between_edges(int leg) const {
        return __builtin_parityll(arms[2 * leg].request ^ arms[2 * leg + 1].request) != cells % 2;
    }

    void place_carriers() {
        int64_t state = (half_period.turn - (late_reversal != NEVER && !mirrored)) % (2 * cells);
        int64_t rotation[2] = {(state + 1) / 2 * swap_stride % cells, (state / 2 + 1) * swap_stride % cells};
        for (int lower = 0; lower < 2; lower++)
            position[lower] = (half_slot.turn + 2 * (cells - rotation[lower]) + lower * (cells + interleaved)) % (2 * cells);
    }

    void fetch_trims(Clock t) {
        int nearest = (low + PHASE_ONE / 2) >> LEVEL_FRAC, next = position[negative()] + 2;
        int64_t least = -(std::min({low, cells * PHASE_ONE - high, PHASE_ONE / 2}) >> 1);
        for (int slope : {RISING, FALLING}) {
            int cell = (((slope == RISING ? next - nearest : next + nearest) >> 1) + cells) % cells;
            for (int leg = 0; leg < 2; leg++) {
                int64_t trim = balancer.trim(leg ? 3 - negative() : negative(), cell, t + lookup_latency + 2 * slope + leg);
                trims[leg][slope] = std::exchange(next_trims[leg][slope], std::clamp(trim, least, longest_trim));
            }
        }
    }

    void aim(int k) {
        Arm& arm = arms[k];
        const bool conducts = late_reversal != NEVER ? !mirrored : is_lower(k) == negative();
        int64_t both = 0;
        for (int slope : {RISING, FALLING}) {
            int64_t target = conducts ? low + trims[k / 2][slope] : high - trims[k / 2][1 - slope];
            target += k < 2 ? duties.leg_offset : -duties.leg_offset;
            both += target;
            Comparator& c = arm.comparators[slope];
            c.aimed = target + arm.carry + arm.remainder;
            int64_t whole = c.aimed >> LEVEL_FRAC, fraction = c.aimed & (PHASE_ONE - 1);
            // Only a carrier of this slope in the level's own band can cross it.
            bool crosses = ((whole ^ position[is_lower(k)]) & 1) == slope;
            c.crossing = crosses ? half_slot.reaches(slope == RISING ? fraction : PHASE_ONE - fraction) : 0;
            c.count_before = std::clamp<int64_t>(whole + (slope == RISING), 0, cells);
            c.count_after = std::clamp<int64_t>(whole + (slope == FALLING), 0, cells);
        }
        arm.level = both >> 1;
    }

    void hand_on_remainder(Arm& arm, Clock t, Slope slope) {
        int64_t ramp = slope == RISING ? half_slot.fraction(t) : PHASE_ONE - 1 - half_slot.fraction(t);
        int64_t lateness = int16_t(arm.comparators[slope].aimed - ramp - 1);
        arm.coming_remainders.emplace_back(t + remainder_latency, std::clamp(lateness, -remainder_limit, remainder_limit - 1) + 1);
    }

    void switch_cells(int k, Clock t, bool reload) {
        Arm& arm = arms[k];
        const int at = position[is_lower(k)];
        uint64_t wanted = 0;
        arm.next_event = NEVER;
        for (int slope : {RISING, FALLING}) {
            const Comparator& c = arm.comparators[slope];
            uint64_t carriers = slope == FALLING ? falling[at] : ~falling[at];
            wanted |= below[at * (cells + 1) + (t < c.crossing ? c.count_before : c.count_after)] & carriers;
            if (t < c.crossing) arm.next_event = std::min(arm.next_event, c.crossing);
        }
        uint64_t moves = (wanted ^ arm.request) & (reload ? all_cells : falling[at] ^ arm.request);
        arm.request ^= moves;
        if (remainder_limit && t > enabled_from) {
            if (reload) arm.coming_remainders.emplace_back(t + remainder_latency, arm.first_remainder);
            else if (moves) hand_on_remainder(arm, t, moves & falling[at] ? FALLING : RISING);
            if (!arm.coming_remainders.empty()) arm.next_event = std::min(arm.next_event, arm.coming_remainders.front().first);
        }
        const uint64_t request = substituted(arm, t);
        if (t < enabled_from) finish_pulses(arm, t);
        else follow_requests(arm, request, t);
        gates.insert[k] = arm.conducting & arm.inserted;
        gates.bypass[k] = arm.conducting & ~arm.inserted;
    }

    // `gateware/switching/substitution.py`.
    static uint64_t substituted(Arm& arm, Clock t) {
        const uint64_t request = (arm.request | arm.raised) & ~arm.lowered;
        if (t == arm.pair_due) arm.pair = arm.coming_pair, arm.pair_due = NEVER;
        arm.raised = arm.request & arm.pair.loser ? arm.pair.gainer : 0;
        arm.lowered = arm.request & arm.pair.gainer ? 0 : arm.pair.loser;
        const bool changes = request != ((arm.request | arm.raised) & ~arm.lowered);
        arm.next_event = std::min(arm.next_event, changes ? t + 1 : arm.pair_due);
        return request;
    }

    static void finish_pulses(Arm& arm, Clock t) {
        for_each_bit(arm.conducting, [&](int cell) {
            if (t >= arm.timer[cell]) arm.conducting ^= uint64_t{1} << cell;
            else arm.next_event = std::min(arm.next_event, arm.timer[cell]);
        });
    }

    void follow_requests(Arm& arm, uint64_t request, Clock t) {
        for_each_bit((~arm.conducting & all_cells) | (request ^ arm.inserted), [&](int cell) {
            uint64_t bit = uint64_t{1} << cell;
            Clock& timer = arm.timer[cell];
            if (((request ^ arm.inserted) & bit) && (!(arm.conducting & bit) || t >= timer)) {
                arm.inserted ^= bit, arm.conducting &= ~bit;
                arm.delivered += arm.inserted & bit ? 1 : -1;
                timer = t + dead_time;
            }
            if (!(arm.conducting & bit) && t >= timer) arm.conducting |= bit, timer = t + min_pulse;
            else arm.next_event = std::min(arm.next_event, timer);
        });
    }
};
