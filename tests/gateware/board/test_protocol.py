import struct
import zlib

from hypothesis import given, settings
from hypothesis import strategies as st

from gateware.board.protocol import Operation, Reply, ReplyDecoder, request_frame

seeded = settings(derandomize=True, deadline=None, max_examples=200)
awkward_bytes = st.sampled_from([0x7E, 0x7D, 0x5E, 0x5D, 0x20, 0]) | st.integers(0, 255)
words = st.lists(awkward_bytes, min_size=4, max_size=4).map(
    lambda four: int.from_bytes(bytes(four), "little")
)
replies = st.builds(Reply, awkward_bytes, st.lists(words, max_size=6).map(tuple), st.booleans())
noise = st.lists(awkward_bytes, max_size=12).map(bytes)


def on_the_wire(reply):
    body = struct.pack(f"<B{len(reply.words)}IB", reply.tag, *reply.words, reply.refused)
    body += struct.pack("<I", zlib.crc32(body))
    return b"\x7e" + body.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


def test_a_request_is_a_flag_then_escaped_fields_then_their_crc():
    fields = bytes.fromhex("7e 57 4c00 7d030201")
    expected = bytes.fromhex("7e 7d5e 57 4c00 7d5d030201") + struct.pack("<I", zlib.crc32(fields))
    assert request_frame(0x7E, Operation.WRITE, 0x004C, 0x0102037D) == expected


@seeded
@given(awkward_bytes, st.integers(0, 0xFFFF), words)
def test_a_flag_occurs_only_at_the_start_of_a_request(tag, address, value):
    assert request_frame(tag, Operation.WRITE, address, value).rfind(b"\x7e") == 0


@seeded
@given(st.lists(st.tuples(noise, replies), max_size=4), st.integers(1, 40))
def test_replies_survive_noise_between_them_and_any_splitting(traffic, piece):
    stream, decoder = b"".join(junk + on_the_wire(reply) for junk, reply in traffic), ReplyDecoder()
    found = [reply for n in range(0, len(stream), piece) for reply in decoder.feed(stream[n : n + piece])]
    assert found == [reply for _, reply in traffic]


@seeded
@given(replies, replies, st.data())
def test_a_damaged_reply_is_dropped_and_the_next_one_is_read(first, second, data):
    frame = on_the_wire(first)
    at = data.draw(st.integers(1, len(frame) - 2))
    changed = bytes([frame[at] ^ data.draw(st.integers(1, 255))])
    damaged = data.draw(
        st.sampled_from([frame[:at], frame[:at] + frame[at + 1 :], frame[:at] + changed + frame[at + 1 :]])
    )
    assert ReplyDecoder().feed(damaged + on_the_wire(second)) == [second]


def test_an_escape_that_lost_its_second_byte_spoils_the_reply():
    frame = on_the_wire(Reply(0x7D, (), False))
    assert frame[1:3] == b"\x7d\x5d"
    assert ReplyDecoder().feed(frame[:2] + frame[3:]) == []
