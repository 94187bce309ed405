// Runs a law's tape. `controller_dsp/tape.py` has the same operations in the same order.
#pragma once
#include "common.hpp"

class Tape {
  public:
    using Compiled = void (*)(double* memory);  // from `sim/native_tape.py`, or null
    std::vector<double> memory;

    Tape(const Parameters& p, Compiled compiled) : memory(p.list("tape_memory")), compiled(compiled) {
        const auto& words = p.list("tape_code");
        for (size_t n = 0; n < words.size(); n += 5) {
            auto operation = Operation(int(words[n]));
            if (runs.empty() || runs.back().operation != operation) runs.push_back({operation, 0});
            runs.back().length++;
            code.push_back({int(words[n + 1]), int(words[n + 2]), int(words[n + 3]), int(words[n + 4])});
        }
    }

    void step() {
        double* m = memory.data();
        if (compiled) return compiled(m);
        const Operands* next = code.data();
        for (const Run& run : runs) {
            auto each = [&](auto f) {
                for (const Operands* end = next + run.length; next != end; next++)
                    m[next->target] = f(m[next->a], m[next->b], m[next->c]);
            };
            using D = const double&;
            switch (run.operation) {
                case COPY: each([](D a, D, D) { return a; }); break;
                case ADD: each([](D a, D b, D) { return a + b; }); break;
                case SUB: each([](D a, D b, D) { return a - b; }); break;
                case MUL: each([](D a, D b, D) { return a * b; }); break;
                case DIV: each([](D a, D b, D) { return a / b; }); break;
                case MIN: each([](D a, D b, D) { return std::min(a, b); }); break;
                case MAX: each([](D a, D b, D) { return std::max(a, b); }); break;
                case CLIP: each([](D a, D b, D c) { return std::min(std::max(a, b), c); }); break;
                case LESS: each([](D a, D b, D) { return double(a < b); }); break;
                case SELECT: each([](D a, D b, D c) { return a != 0 ? b : c; }); break;
                case TRUNCATE: each([](D a, D b, D c) { return std::floor(a * b) * c; }); break;
                case MASK: each([](D a, D b, D) { return double(int64_t(a) & int64_t(b)); }); break;
                case BY_SIGN: each([](D a, D b, D c) { return a < 0 ? b : c; }); break;
                case LOAD:
                    for (int n = 0; n < run.length; n++, next++) m[next->target] = m[next->b + offset(*next)];
                    break;
                case STORE:
                    for (int n = 0; n < run.length; n++, next++) m[next->target + offset(*next)] = m[next->b];
                    break;
            }
        }
    }

  private:
    enum Operation { COPY, ADD, SUB, MUL, DIV, MIN, MAX, CLIP, LESS, SELECT, TRUNCATE, MASK, BY_SIGN, LOAD, STORE };
    struct Operands {
        int target, a, b, c;
    };
    // Neighbours with the same operation share one jump.
    struct Run {
        Operation operation;
        int length;
    };
    const Compiled compiled;
    std::vector<Operands> code;
    std::vector<Run> runs;

    int64_t offset(const Operands& x) const { return int64_t(memory[x.a]) & int64_t(memory[x.c]); }
};
