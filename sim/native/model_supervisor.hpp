// `gateware/supervision/state_machine.py`, register for register.
#pragma once
#include "model_protection.hpp"

class ModelSupervisor {
  public:
    enum State { IDLE, ARMED, SOFT_START, RUN, STOP, FAULT, PRECHARGE };
    struct Inputs {
        bool start, stop, clear, period_start, period_middle, needs_charge, connected;
    };
    State state = IDLE;
    bool charged = false;
    ModelProtection::Finding trip;
    Clock trip_time = 0;

    explicit ModelSupervisor(const Parameters& p) : stop_periods(p.whole("stop_periods")), precharges(p["has_contactors"]) {}

    bool stopped() const { return state == IDLE || state == FAULT; }
    bool transferring() const { return state == RUN || state == STOP; }
    bool switching() const { return state == SOFT_START || transferring(); }
    bool armed() const {
        using P = ModelProtection;
        return !stopped() || trip.cause == P::CELL_UNDERVOLTAGE || trip.cause == P::DC_UNDERVOLTAGE ||
               trip.cause == P::ADC_LOST || trip.cause == P::WATCHDOG || trip.cause == P::LINK_LOST;
    }

    // From the clock `now` to the next.
    void tick(const Inputs& in, const ModelProtection::Finding& finding, Clock now) {
        const bool trips = finding.cause && state != FAULT;
        switch (state) {
            case IDLE:
                checked = charged = false, periods = 0;
                if (in.start && !in.stop) state = precharges ? PRECHARGE : ARMED;
                break;
            case PRECHARGE:
                if (in.stop) state = IDLE;
                else if (in.connected) state = ARMED;
                break;
            case ARMED:
            case SOFT_START:
                if (in.stop) state = IDLE;
                else if (in.period_start && checked) state = in.needs_charge ? SOFT_START : RUN;
                charged |= state == RUN, checked |= in.period_middle;
                break;
            case RUN:
                if (in.stop) state = STOP;
                break;
            case STOP:
                if (in.period_start && periods++ == stop_periods) state = IDLE;
                break;
            case FAULT:
                if (in.stop || trip.cause != ModelProtection::CELL_UNDERVOLTAGE) charged = false;
                if (in.clear && !finding.cause) state = IDLE, trip = {}, trip_time = 0;
        }
        if (trips) state = FAULT, trip = finding, trip_time = now;
    }

  private:
    const int stop_periods;
    const bool precharges;
    int periods = 0;
    bool checked = false;
};
