#!/usr/bin/python3
"""Checks that an rbstfs image holds nothing but its contents, without running any of rbstfs.

It decrypts the image, rebuilds all of it from the plain contents by the definitions in
docs/format.md, and compares every byte. It never writes. It needs Python 3.11, the modules
cryptography and argon2 (Debian: python3-cryptography, python3-argon2), and enough memory to
hold the contents, apart from holes and duplicates.
"""

import argparse
import io
import os
import re
import signal
import sys

try:
    from checker import header, secret
    from checker.check import check
    from checker.choices import Choices
    from checker.errors import Failure
    from checker.listing import printable
    from checker.stored import Image
except ImportError as missing:
    # Python's own status, 1, would read as a verdict on the image.
    print(f"check_image.py: {missing} in {sys.executable}; it needs python3-cryptography, "
          "python3-argon2 and the directory checker/ beside it", file=sys.stderr)
    sys.exit(2)

EPILOG = """\
With no option for it, the passphrase comes from the terminal or standard input.

Any holder's secret will do. The wrapped keys of the other holders, 40 bytes each, are taken
as they stand: only a holder's own secret shows that those bytes are a key.

Whatever the image's maker was free to choose is noted on standard error. A canonical image
with no note is strict.

Exit status: 0 canonical; 1 damaged or not canonical; 2 usage or other trouble;
3 wrong passphrase."""


def size(text: str) -> int:
    match = re.fullmatch("([0-9]+)([KMGT]?)", text.upper())
    if not match:
        raise argparse.ArgumentTypeError(f"needs a size such as 32256 or 1M, not {text!r}")
    return int(match[1]) << 10 * ("", "K", "M", "G", "T").index(match[2])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, epilog=EPILOG, allow_abbrev=False,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("image", metavar="IMAGE", help="a file or a block device, not mounted")
    parser.add_argument("--list", action="store_true",
                        help="list the holders, and each path with its mode, owner, size and time")
    parser.add_argument("--offset", metavar="SIZE", type=size, default=0,
                        help="check the image that starts this many bytes (or K, M, G, T) in")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--passfile", metavar="FILE",
                        help="read the passphrase from FILE's first line")
    source.add_argument("--keyfile", metavar="FILE", help="use all of FILE's bytes in its place")
    source.add_argument("--recovery-keyfile", metavar="FILE",
                        help="use the recovery key in FILE in its place")
    source.add_argument("--share", metavar="FILE", action="append",
                        help="use the share in FILE in its place; repeat for each share")
    return parser.parse_args()


def read_secret(arguments: argparse.Namespace) -> header.Secret:
    if arguments.passfile is not None:
        return secret.from_passfile(arguments.passfile)
    if arguments.keyfile is not None:
        return secret.from_keyfile(arguments.keyfile)
    if arguments.recovery_keyfile is not None:
        return secret.from_recovery_keyfile(arguments.recovery_keyfile)
    if arguments.share is not None:
        return secret.from_shares(arguments.share)
    return secret.from_user()


def complain(path: str, message: object, status: int = Failure.status) -> int:
    print(f"check_image.py: {printable(os.fsencode(path))}: {message}", file=sys.stderr)
    return status


def main() -> int:
    for number in signal.SIGPIPE, signal.SIGINT:
        signal.signal(number, signal.SIG_DFL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    arguments = parse_arguments()
    try:
        image = Image(arguments.image, arguments.offset)
        copies = header.intact_copies(*image.end_pages())
        given = read_secret(arguments)
        fields, keys = header.unlock(copies, given)
        choices = Choices(fields, keys, 0 if given.is_master_key else 1, image.size)
        canonical = check(image, choices, arguments.list)
        for note in choices.notes():
            print(f"check_image.py: note: {note}", file=sys.stderr)
        return 0 if canonical else 1
    except Failure as failure:
        return complain(arguments.image, failure, failure.status)
    except OSError as error:
        return complain(error.filename or arguments.image, error.strerror)
    except MemoryError:
        return complain(arguments.image, "its contents do not fit in memory")


if __name__ == "__main__":
    sys.exit(main())
