// The switched circuit: one bridge into a resistor, or two through a transformer. They take each step together.
#pragma once
#include <optional>

#include "bridge.hpp"
#include "iron.hpp"

class Plant {
  public:
    std::vector<Bridge> sides;

    explicit Plant(const Parameters& p) : ticks_per_clock(p.whole("ticks_per_clock")), tick(1 / p["f_clk"] / ticks_per_clock) {
        for (const Parameters& own : p.sides()) sides.emplace_back(own, tick);
        if (sides.size() == 1) return;
        iron.emplace(p);
        // The saturated core's first, which so ends up as the spare.
        if (iron->can_saturate()) tabulate_windings(p["l_mutual"], p["saturated_share"]), spare_steps = {sides[0].steps, sides[1].steps};
        tabulate_windings(p["l_mutual"], 1);
    }

    Tick ticks() const { return now; }
    double seconds() const { return now * tick; }

    void record_rows(int side, Clock clocks, int64_t rows_per_cell_row) {
        RowMeter& meter = sides[side].meters.emplace_back();
        meter.interval = clocks * ticks_per_clock, meter.due = now + meter.interval;
        meter.rows_per_cell_row = rows_per_cell_row;
    }

    // The first row is of all that comes before `from`.
    void record_span(int side, Clock from, Clock clocks, int64_t rows) {
        record_rows(side, clocks, NEVER);
        RowMeter& meter = sides[side].meters.back();
        meter.due = from * ticks_per_clock, meter.last = meter.due + rows * meter.interval;
    }

    void probe_i_dc(int side, Clock clocks, int64_t parts) { sides[side].probe.start(now, clocks * ticks_per_clock, parts, tick); }

    void set_series(int side, double ohms) {
        sides[side].set_series(ohms);
        for (size_t n = 0; n < spare_steps[side].size(); n++) spare_steps[side][n].own[Bridge::DC] = sides[side].steps[n].own[Bridge::DC];
    }

    // They change `late` clocks from now, which is less than one.
    void set_gates(int side, const Gates& gates, double late = 0) { sides[side].set_gates(gates, now + std::llround(late * ticks_per_clock)); }

    void advance(Clock clocks) {
        const Tick end = now + clocks * ticks_per_clock;
        if (sides.size() == 1)
            while (now < end) step<1>(end - now);
        else
            while (now < end) step<2>(end - now);
    }

  private:
    static constexpr int AC = Bridge::AC, MOST_SWEEPS = 1000;
    const Tick ticks_per_clock;
    const double tick;
    Tick now = 0;
    std::optional<Iron> iron;
    std::array<std::vector<Bridge::Step>, 2> spare_steps;  // for the state that the iron is not in

    // With `share` of the magnetising inductance.
    void tabulate_windings(double mutual, double share) {
        const double lost = mutual * (1 - share);
        const Windings windings({sides[0].resistance[AC], sides[1].resistance[AC]},
                                {sides[0].inductance[AC] - lost * iron->turns, sides[1].inductance[AC] - lost / iron->turns},
                                mutual - lost);
        for (int k : {0, 1})
            for (Bridge::Step& step : sides[k].steps)
                if (step.seconds) step.own[AC] = windings.response(step.seconds, k, k), step.coupled = windings.response(step.seconds, k, !k);
    }

    double magnetising() const { return sides[0].current[AC] + sides[1].current[AC] / iron->turns; }

    // After a step that began with the magnetising current `before`.
    void follow_iron(double before) {
        const double after = magnetising();
        if (iron->is_saturated(before) == iron->is_saturated(after)) return;
        const double each = (iron->corrected(before, after) - after) / 2;
        sides[0].current[AC] += each, sides[1].current[AC] += each * iron->turns;
        for (int k : {0, 1}) sides[k].steps.swap(spare_steps[k]);
    }

    // Takes one step of at most `ticks`.
    template <int SIDES>
    void step(Tick ticks) {
        constexpr bool COUPLED = SIDES == 2;
        Bridge* const side = sides.data();
        for (int k = 0; k < SIDES; k++) ticks = std::min(ticks, side[k].prepare(now));
        for (Tick tried = 0; tried != ticks;) {
            tried = ticks;
            for (int k = 0; k < SIDES; k++) side[k].attempt(now, tried);
            for (int k = 0; COUPLED && k < SIDES; k++) side[k].couple(tried, side[!k].current[AC], side[!k].trial.drive[AC]);
            settle_diodes<SIDES>(tried);
            for (int k = 0; k < SIDES; k++) ticks = std::min(ticks, std::max<Tick>(side[k].until_zero(tried), 1));
        }
        for (int k = 0; COUPLED && k < SIDES; k++)
            side[k].trial.other_current = side[!k].current[AC], side[k].trial.other_drive = side[!k].trial.drive[AC];
        const bool bends = COUPLED && iron->can_saturate();
        const double before = bends ? magnetising() : 0;
        for (int k = 0; k < SIDES; k++) side[k].template commit<COUPLED>(now, ticks);
        if (bends) follow_iron(before);
        now += ticks;
    }

    template <int SIDES>
    void settle_diodes(Tick ticks) {
        for (int sweep = 0, moving = true; moving && sweep < MOST_SWEEPS; sweep++) {
            moving = false;
            for (int k = 0; k < SIDES; k++) {
                Bridge& side = sides[k];
                if (!side.trial.undecided) continue;
                const double before = side.trial.drive[AC];
                moving |= side.settle_diodes(ticks);
                if (SIDES == 2) sides[!k].couple(ticks, 0, side.trial.drive[AC] - before);
            }
            if (SIDES == 2) settle_windings(ticks);
        }
    }

    // The windings have far more inductance than an arm, so sweeps over single arms would take thousands of turns
    // to stop their currents. This stops each blocked side's at once, and then the magnetising current.
    void settle_windings(Tick ticks) {
        const Bridge::Step &first = sides[0].steps[ticks], &second = sides[1].steps[ticks];
        auto settle_along = [&](std::array<double, 2> way, double gain) {
            double volts = -(way[0] * sides[0].trial.next[AC] + way[1] * sides[1].trial.next[AC]) / gain;
            volts *= std::min(sides[0].possible_part(way[0] * volts), sides[1].possible_part(way[1] * volts));
            for (int k : {0, 1}) sides[k].add_ac_drive(ticks, way[k] * volts), sides[!k].couple(ticks, 0, way[k] * volts);
        };
        if (sides[0].all_undecided()) settle_along({1, 0}, first.own[AC].gain);
        if (sides[1].all_undecided()) settle_along({0, 1}, second.own[AC].gain);
        if (sides[0].all_undecided() && sides[1].all_undecided()) {
            const double ratio = -second.coupled.gain / second.own[AC].gain;
            settle_along({1, ratio}, first.own[AC].gain + ratio * first.coupled.gain);
        }
    }
};
