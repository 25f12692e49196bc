rbstfs(1)

# NAME

rbstfs - encrypted filesystem whose image reveals nothing of its past

# SYNOPSIS

*rbstfs* _VERB_ [_options_] _ARGUMENTS_

*rbstfs* *--help* | *--version*

# DESCRIPTION

rbstfs keeps a POSIX filesystem in one encrypted file or block device, the
_image_. At rest, every byte of an image follows from its header and its current
contents. Two copies of one empty image that come to hold the same files are the
same bytes, whatever was created, changed or deleted on the way, even to someone
who has the passphrase.

An image is at rest after *rbstfs unmount*; after *sync* _DIR_ on the mount
point, while no deleted file is open; and after recovery from a crash.

Options may stand before or after the arguments, and *--* ends them. A value
follows its option as the next word or after an equals sign. A _SIZE_ is a
number of bytes, or a number with K, M, G, T or P, as in 512M or 1.5G. The
letter may have either case, and B or iB after it; each is a power of 1024.

# VERBS

Each has a page of its own, such as *rbstfs-mount*(1).

## To make and mount a volume

*init*
	Write a new, empty image.

*mount*, *unmount*
	Mount an image; unmount it and wait until it is at rest.

## For files, with no mount

*ls*, *cat*
	List a directory or print a file.

*put*, *rm*
	Add or replace a file or folder; remove one.

*pack*, *unpack*
	Replace all contents with a directory or an archive; copy the contents out.

## To check and mend

*verify*
	Prove that an image is the one representation of its contents.

*inspect*
	Account for every page, and show a directory's tree or a file's pages.

*diff*
	Say whether two images differ, and where.

*manifest*
	List every file with its SHA-256.

*repair*
	Recover from a crash, and salvage around damage.

## To hand over or copy

*handover*
	Make a final image of chosen files, for someone else.

*viewer*
	Print a web page that opens and verifies images.

*clone*, *resize*
	Rebuild an image in another size or under another key.

*replicate*
	Make a copy equal to an image, here or over ssh, sending only what differs.

## For keys

*passwd*
	Change the passphrase.

*key*
	Add, list, remove or rename the holders of an image.

*recovery-key*
	Print the master key, whole or as shares.

*header-backup*
	Save the header, in case both copies are lost.

# OPTIONS

Every verb that needs a secret takes one of the first five. With none, the
passphrase is asked for if standard input is a terminal, and is otherwise the
next line of standard input. A _FILE_ of *-* is standard input.

*--passfile* _FILE_
	Read the passphrase from _FILE_.

*--passcmd* _COMMAND_
	Run _COMMAND_ with /bin/sh and read the passphrase from its output. It must
	exit with status 0.

*--keyfile* _FILE_
	Use every byte of _FILE_, from 1 byte to 8 MiB, in place of a passphrase.

*--recovery-keyfile* _FILE_
	Use the key that *rbstfs-recovery-key*(1) printed in place of a passphrase.

*--share* _FILE_
	Use the shares that *rbstfs recovery-key --split* printed in place of a
	passphrase. Give it once for each share. With *-* they are read from
	standard input one after another. A terminal does not show them, asks again
	after a mistake, and goes on asking until there are enough.

*-h*, *--help*
	List the verbs or, after a verb, its options and an example.

*-V*, *--version*
	Print the version of the program and of the image format. It takes no verb.

# PASSPHRASES

Typed, piped or saved, a passphrase is the first line of the text, without a
byte-order mark or the LF, CRLF or CR that ends it. Spaces count. The text may
be UTF-8 or UTF-16, and is normalised to NFC, so composed and decomposed accents
are the same passphrase. A line that is empty, longer than 4096 bytes of UTF-8,
or not Unicode text is refused. So is a new passphrase with a control character
other than a tab, an unassigned code point, or one of the rare sequences that
versions of Unicode normalise differently. An image that already has such a
passphrase still opens.

A new secret of fewer than 8 characters gets a warning. So does a new passphrase
from a file with more lines, such as a PEM key, which is meant for *--keyfile*.

# LOCKING

Any number of verbs may read an image at once, read-only mounts among them. A
verb that writes has it alone. A verb that finds an image in use fails after
about a second. If a mount of it is ending, the verb waits for the last commit
instead, however long that takes. Locks end with their process, and there are no
lock files.

# EXIT STATUS

*0*
	Success, or the images are equal.

*1*
	The images differ, or one is damaged, is not canonical, or has another root
	digest than was expected.

*2*
	Wrong usage, or any other trouble.

*3*
	Wrong passphrase, key file, recovery key or shares.

# EXAMPLE

```
rbstfs init vault.img --size 1G
mkdir vault
rbstfs mount vault.img vault
cp notes.txt vault/
rbstfs unmount vault
rbstfs verify vault.img
```

# CAVEATS

Two snapshots of an image show which pages changed. The host may keep traces of
its own: the image's modification time, swap, snapshots, and old pages on a
copy-on-write filesystem or a flash drive. The cryptography has had no outside
audit.

# SEE ALSO

*librbstfs*(3), *fusermount3*(1), *mount.fuse3*(8)

usage.md, security.md and the other documents are in the docs directory of the
source, which the Debian package installs as /usr/share/doc/rbstfs.
