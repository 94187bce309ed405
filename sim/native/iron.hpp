// A transformer's core. Its flux rises with the magnetising current in two straight lines, which meet at the knee.
#pragma once
#include "common.hpp"

class Iron {
  public:
    const double turns;  // primary over secondary

    explicit Iron(const Parameters& p) : turns(p["turns"]), knee(p["i_saturation"]), slope(p["saturated_share"]) {}

    bool can_saturate() const { return knee > 0; }
    bool is_saturated(double current) const { return std::abs(current) > knee; }

    // A step keeps the inductance that it began with. This gives the current that has the same flux in truth.
    double corrected(double before, double after) const {
        const double flux = flux_of(before) + (after - before) * (is_saturated(before) ? slope : 1);
        return bent(flux, 1 / slope);
    }

  private:
    const double knee, slope;

    double flux_of(double current) const { return bent(current, slope); }  // over the unsaturated inductance
    double bent(double x, double outer_slope) const {
        const double inner = std::clamp(x, -knee, knee);
        return inner + (x - inner) * outer_slope;
    }
};
