// What is wired to the board's serial pins: the host's UART and the LTC2320s. Both step once after each clock edge.
#pragma once
#include <deque>

#include "common.hpp"

// 8N1 at the true baud rate, which the FPGA's whole clock counts only approach.
class HostUart {
  public:
    std::deque<uint8_t> to_send, received;

    explicit HostUart(double bit_clocks) : bit_clocks(bit_clocks) {}

    bool transmit(Clock now) {
        int bit = sending ? int((now - send_start) / bit_clocks) : 10;
        if (bit < 10) return frame >> bit & 1;
        if (!(sending = !to_send.empty())) return true;
        frame = 0x200 | to_send.front() << 1, send_start = now;
        to_send.pop_front();
        return false;
    }

    // The next byte that the board has sent, or -1.
    int take() {
        if (received.empty()) return -1;
        const uint8_t byte = received.front();
        received.pop_front();
        return byte;
    }

    void listen(bool line, Clock now) {
        if (bits_heard < 0) {
            if (!line) bits_heard = 0, next_sample = now + 1.5 * bit_clocks;
        } else if (now >= next_sample) {
            next_sample += bit_clocks;
            if (bits_heard++ < 8) byte = byte >> 1 | line << 7;
            else received.push_back(byte), bits_heard = -1;
        }
    }

  private:
    const double bit_clocks;
    bool sending = false;
    int frame = 0, bits_heard = -1;
    uint8_t byte = 0;
    Clock send_start = 0;
    double next_sample = 0;
};

// The MSB appears when the conversion ends, and each falling edge of SCK brings the next bit. The FPGA sees every
// change `lag` clocks late.
class Ltc2320s {
  public:
    bool connected = true;

    Ltc2320s(Clock convert_clocks, Clock lag) : convert_clocks(convert_clocks), lag(lag) {}

    // `sample` returns the codes. `sdo` is the port's memory, one bit for each channel.
    template <class Sample>
    void step(bool cnv, bool sck, Clock now, Sample sample, uint8_t* sdo) {
        if (last_cnv && !cnv) codes = sample(), converted_at = now + convert_clocks, bit = -1;
        if (last_cnv && !cnv && !connected) std::fill(codes.begin(), codes.end(), 0);
        if (now == converted_at) changes.push_back({now + lag, bit = 15});
        else if (last_sck && !sck) changes.push_back({now + lag, --bit});
        last_cnv = cnv, last_sck = sck;
        if (changes.empty() || changes.front().at > now) return;
        std::fill_n(sdo, (codes.size() + 7) / 8, 0);
        if (int shown = changes.front().bit; shown >= 0 && connected)
            for (size_t n = 0; n < codes.size(); n++) sdo[n / 8] |= (codes[n] >> shown & 1) << n % 8;
        changes.pop_front();
    }

  private:
    struct Change {
        Clock at;
        int bit;
    };
    const Clock convert_clocks, lag;
    std::vector<int16_t> codes;
    std::deque<Change> changes;
    Clock converted_at = NEVER;
    int bit = -1;
    bool last_cnv = false, last_sck = false;
};
