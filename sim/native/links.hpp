// The fibres and the cells' gateware, between a core and its gate drivers. Times are in the core's clocks.
#pragma once
#include <random>

#include "common.hpp"

// The power stage, as a cell's gateware meets it. Cells count as the bits of `link_tx`.
struct CellStage {
    virtual void switch_cell(int side, int cell, bool insert, bool bypass, double time) = 0;
    virtual int16_t convert_cell(int side, int cell, Clock now) = 0;
};

enum class FibreHealth { SOUND, DARK, LIT, GARBLED };

class Links {
  public:
    struct Way {
        double delay, distortion;  // a fibre's pulses come out longer by the second
        FibreHealth health = FibreHealth::SOUND;
    };
    struct Site {
        int side, number, arm, place;
        double period, first_edge, degrees;  // the first two are of its own clock
        Way down, up;
        int hears;  // the cell whose line from the core it has
        bool driver_fault = false;
    };
    std::vector<Site> sites;  // the primary's, then any secondary's

    Links(const Parameters& p, CellStage& stage)
        : stage(stage), random(p.whole("seed")), bit_clocks(p["link_bit_clocks"]), code_shift(p.whole("link_code_shift")) {
        for (const Parameters& own : p.sides()) {
            const int side = int(firsts.size()), cells = own.whole("cells");
            firsts.push_back(int(sites.size())), error_rates.push_back(own["bit_error_rate"]);
            for (int n = 0; n < ARMS * cells; n++) {
                auto way = [&](int k) { return Way{own.list("link_delays")[2 * n + k], own.list("link_distortions")[2 * n + k]}; };
                sites.push_back({side, n, n / cells, n % cells, own.list("cell_periods")[n], own.list("cell_phases")[n], own["t_cell"],
                                 way(0), way(1), int(sites.size())});
            }
        }
    }
    virtual ~Links() = default;

    // Does all that happens before the end of the clock `now`, during which the core gives `commanded`.
    virtual void step(Clock now, const AllGates& commanded) = 0;
    // The latest clock for the next step, if the core's outputs stay.
    virtual Clock next_step(Clock now) const = 0;

    int index(int side, int cell) const { return firsts.at(side) + cell; }

  protected:
    CellStage& stage;
    std::mt19937_64 random;
    const double bit_clocks;
    const int code_shift;
    std::vector<int> firsts;
    std::vector<double> error_rates;

    // The standard's distributions differ between libraries.
    double uniform() { return double(random() >> 11) / double(uint64_t{1} << 53); }
};
