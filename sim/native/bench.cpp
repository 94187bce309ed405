// Closes the loop between a controller and the plant, and records it. `sim/bench.py` drives this.
#include <cstring>
#include <deque>
#include <memory>

#include "model_core.hpp"
#include "rig.hpp"
#include "rtl_links.hpp"

namespace {

// Until the clock `origin`, the controller is set up and started.
struct Bench : Rig {
    // One row for each recording interval; `sim/bench.py` names the columns.
    struct Row {
        Totals totals;
        Controller::Monitor monitor;
    };
    // Rows at one interval. The first stream is the user's; a second one gives the metrics their own step.
    struct Stream {
        Clock row_clocks, row_end;
        std::vector<Controller::Monitor> monitored[MOST_SIDES];
        std::vector<Row> rows[MOST_SIDES];
    };

    std::unique_ptr<Controller> controller;
    const Clock origin, sensor_delay;
    const bool logs_gates;
    Clock next_write = 0;
    std::deque<std::pair<uint32_t, double>> writes;  // one of NaN is a read, which adds to `answers`
    std::vector<double> answers;
    bool asked = false;
    int64_t limited_samples[MOST_SIDES]{};
    std::deque<Clock> strobes;
    std::vector<int16_t> in_flight;  // a ring, since a slow link can hold several samples
    size_t converted = 0, delivered = 0;
    std::vector<int16_t> replayed;
    std::vector<Stream> streams;
    std::vector<uint8_t> gate_log[MOST_SIDES];
    Clock logged_at[MOST_SIDES]{};
    RtlLinks* rtl_links = nullptr;  // one of these is `links`, if there are any
    ModelLinks* model_links = nullptr;

    Bench(const Parameters& p, Controller* controller, CellLogic::Factory* const* cells)
        : Rig(p, p.whole("origin")), controller(controller), origin(p.whole("origin")), sensor_delay(p.whole("sensor_delay")),
          logs_gates(p["logs_gates"]), in_flight(p.whole("samples_in_flight") * codes.size()) {
        for (double clocks : p.list("row_clocks")) {
            for (int k = 0; k < sides(); k++) plant.record_rows(k, Clock(clocks), streams.empty() ? p.whole("rows_per_cell_row") : NEVER);
            streams.push_back({Clock(clocks), origin + Clock(clocks), {}, {}});
        }
        if (cells) links.reset(rtl_links = new RtlLinks(p, *this, cells));
        else if (p["linked"]) links.reset(model_links = new ModelLinks(p, *this));
        for (double code : p.list("replayed_codes")) replayed.push_back(int16_t(code));
    }

    void set_fault_pin(bool active) override { controller->set_fault_pin(active); }
    void set_feedback(int side, bool closed) override { controller->set_feedback(side, closed); }

    // Up to this cycle, counted from `origin`.
    void run(Clock cycle) override {
        Controller& c = *controller;
        for (const Clock end = origin + cycle; c.now < end;) {
            apply_inputs();
            Clock horizon = std::min({end, streams.front().row_end, streams.back().row_end, next_change()});
            if (!strobes.empty()) horizon = std::min(horizon, strobes.front());
            if (asked || !writes.empty()) horizon = std::min(horizon, next_write);
            c.advance(links ? std::min(horizon, links->next_step(c.now)) : horizon);
            if (links) step_links();
            for (int k = 0; k < sides() && !links; k++)
                if (drive(k, c.gates[k], c.now) && logs_gates) log_gates(k, c.now - origin);
            drive_coils(c.coils, c.now);
            if (c.adc_start && !adc_lost) convert();
            for (Stream& stream : streams) {
                if (c.now != stream.row_end) continue;
                for (int k = 0; k < sides(); k++) stream.monitored[k].push_back(monitor(k));
                stream.row_end += stream.row_clocks;
            }
        }
        catch_up(c.now);
        for (size_t s = 0; s < streams.size(); s++)
            for (int k = 0; k < sides(); k++) {
                auto& totals = plant.sides[k].meters[s].rows;
                for (size_t n = 0; n < totals.size(); n++) streams[s].rows[k].push_back({totals[n], streams[s].monitored[k][n]});
                streams[s].monitored[k].clear(), totals.clear();
            }
    }

    void step_links() {
        links->step(controller->now, controller->gates);
        if (rtl_links) controller->set_link_rx(rtl_links->returned);
        else static_cast<ModelCore&>(*controller).listen_to(*model_links);
    }

    // The log has whole clocks, and one entry for each.
    void switch_cell(int side, int cell, bool insert, bool bypass, double time) override {
        Rig::switch_cell(side, cell, insert, bypass, time);
        if (!logs_gates) return;
        if (std::exchange(logged_at[side], plant_time) == plant_time && !gate_log[side].empty())
            gate_log[side].resize(gate_log[side].size() - sizeof(Clock) - 2 * ARMS * ((plant.sides[side].cells + 7) / 8));
        log_gates(side, plant_time - origin);
    }

    Controller::Monitor monitor(int side) const {
        Controller::Monitor values = controller->monitor(side);
        values.contactor_precharge = bool(coils[side] & PRECHARGE_COIL), values.contactor_main = bool(coils[side] & MAIN_COIL);
        return values;
    }

