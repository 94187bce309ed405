// Every cell's Verilog on its own clock, with its ADC, and every edge of light on the fibres.
#pragma once
#include <deque>
#include <memory>

#include "cell_logic.hpp"
#include "links.hpp"

// TI's ADC122S101. It holds its input at the fourth falling edge of SCLK, and DOUT follows each such edge late.
class CellAdc {
  public:
    bool dout() const { return coming & 1; }

    template <class Convert>
    void tick(const CellLogic::Outputs& pins, Convert convert) {
        if (pins.adc_cs_n) falls = 0;
        else if (sclk && !pins.adc_sclk) {
            const int place = falls++ % 16;
            if (place == 3) code = convert(input);
            shown = place > 3 && code >> (15 - place) & 1;
        } else if (!sclk && pins.adc_sclk && falls % 16 == 5) input = pins.adc_din;
        sclk = pins.adc_sclk, coming = coming >> 1 | shown << ACCESS_CLOCKS;
    }

  private:
    static constexpr int ACCESS_CLOCKS = 3;
    int falls = 0, code = 0, input = 0, coming = 0;
    bool sclk = true, shown = false;
};

class RtlLinks : public Links {
  public:
    AllLines returned{};  // what the core's `link_rx` has at the end of the clock

    RtlLinks(const Parameters& p, CellStage& stage, CellLogic::Factory* const* factories, Clock now = 0)
        : Links(p, stage), cells(sites.size()), active_low(p["cells_active_low"]),
          zero_degrees(p.whole("link_degrees")), span_degrees(p.whole("link_degrees", 1)) {
        for (size_t n = 0; n < cells.size(); n++) {
            Cell& cell = cells[n];
            cell.logic.reset(factories[sites[n].side]());
            // They come alive at different times.
            for (cell.edge = now + sites[n].first_edge; cell.edge < now + 1; cell.edge += sites[n].period) cell.logic->tick({});
            for (Fibre* fibre : {&cell.down, &cell.up}) fibre->next_error = now + time_to_error(sites[n].side);
        }
    }

    Clock next_step(Clock now) const override { return now + 1; }

    // The `insert` masks of `lines` are the core's `link_tx`.
    void step(Clock now, const AllGates& lines) override {
        returned = {};
        for (size_t n = 0; n < cells.size(); n++) {
            const Site &site = sites[n], &source = sites[site.hears];
            Cell& cell = cells[n];
            send(cell.down, site.down, lines[source.side].insert[source.arm] >> source.place & 1, now);
            for (; cell.edge < now + 1; cell.edge += site.period) tick(cell, site, now);
            returned[site.side][site.arm] |= uint64_t(receive(cell.up, site.up, site.side, now + 1)) << site.place;
        }
    }

  private:
    struct Fibre {
        std::deque<double> changes;  // at its far end
        bool sent = false, arrived = false, noise = false;
        double next_error = 0, next_noise = 0;
    };
    struct Cell {
        std::unique_ptr<CellLogic> logic;
        CellAdc adc;
        Fibre down, up;
        double edge = 0;
        bool insert = false, bypass = false;
    };
    std::vector<Cell> cells;
    const bool active_low;
    const int zero_degrees, span_degrees;

    void tick(Cell& cell, const Site& site, Clock now) {
        const auto pins = cell.logic->tick({receive(cell.down, site.down, site.side, cell.edge), site.driver_fault, cell.adc.dout()});
        send(cell.up, site.up, pins.link_tx, cell.edge);
        cell.adc.tick(pins, [&](int input) {
            if (input) return int((site.degrees + 0.5 - zero_degrees) / span_degrees * 4096);
            return std::max<int>(stage.convert_cell(site.side, site.number, now), 0) >> code_shift;
        });
        const bool insert = pins.gate_insert != active_low, bypass = pins.gate_bypass != active_low;
        if (insert == cell.insert && bypass == cell.bypass) return;
        stage.switch_cell(site.side, site.number, cell.insert = insert, cell.bypass = bypass, cell.edge);
    }

    static void send(Fibre& fibre, const Way& way, bool light, double time) {
        if (std::exchange(fibre.sent, light) != light) fibre.changes.push_back(time + way.delay + !light * way.distortion);
    }

    // An error inverts the light for one bit of the fibre's highest rate, at any instant.
    bool receive(Fibre& fibre, const Way& way, int side, double time) {
        for (; !fibre.changes.empty() && fibre.changes.front() < time; fibre.changes.pop_front()) fibre.arrived ^= true;
        while (time >= fibre.next_error + bit_clocks) fibre.next_error += bit_clocks + time_to_error(side);
        if (way.health == FibreHealth::SOUND) return fibre.arrived != (time >= fibre.next_error);
        if (way.health != FibreHealth::GARBLED) return way.health == FibreHealth::LIT;
        if (time >= fibre.next_noise) fibre.noise = random() & 1, fibre.next_noise = time + bit_clocks * 0.999;
        return fibre.noise;
    }

    double time_to_error(int side) { return error_rates[side] ? -std::log(1 - uniform()) * bit_clocks / error_rates[side] : NEVER; }
};
