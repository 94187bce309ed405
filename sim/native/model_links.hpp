// `gateware/link/` and `gateware/cell/` by what they do, for the float and fixed engines. An edge comes within a
// clock of the Verilog's. A start, a bit error and a fault have their typical delays.
#pragma once
#include <queue>

#include "links.hpp"
#include "model_protection.hpp"

class ModelLinks : public Links {
  public:
    ModelLinks(const Parameters& p, CellStage& stage) : Links(p, stage), cells(sites.size()), times(p) {
        for (const Parameters& own : p.sides()) limits.push_back({own["cell_dead_time"], int(own["cell_highest_code"])});
        for (size_t n = 0; n < sites.size(); n++) add(sites[n].first_edge + times.frame + times.to_sample, SAMPLE, n);
    }

    Clock next_step(Clock now) const override { return now + LONGEST_STEP; }

    void step(Clock now, const AllGates& commanded) override {
        const bool changed = !(commanded == last);
        for (size_t n = 0; changed && n < sites.size(); n++) send(n, commanded, now);
        last = commanded;
        while (events.top().time < now + 1) {
            const Event event = events.top();
            events.pop();
            happen(event);
        }
        for (size_t n = 0; n < sites.size(); n++) look_for_faults(n, now);
    }

    // Puts the cells' last reports among a sample's codes.
    void fill(int16_t* codes, Clock now) const {
        for (size_t n = 0; n < sites.size(); n++)
            codes[FAST_CHANNELS * (sites[n].side + 1) + n] = is_lost(n, now) && resting(n) ? 0 : cells[n].received.code;
    }

    ModelProtection::Finding finding(int side, int t_cell_max, Clock now) const {
        using P = ModelProtection;
        for (size_t n = firsts[side]; n < sites.size() && sites[n].side == side; n++) {
            const Report& report = cells[n].received;
            const P::Cause cause = is_lost(n, now) || report.deaf ? P::LINK_LOST
                                   : report.driver_fault         ? P::DRIVER_FAULT
                                   : report.overvoltage          ? P::CELL_OVERVOLTAGE
                                   : report.degrees > t_cell_max ? P::CELL_HOT
                                   : cells[n].crossed            ? P::LINK_CROSSED
                                                                 : P::NONE;
            if (cause) return {cause, FAST_CHANNELS + sites[n].number};
        }
        return {};
    }

  private:
    static constexpr Clock LONGEST_STEP = 32;
    enum Kind { COMMAND, TURN_ON, ENABLE, BLOCK, DEAFEN, SAMPLE, DELIVER };
    struct Event {
        double time;
        Kind kind;
        size_t cell;
        int value;
        bool operator<(const Event& other) const { return std::tie(time, cell, kind) > std::tie(other.time, other.cell, other.kind); }
    };
    struct Report {
        int16_t code = 0;
        int degrees = 0;
        bool deaf = false, driver_fault = false, overvoltage = false;
    };
    struct Cell {
        bool insert = false, enabled = false, crossed = false, line_failed = false;
        int changes = 0;
        Report own, sent, received;
        double heard_at = -1e9;
    };
    struct Times {
        double edge, word, block, timeout, frame, to_sample, to_report, lost;
        Clock dwell;
        explicit Times(const Parameters& p)
            : edge(p["link_latency"]), word(p["link_word"]), block(p["link_block"]), timeout(p["link_timeout"]), frame(p["link_frame"]),
              to_sample(p["link_to_sample"]), to_report(p["link_to_report"]), lost(p["link_lost"]), dwell(p.whole("link_dwell")) {}
    };
    struct Limits {
        double dead_time;
        int highest_code;
    };
    std::vector<Cell> cells;
    const Times times;
    std::vector<Limits> limits;
    std::priority_queue<Event> events;
    AllGates last;

    void add(double time, Kind kind, size_t cell, int value = 0) { events.push({time, kind, cell, value}); }
    bool is_lost(size_t n, Clock now) const { return now - cells[n].heard_at > times.lost; }
    bool spoils(size_t n, double clocks) { return error_rates[sites[n].side] && uniform() < error_rates[sites[n].side] * clocks / bit_clocks; }

