"""Version 3 of the payload, written from docs/reference/formats.md alone, as plainly and slowly as can be."""

import functools
import hashlib
import struct
import zlib

from sparc_stream.base import splitmix


def times(a, b):
    product = 0
    for bit in range(16):
        if b >> bit & 1:
            product ^= a << bit
    for bit in range(30, 15, -1):
        if product >> bit & 1:
            product ^= 0x1002D << (bit - 16)
    return product


def inverse(a):
    power = 1
    for _ in range(15):  # a^(2 + 4 + ... + 2^15)
        a = times(a, a)
        power = times(power, a)
    return power


BASIS_IN_HEX = "0001 ACCA 3C0E 163E C582 ED2E 914C 4012 6C98 10D8 6A72 B900 FDB8 FB34 FF38 991E"
BASIS = [int(word, 16) for word in BASIS_IN_HEX.split()]


def point(index):
    return functools.reduce(int.__xor__, (BASIS[bit] for bit in range(16) if index >> bit & 1), 0)


def body_at(index, bodies):
    """The value of the polynomials through the bodies, which lie at the points 0, 1, ..."""
    words = [0] * (len(bodies[0]) // 2)
    for j, body in enumerate(bodies):
        weight = 1
        for k in range(len(bodies)):
            if k != j:
                weight = times(times(weight, point(index) ^ point(k)), inverse(point(j) ^ point(k)))
        for column, (word,) in enumerate(struct.iter_unpack("<H", body)):
            words[column] ^= times(weight, word)
    return struct.pack(f"<{len(words)}H", *words)


def framed(contents, size):
    contents = contents.ljust(size - 4, b"\0")
    return contents + zlib.crc32(contents).to_bytes(4, "big")


def file_frame(data, size, number):
    capacity = (size - 22) // 2 * 2
    count = max(-(-len(data) // capacity), 1)
    most = max(2**power for power in range(16) if power == 0 or 2**power * capacity <= 2**23)
    blocks = -(-count // most)
    shifts = splitmix.halfwords(0, 13, 0, 2**16)[0].tolist()

    def block_of(n):
        return (n + shifts[n // blocks]) % blocks

    members = [n for n in range(count) if block_of(n) == block_of(number)]
    bodies = [data[n * capacity :][:capacity].ljust(capacity, b"\0") for n in members]
    header = number.to_bytes(4, "big") + b"\x08" + len(data).to_bytes(5, "big")
    return framed(header + hashlib.sha256(data).digest()[:8] + body_at(number // blocks, bodies), size)


def live_frames(data, size, stream, repair_frames):
    """Those of a byte stream that fits one window, and came all at once."""
    capacity = (size - 22) // 2 * 2
    fields = [(offset, data[offset:][:capacity]) for offset in range(0, len(data), capacity)]
    fields.append((len(data), hashlib.sha256(data).digest()[:capacity]))
    bodies = []
    for number, (offset, field) in enumerate(fields):
        flags = 0x80 * (number == 0) + 0x40 * (number == len(fields) - 1) + 0x08 * (len(field) == capacity)
        bodies.append(
            bytes([flags]) + offset.to_bytes(5, "big") + (field + b"\x80" + bytes(capacity))[:capacity]
        )
    frames = []
    for index in range(len(bodies) + repair_frames):
        window_size = 0 if index < len(bodies) else len(bodies)
        header = struct.pack(">IBBHI", 0, 0x09, window_size, index, stream)
        frames.append(framed(header + body_at(index, bodies), size))
    return frames