    // An entry is the cycle, and then [insert, bypass][arm] in as many bytes as an arm's cells need.
    void log_gates(int side, Clock cycle) {
        uint8_t entry[sizeof cycle + sizeof(Gates)], *end = entry + sizeof cycle;
        const int bytes = (plant.sides[side].cells + 7) / 8;
        std::memcpy(entry, &cycle, sizeof cycle);
        for (const auto* masks : {&gates[side].insert, &gates[side].bypass})
            for (uint64_t mask : *masks) std::memcpy(end, &mask, sizeof mask), end += bytes;
        gate_log[side].insert(gate_log[side].end(), entry, end);
    }

    void apply_inputs() {
        Controller& c = *controller;
        if (c.now >= next_write && std::exchange(asked, false)) answers.push_back(c.answer());
        if (!writes.empty() && c.now >= next_write) {
            const auto [address, raw] = writes.front();
            if ((asked = std::isnan(raw))) c.ask(address);
            else c.write(address, raw);
            writes.pop_front();
            next_write = c.now + Controller::WRITE_CLOCKS;
        }
        if (!strobes.empty() && strobes.front() == c.now) {
            for (int k = 0; k < sides(); k++) limited_samples[k] += c.monitor(k).limiting;
            if (model_links) model_links->fill(&in_flight[delivered], c.now);
            c.strobe(&in_flight[delivered]);
            delivered = (delivered + codes.size()) % in_flight.size();
            strobes.pop_front();
        }
    }

    void convert() {
        sample(controller->now);
        const int16_t* taken = replayed.empty() ? codes.data() : &replayed[converted % replayed.size()];
        std::copy_n(taken, codes.size(), &in_flight[converted % in_flight.size()]);
        converted += codes.size();
        strobes.push_back(controller->now + sensor_delay);
    }
};

// Returns the bytes that are waiting, and moves them to `out` unless it is null.
template <class T>
int64_t drain(std::vector<T>& items, void* out) {
    int64_t bytes = items.size() * sizeof(T);
    if (out && bytes) std::memcpy(out, items.data(), bytes), items.clear();
    return bytes;
}

}  // namespace

EXPORT Controller* model_new(const char* text, Tape::Compiled* steps) { return new ModelCore(Parameters(text), steps); }

EXPORT Bench* bench_new(const char* text, Controller* c, CellLogic::Factory* const* cells) { return new Bench(Parameters(text), c, cells); }
EXPORT void bench_write(Bench* b, int64_t address, double raw) { b->writes.emplace_back(address, raw); }
EXPORT int64_t bench_read(Bench* b, int64_t address) { return b->controller->read(address); }
EXPORT void bench_ask(Bench* b, int64_t address) { b->writes.emplace_back(address, NAN); }
EXPORT int64_t bench_answers(Bench* b, void* out, int64_t) { return drain(b->answers, out); }
EXPORT int64_t bench_limited_samples(Bench* b, int64_t k) { return b->limited_samples[k]; }

EXPORT int64_t bench_rows(Bench* b, void* out, int64_t k) { return drain(b->streams.front().rows[k], out); }
EXPORT int64_t bench_metric_rows(Bench* b, void* out, int64_t k) { return drain(b->streams.back().rows[k], out); }
EXPORT int64_t bench_cell_rows(Bench* b, void* out, int64_t k) { return drain(b->plant.sides[k].meters[0].cell_rows, out); }
EXPORT void bench_record_span(Bench* b, Clock from, Clock clocks, int64_t rows, int64_t k) { b->plant.record_span(k, from, clocks, rows); }
EXPORT int64_t bench_span_rows(Bench* b, void* out, int64_t k) { return drain(b->plant.sides[k].meters.back().rows, out); }
EXPORT void bench_probe_i_dc(Bench* b, Clock clocks, int64_t parts, int64_t k) { b->plant.probe_i_dc(k, clocks, parts); }
EXPORT int64_t bench_probe_means(Bench* b, void* out, int64_t k) { return drain(b->plant.sides[k].probe.means, out); }
EXPORT double bench_probe_mean_square(Bench* b, int64_t k) { return b->plant.sides[k].probe.mean_square(); }
EXPORT int64_t bench_gate_log(Bench* b, void* out, int64_t k) { return drain(b->gate_log[k], out); }
EXPORT int64_t bench_cell_totals(Bench* b, void* out, int64_t k) {
    b->plant.sides[k].refresh();
    auto totals = b->plant.sides[k].v_cell_total;
    return drain(totals, out);
}
EXPORT void bench_meter_stress(Bench* b, const char* device, int64_t k) { b->plant.sides[k].meter_stress(Parameters(device)); }
EXPORT int64_t bench_stress_cells(Bench* b, void* out, int64_t k) {
    auto cells = b->plant.sides[k].stress_so_far().cells;
    return drain(cells, out);
}
EXPORT int64_t bench_stress_whole(Bench* b, void* out, int64_t k) {
    std::vector whole{b->plant.sides[k].stress_so_far().whole};
    return drain(whole, out);
}
EXPORT int64_t bench_extremes(Bench* b, void* out, int64_t k) {
    const Bridge& p = b->plant.sides[k];
    std::vector<double> values{p.i_dc_peak, p.i_ac_peak, p.v_cell_max, p.v_cell_min, double(p.shoot_through)};
    return drain(values, out);
}
