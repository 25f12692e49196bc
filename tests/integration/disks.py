"""Whole disks with images in their partitions."""

import struct
import zlib

from harness import MIB

SECTOR = 512


def partitioned(lab, *images, start=MIB):
    """A disk with an MBR, and each image in a partition. The first is `start` bytes in."""
    table, contents = b"", b""
    for image in images:
        data = image.path.read_bytes()
        table += bytes([0, 0, 0, 0, 0x83, 0, 0, 0])
        table += ((start + len(contents)) // SECTOR).to_bytes(4, "little")
        table += (len(data) // SECTOR).to_bytes(4, "little")
        contents += data
    boot_sector = bytes(446) + table.ljust(64, b"\0") + b"\x55\xaa"
    disk = lab.name("disk")
    disk.write_bytes(boot_sector.ljust(start, b"\0") + contents + bytes(MIB))
    return disk


def with_gpt(image, sector):
    """The bytes of a disk with a GPT, whose one partition starts 1 MiB in and holds the image."""
    data = image.path.read_bytes()
    last = (2 * MIB + len(data)) // sector - 1
    entry = b"\1" * 32 + struct.pack("<QQ", MIB // sector, (MIB + len(data)) // sector - 1)
    entries = entry.ljust(128 * 128, b"\0")

    def header(checksum):
        return struct.pack("<8s4I4Q16sQ3I", b"EFI PART", 0x10000, 92, checksum, 0, 1, last, 34,
                           last - 34, b"\2" * 16, 2, 128, 128, zlib.crc32(entries))

    protective = bytes(446) + struct.pack("<4xB3xII48x", 0xEE, 1, last) + b"\x55\xaa"
    start = protective.ljust(sector, b"\0") + header(zlib.crc32(header(0))).ljust(sector, b"\0")
    return (start + entries).ljust(MIB, b"\0") + data + bytes(MIB)
