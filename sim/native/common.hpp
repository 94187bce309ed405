// What every part of the simulator shares.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <map>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "export.hpp"

using Clock = int64_t;
using Tick = int64_t;  // the plant's unit of time: a clock, or a whole part of one
constexpr Clock NEVER = INT64_MAX / 2;
constexpr double PI = 3.14159265358979323846;
constexpr int ARMS = 4;           // AP, AN, BP, BN
constexpr int FAST_CHANNELS = 3;  // V_dc, i_dc, i_ac; the cells follow

// One bit for each cell of each arm; set means conducting.
struct Gates {
    std::array<uint64_t, ARMS> insert{}, bypass{};
    bool operator==(const Gates& other) const {
        uint64_t different = 0;
        for (int arm = 0; arm < ARMS; arm++)
            different |= (insert[arm] ^ other.insert[arm]) | (bypass[arm] ^ other.bypass[arm]);
        return !different;
    }
};

constexpr int PRECHARGE_COIL = 1, MAIN_COIL = 2;  // the bits that close a side's contactors
constexpr int MOST_SIDES = 2;
using AllGates = std::array<Gates, MOST_SIDES>;  // the primary's, and any secondary's
using AllLines = std::array<std::array<uint64_t, ARMS>, MOST_SIDES>;  // a bit for each cell's fibre
using AllCoils = std::array<int, MOST_SIDES>;

inline uint64_t low_bits(int count) { return ~uint64_t{0} >> (64 - count); }

template <class Action>
void for_each_bit(uint64_t mask, Action action) {
    for (; mask; mask &= mask - 1) action(__builtin_ctzll(mask));
}

// Named lists of numbers, read from the text that `sim/compiler.py` makes: one name and its values on each line.
class Parameters {
  public:
    explicit Parameters(const char* text) {
        while (*text) {
            const char* end = text;
            while (*end != ' ' && *end != '\n') end++;
            auto& values = lists[std::string(text, end)];
            while (*end == ' ') values.push_back(strtod(end, const_cast<char**>(&end)));
            text = end + 1;
        }
    }
    const std::vector<double>& list(const std::string& name) const { return lists.at(name); }
    bool has(const std::string& name) const { return lists.count(name); }
    double operator[](const std::string& name) const { return list(name).at(0); }
    int64_t whole(const std::string& name, int index = 0) const { return int64_t(list(name).at(index)); }

    // Each side's. A secondary's are these, but for the names that are given again behind "secondary_".
    std::vector<Parameters> sides() const {
        const std::string prefix = "secondary_";
        std::vector<Parameters> all(1 + lists.count(prefix + "cells"), *this);
        for (const auto& [name, values] : lists)
            if (!name.compare(0, prefix.size(), prefix)) all.back().lists[name.substr(prefix.size())] = values;
        return all;
    }

  private:
    std::map<std::string, std::vector<double>> lists;
};
