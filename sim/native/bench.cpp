// Closes the loop between a controller and the plant, and records it. `sim/bench.py` drives this.
#include <cstring>
#include <deque>
#include <memory>

#include "model_core.hpp"
#include "sensors.hpp"
#include "turn_on_delay.hpp"

namespace {

struct GateChange {
    Clock cycle;
    Gates gates;
};

// The plant stands still until the clock `origin`, while the controller is set up and started.
struct Bench {
    // One row for each recording interval; `sim/bench.py` names the columns.
    struct Row {
        Totals totals;
        Controller::Monitor monitor;
    };
    // Rows at one interval. The first stream is the user's; a second one gives the metrics their own step.
    struct Stream {
        Clock row_clocks, row_end;
        std::vector<Controller::Monitor> monitored;
        std::vector<Row> rows;
    };
    std::unique_ptr<Controller> controller;
    Plant plant;
    Sensors sensors;
    TurnOnDelay drivers;
    const Clock origin, sensor_delay;
    const bool logs_gates;
    Clock plant_time = origin, next_write = 0;
    Gates gates;
    bool adc_lost = false;
    std::deque<std::pair<uint32_t, double>> writes;  // one of NaN is a read, which adds to `answers`
    std::vector<double> answers;
    bool asked = false;
    int64_t limited_samples = 0;
    std::deque<Clock> strobes;
    std::vector<int16_t> in_flight;  // a ring, since a slow link can hold several samples
    size_t converted = 0, delivered = 0;
    std::vector<int16_t> replayed;
    std::vector<Stream> streams;
    std::vector<GateChange> gate_log;

    Bench(const Parameters& p, Controller* controller)
        : controller(controller), plant(p), sensors(p, plant), drivers(p.whole("driver_dead_time")),
          origin(p.whole("origin")), sensor_delay(p.whole("sensor_delay")),
          logs_gates(p["logs_gates"]), in_flight(p.whole("samples_in_flight") * sensors.codes.size()) {
        for (double clocks : p.list("row_clocks")) {
            plant.record_rows(Clock(clocks), streams.empty() ? p.whole("rows_per_cell_row") : NEVER);
            streams.push_back({Clock(clocks), origin + Clock(clocks), {}, {}});
        }
        for (double code : p.list("replayed_codes")) replayed.push_back(int16_t(code));
    }

    void run(Clock end) {
        Controller& c = *controller;
        while (c.now < end) {
            apply_inputs();
            Clock horizon = std::min({end, streams.front().row_end, streams.back().row_end, drivers.next_change});
            if (!strobes.empty()) horizon = std::min(horizon, strobes.front());
            if (asked || !writes.empty()) horizon = std::min(horizon, next_write);
            c.advance(horizon);

            Gates actual = drivers.apply(c.gates, c.now);
            if (!(actual == gates)) {
                catch_up();
                plant.set_gates(gates = actual);
                if (logs_gates) gate_log.push_back({c.now - origin, gates});
            }
            if (c.adc_start && !adc_lost) convert();
            for (Stream& stream : streams)
                if (c.now == stream.row_end) stream.monitored.push_back(c.monitor()), stream.row_end += stream.row_clocks;
        }
        catch_up();
        for (size_t k = 0; k < streams.size(); k++) {
            auto& totals = plant.meters[k].rows;
            for (size_t n = 0; n < totals.size(); n++) streams[k].rows.push_back({totals[n], streams[k].monitored[n]});
            streams[k].monitored.clear(), totals.clear();
        }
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
            limited_samples += c.monitor().limiting;
            c.strobe(&in_flight[delivered]);
            delivered = (delivered + sensors.codes.size()) % in_flight.size();
            strobes.pop_front();
        }
    }

    void catch_up() {
        if (controller->now <= plant_time) return;
        plant.advance(controller->now - plant_time);
        plant_time = controller->now;
    }

    void convert() {
        catch_up();
        sensors.sample(plant, controller->now);
        size_t channels = sensors.codes.size();
        const int16_t* codes = replayed.empty() ? sensors.codes.data() : &replayed[converted % replayed.size()];
        std::copy_n(codes, channels, &in_flight[converted % in_flight.size()]);
        converted += channels;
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

EXPORT Controller* model_new(const char* text, Tape::Compiled step) { return new ModelCore(Parameters(text), step); }
EXPORT Bench* bench_new(const char* parameters, Controller* c) { return new Bench(Parameters(parameters), c); }
EXPORT void bench_delete(Bench* b) { delete b; }
EXPORT void bench_run(Bench* b, Clock cycle) { b->run(b->origin + cycle); }
EXPORT void bench_write(Bench* b, int64_t address, double raw) { b->writes.emplace_back(address, raw); }
EXPORT int64_t bench_read(Bench* b, int64_t address) { return b->controller->read(address); }
EXPORT void bench_ask(Bench* b, int64_t address) { b->writes.emplace_back(address, NAN); }
EXPORT int64_t bench_answers(Bench* b, void* out) { return drain(b->answers, out); }
EXPORT int64_t bench_limited_samples(Bench* b) { return b->limited_samples; }
EXPORT void bench_set_v_dc(Bench* b, double volts) { b->plant.source.set_voltage(volts); }
EXPORT void bench_set_r_ac(Bench* b, double ohms) { b->plant.set_load(ohms); }
EXPORT void bench_set_fault_pin(Bench* b, int64_t high) { b->controller->set_fault_pin(high); }
EXPORT void bench_set_adc_lost(Bench* b, int64_t lost) { b->adc_lost = lost; }
EXPORT void bench_falsify(Bench* b, int64_t channel, double reading) { b->sensors.falsify(channel, reading); }
EXPORT void bench_set_scale(Bench* b, int64_t channel, double factor) { b->sensors.scales.at(channel) = factor; }
EXPORT void bench_set_health(Bench* b, int64_t channel, int64_t health) {
    b->sensors.set_health(channel, Sensors::Health(health));
}
EXPORT int64_t bench_rows(Bench* b, void* out) { return drain(b->streams.front().rows, out); }
EXPORT int64_t bench_metric_rows(Bench* b, void* out) { return drain(b->streams.back().rows, out); }
EXPORT int64_t bench_cell_rows(Bench* b, void* out) { return drain(b->plant.meters[0].cell_rows, out); }
EXPORT void bench_probe_i_dc(Bench* b, Clock clocks, int64_t parts) { b->plant.probe_i_dc(clocks, parts); }
EXPORT int64_t bench_probe_means(Bench* b, void* out) { return drain(b->plant.probe.means, out); }
EXPORT double bench_probe_mean_square(Bench* b) { return b->plant.probe.mean_square(); }
EXPORT int64_t bench_gate_log(Bench* b, void* out) { return drain(b->gate_log, out); }
EXPORT int64_t bench_cell_totals(Bench* b, void* out) {
    b->plant.refresh();
    auto totals = b->plant.v_cell_total;
    return drain(totals, out);
}
EXPORT int64_t bench_extremes(Bench* b, void* out) {
    const Plant& p = b->plant;
    std::vector<double> values{p.i_dc_peak, p.i_ac_peak, p.v_cell_max, p.v_cell_min, double(p.shoot_through)};
    return drain(values, out);
}
