rbstfs-repair(1)

# NAME

rbstfs-repair - recover an image after a crash, and mend damage

# SYNOPSIS

*rbstfs repair* [_options_] _IMAGE_

# DESCRIPTION

Recovers _IMAGE_ from a crash, and rebuilds whatever can be derived: tables,
counts, filler, and either copy of the header or the superblock. It names the
files that cannot be read, and removes none unless told to. It exits with status
0 once the image is canonical, and is safe to interrupt and to run again.

If both copies of the header are lost, give *--header*. Failing that, give the
recovery key or its shares: *repair* then finds the image's size and layout,
asks for a new passphrase, and writes a new header with that as its only holder.
It writes no header that the rest of the image does not bear out.

A final image never changes, so only *--no-key* mends one.

# OPTIONS

*--no-key*
	Ask for no secret, and give a final image its first bytes back from its own
	parity. Either end may be lost, and a file that is cut short is made whole.
	Past what the parity can mend it mends the rest, says how many pages are
	still wrong, and exits with status 1. It takes no other option.

*--from* _COPY_
	Take whatever is missing or damaged from _COPY_, which is only read. It is any
	image under the same master key: it may be older, of another size or format,
	under another passphrase, or damaged elsewhere. Nothing that only _COPY_
	holds comes back. May be given more than once.

*--drop-unreadable*
	Remove what cannot be read, naming each path. What is readable but has lost
	its name goes to /lost+found, under its label: parts of directories, and the
	data of files whose entries are lost.

*--zero-unreadable*
	As *--drop-unreadable*, but keep a regular file whose data is damaged. Its
	lost chunks become zeros, and each range of bytes is named.

*--header* _FILE_
	First put back the header that *rbstfs-header-backup*(1) saved. The secret
	must be one that opened the image at that time, and the holders become those
	of that time. A backup from another volume is refused before any write.

*--force*
	Restore a header, or write a new one, even if the image starts with more
	than a MiB of data that is not of its key. That data is erased. Without this
	it is refused, since it may be a later and smaller volume on the same disk.

*--new-passfile* _FILE_, *--new-passcmd* _COMMAND_, *--new-keyfile* _FILE_,
*--kdf-memory* _SIZE_, *--kdf-passes* _N_
	For a new header: its secret, and the cost of key derivation, as in
	*rbstfs-passwd*(1). The default cost is that of *rbstfs-init*(1).

*--disk* _KIND_, *--geometry* _LIST_, *--times* _POLICY_, *--format* *1*|*2*
	For a new header: the settings that the image was made with. By default
	every _KIND_ is tried, and the time policy is *none* if the contents hold no
	time, and otherwise *explicit*. If other damage leaves the layout in doubt,
	*--disk* or *--geometry* is needed. A *journal=* must be the present one,
	which *rbstfs-resize*(1) may have changed. The format is the one that a
	superblock or the table tree shows, and otherwise 1.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs repair vault.img
rbstfs repair vault.img --from monday.img --from friday.img
rbstfs repair vault.img --zero-unreadable
rbstfs repair case.img --no-key
rbstfs repair /dev/sdb --recovery-keyfile vault.key
```

# SEE ALSO

*rbstfs*(1), *rbstfs-verify*(1), *rbstfs-unpack*(1), *rbstfs-header-backup*(1)
