// Deflate (RFC 1951) for an array whose rows differ little from the row before. `sim/npz.py` drives this.
// It looks for a match only there, and uses the fixed Huffman codes, so it needs no search and no tables of counts.
#include <algorithm>
#include <cstdint>
#include <cstring>

#include "export.hpp"

namespace {

constexpr int SHORTEST = 3, LONGEST = 258, END_OF_BLOCK = 256;

// Bits in the order in which they are sent, from the lowest.
struct Bits {
    uint64_t value;
    int count;
    Bits then(Bits next) const { return {value | next.value << count, count + next.count}; }
};

Bits huffman(int code, int count) {
    uint64_t reversed = 0;
    for (int n = 0; n < count; n++) reversed = reversed << 1 | (code >> n & 1);
    return {reversed, count};
}

Bits symbol(int s) {
    if (s < 144) return huffman(0x30 + s, 8);
    if (s < 256) return huffman(0x190 + s - 144, 9);
    return s < 280 ? huffman(s - 256, 7) : huffman(0xC0 + s - 280, 8);
}

// A length or a distance is sent as its highest `kept` bits, which with its size choose a code, and then the others.
template <class Code>
Bits ranged(int value, int kept, Code code) {
    int extra = 0;
    while (value >> extra >> kept) extra++;
    return code((extra << (kept - 1)) + (value >> extra)).then({uint64_t(value & ((1 << extra) - 1)), extra});
}

int64_t common_bytes(const uint8_t* a, const uint8_t* b, int64_t most) {
    int64_t n = 0;
    for (uint64_t x, y; n + 8 <= most; n += 8) {
        std::memcpy(&x, a + n, 8), std::memcpy(&y, b + n, 8);
        if (x != y) return n + __builtin_ctzll(x ^ y) / 8;
    }
    while (n < most && a[n] == b[n]) n++;
    return n;
}

}  // namespace

// Writes whole bytes of a stream that goes on, and returns how many. `out` needs room for 9/8 of `size`, and 16 more.
EXPORT int64_t deflate_rows(const uint8_t* data, int64_t size, int64_t row, uint8_t* out) {
    Bits literals[256], matches[LONGEST + 1];
    const Bits distance = ranged(int(row) - 1, 2, [](int code) { return huffman(code, 5); });
    for (int n = 0; n < 256; n++) literals[n] = symbol(n);
    for (int n = SHORTEST; n < LONGEST; n++)
        matches[n] = ranged(n - SHORTEST, 3, [](int code) { return symbol(257 + code); }).then(distance);
    matches[LONGEST] = symbol(285).then(distance);

    uint8_t* end = out;
    Bits waiting{0, 0};
    auto send = [&](Bits bits) {
        waiting = waiting.then(bits);
        std::memcpy(end, &waiting.value, 8);
        end += waiting.count / 8, waiting = {waiting.value >> (waiting.count & ~7), waiting.count & 7};
    };
    send({0b010, 3});  // not the last block, and with the fixed codes
    for (int64_t at = 0; at < size;) {
        const int64_t same = at < row ? 0 : common_bytes(data + at, data + at - row, std::min<int64_t>(size - at, LONGEST));
        if (same < SHORTEST) send(literals[data[at++]]);
        else send(matches[same]), at += same;
    }
    // An empty stored block leads to the end of a byte.
    send(symbol(END_OF_BLOCK).then({0, 3}));
    send(Bits{0, -waiting.count & 7}.then({0xFFFF0000, 32}));
    return end - out;
}
