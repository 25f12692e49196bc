"""Whole disks with images in their partitions."""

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
