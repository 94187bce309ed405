// `gateware/supervision/contactors.py`, register for register.
#pragma once
#include "model_protection.hpp"

class ModelContactors {
  public:
    enum Step { OPEN = 0, CHARGING = PRECHARGE_COIL, CLOSING = PRECHARGE_COIL | MAIN_COIL, CLOSED = MAIN_COIL };
    struct Inputs {
        bool wanted, period_start;
        double v_sigma, v_dc;  // per unit
    };
    Step step = OPEN;
    bool feedback_pin = false;
    Clock delay = 0, window = 0;

    explicit ModelContactors(const Parameters& p)
        : counts(1 << p.whole("voltage_frac")), least_rise(p.whole("least_rise")), margin(p.whole("sensor_margin")),
          most_windows(p.whole("most_windows")) {}

    ModelProtection::Cause cause() const {
        if (closed && (step == CHARGING || (step == OPEN && waited))) return ModelProtection::CONTACTOR_WELDED;
        if (!closed && (step == CLOSED || (step == CLOSING && waited))) return ModelProtection::CONTACTOR_OPEN;
        return failed ? ModelProtection::PRECHARGE_FAILED : ModelProtection::NONE;
    }

    // From the clock `now` to the next.
    void tick(const Inputs& in) {
        const int64_t v_sigma = int64_t(std::floor(in.v_sigma * counts)), v_dc = int64_t(std::floor(in.v_dc * counts));
        const bool due = waited, rests = windows && !rising, was_charged = charged;
        if (!due) waited = age >= (step == CHARGING ? window : delay), age += in.period_start;
        rising = v_sigma - before > least_rise, charged = 2 * v_sigma + (v_sigma >> 2) + margin >= v_dc;
        if (!in.wanted) {
            windows = 0, failed = false;
            if (step != OPEN) enter(OPEN);
        } else if (due && step == OPEN && !closed) {
            enter(CHARGING);
        } else if (due && step == CHARGING) {
            windows = (windows + 1) % most_windows, before = v_sigma;
            enter(rests && was_charged ? CLOSING : CHARGING);
            if (step == CHARGING) failed = rests || !windows;
        } else if (due && step == CLOSING && closed) {
            enter(CLOSED);
        }
        closed = std::exchange(synchronising, feedback_pin);
    }

  private:
    const int64_t counts, least_rise, margin, most_windows;
    Clock age = 0;
    int64_t before = 0, windows = 0;
    bool waited = false, rising = false, charged = false, failed = false, synchronising = false, closed = false;

    void enter(Step following) { step = following, age = 0, waited = false; }
};
