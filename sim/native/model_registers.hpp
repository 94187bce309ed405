// `gateware/bus/register_file.py`, for the staged registers and the commands.
#pragma once
#include "common.hpp"

class ModelRegisters {
  public:
    struct Pulses {
        bool start, stop, clear, commit, feed, block, discard;
    };
    Clock lands = NEVER;

    explicit ModelRegisters(const Parameters& p) : p(p) {
        for (size_t n = 0; n < p.list("reset").size(); n += 2) in_force[p.whole("reset", n)] = p.list("reset")[n + 1];
    }

    uint32_t address(const std::string& name) const { return p.whole("address." + name); }
    double operator[](uint32_t at) const { return in_force.at(at); }

    void write(uint32_t at, double raw, Clock now) {
        if (at != command && at != action) staged[at] = raw;
        else target = at, bits = int(raw), lands = now + latency;
    }

    Pulses take_pulses(Clock now) {
        if (now != lands) return {};
        lands = NEVER;
        auto has = [&](uint32_t in, const char* name) { return target == in && (bits & p.whole(name)); };
        return {has(command, "start"), has(command, "stop"),  has(command, "clear"),  has(command, "commit"),
                has(command, "feed"),  has(action, "block"), has(action, "discard")};
    }

    void commit() {
        for (auto [at, raw] : staged) in_force[at] = raw;
        discard();
    }
    void discard() { staged.clear(); }

  private:
    const Parameters& p;
    const Clock latency = p.whole("write_latency");
    const uint32_t command = address("command"), action = address("action");
    std::map<uint32_t, double> staged, in_force;
    uint32_t target = 0;
    int bits = 0;
};