    // Whether the cell's line commands it, and whether that is to insert.
    std::pair<bool, bool> state(size_t n, const AllGates& gates) const {
        const Site& source = sites[sites[n].hears];
        const Gates& own = gates[source.side];
        return {(own.insert[source.arm] | own.bypass[source.arm]) >> source.place & 1, own.insert[source.arm] >> source.place & 1};
    }
    bool resting(size_t n) const { return !state(n, last).first; }

    void send(size_t n, const AllGates& commanded, Clock now) {
        const auto [was_on, inserted] = state(n, last);
        const auto [on, inserts] = state(n, commanded);
        if (on == was_on && inserts == inserted) return;
        const Site& site = sites[n];
        const double seen = site.first_edge + (std::floor((now + site.down.delay - site.first_edge) / site.period) + 1) * site.period;
        auto after = [&](double clocks) { return seen + clocks * site.period; };
        if (!on) return add(after(times.block), BLOCK, n);
        if (!was_on) add(after(times.edge + 1.5 * times.word), ENABLE, n);
        // A word that is lost is made good by a repetition.
        const bool late = spoils(n, times.word);
        add(after(times.edge + late * 1.5 * times.word), COMMAND, n, late ? -1 : inserts);
    }

    void look_for_faults(size_t n, Clock now) {
        const Site& site = sites[n];
        const bool failed = site.down.health != FibreHealth::SOUND;
        if (!std::exchange(cells[n].line_failed, failed) && failed)
            add(now + (site.down.health == FibreHealth::LIT ? times.block : times.timeout), DEAFEN, n);
        if (site.driver_fault) cells[n].own.driver_fault = true, block(n, now + 1);
    }

    void block(size_t n, double time) {
        if (std::exchange(cells[n].enabled, false)) turn_off(n, time);
    }

    void turn_off(size_t n, double time) {
        cells[n].changes++;
        stage.switch_cell(sites[n].side, sites[n].number, false, false, time);
    }

    void happen(const Event& event) {
        const auto [time, kind, n, value] = event;
        const Site& site = sites[n];
        Cell& cell = cells[n];
        switch (kind) {
            case COMMAND:
                if (cell.line_failed) break;
                if (const bool insert = value < 0 ? state(n, last).second : value; std::exchange(cell.insert, insert) == insert) break;
                if (cell.enabled) turn_off(n, time), add(time + limits[site.side].dead_time * site.period, TURN_ON, n, cell.changes);
                break;
            case ENABLE:
                cell.enabled = !(resting(n) || cell.line_failed || cell.own.deaf || cell.own.driver_fault || cell.own.overvoltage);
                add(time + limits[site.side].dead_time * site.period, TURN_ON, n, cell.changes);
                break;
            case TURN_ON:
                if (cell.enabled && value == cell.changes) stage.switch_cell(site.side, site.number, cell.insert, !cell.insert, time);
                break;
            case DEAFEN:
                cell.own.deaf = true;
                [[fallthrough]];
            case BLOCK:
                return block(n, time);
            case SAMPLE:
                return sample(n, time);
            case DELIVER:
                if (site.up.health != FibreHealth::SOUND || spoils(n, times.frame)) break;
                cell.received = cell.sent, cell.heard_at = time;
                // The core looks for an echo at the end of each call.
                if (const Clock now = Clock(time); resting(n) && now % times.dwell >= times.dwell * 7 / 8)
                    if (now / times.dwell % Clock(sites.size() + 1) == site.hears + 1) cell.crossed = site.hears != int(n);
                cell.crossed &= !cell.received.deaf;
        }
    }

    void sample(size_t n, double time) {
        const Site& site = sites[n];
        Report& own = cells[n].own;
        const int code = std::max<int>(stage.convert_cell(site.side, site.number, Clock(time)), 0) >> code_shift;
        own.code = int16_t(code << code_shift), own.degrees = int(site.degrees);
        cells[n].sent = own;
        if (resting(n) && !cells[n].line_failed) own.deaf = own.driver_fault = own.overvoltage = false;
        if (code > limits[site.side].highest_code) own.overvoltage = true, add(time + times.to_report / 2, BLOCK, n);
        add(time + times.to_report * site.period + site.up.delay, DELIVER, n);
        add(time + times.frame * site.period, SAMPLE, n);
    }
};
