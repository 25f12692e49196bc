rbstfs-pack(1)

# NAME

rbstfs-pack - replace the contents of an image with those of a directory or an archive

# SYNOPSIS

*rbstfs pack* [_options_] _IMAGE_ _SRC_++
*rbstfs pack* [_options_] _IMAGE_ *--archive* _FILE_

# DESCRIPTION

Needs neither FUSE nor root. Whatever _IMAGE_ held, it ends with the bytes that
an empty one gets when root copies _SRC_ onto its mount with *cp -a*: owners,
devices, extended attributes, ACLs, hard links and holes included. Names that
_SRC_ lacks are deleted for good. Only what differs is written.

If the passphrase was typed at a terminal and anything would be deleted, *pack*
says how much, and asks there. With a passphrase from anywhere else it never
asks; scripts can use *--dry-run* and *--max-delete*.

Nothing changes unless all of _SRC_ can be opened and is known to fit. Where
sizes alone cannot show that, it first packs a nameless trial image of the same
size beside _IMAGE_, or, if it cannot write there or _IMAGE_ is a block device,
in $TMPDIR or /var/tmp. An interruption leaves a sound image with some files old
and some new. The file that was being written may be short, or a mix of both;
run *pack* again. A file with several names is changed in place only if all of
them are one file in _SRC_ too; otherwise each name is replaced in its turn.

If the old and the new contents do not fit together, *pack* checks _SRC_ and the
limit on deletions again, and stops if either check fails. Otherwise it makes
room: it deletes all that _SRC_ lacks, and cuts every file that differs short
until its turn comes. Equal files and hard links stay. If even that leaves too little,
it checks once more and empties the image first, except that for a directory it
stops if there is a limit, from *--max-delete* or from the question.

A file whose data in the image is damaged is named and written afresh. Other
damage stops the pack with status 1, and needs *rbstfs-repair*(1) first.

A file is refused if a mount could not serve it: for an ACL of more than 511
entries, or more than 128 KiB of extended attributes.

# A SOURCE THAT CHANGES

A file that is deleted during the pack is named and left out; the exit status
stays 0. One that only grows is stored as it was when it was opened. One that
is rewritten while it is being copied is named and copied once more, and the
exit status is 1. The message says whether that second copy is whole.

A store through a shared mapping need not change a file's times, and can then go
unnoticed. Nor are different files copied at one instant. Pack a database from a
snapshot or a dump.

# ARCHIVES

An archive is a tar or a zip: plain, or compressed with gzip, bzip2, xz, lzma,
lzip, zstd, lz4 or compress. All of it is read and checked before _IMAGE_ is
changed. Its data waits in the same place as a trial image, in a nameless file
encrypted under a key that is then forgotten. Memory holds about 300 bytes for
each member, 100 for each chunk, and the list at the end of a zip.

A leading slash is dropped. A directory that has no member of its own, the top
included, gets mode 755 and belongs to you.

A *tar* gives the image that its directory would, whatever the order of its
members, with owners by number, hard links, holes, extended attributes and ACLs.
Of two members with one name the later counts, but only a directory can replace
a directory. Several tars in a row are read as one. Attributes that Linux has no
place for, such as NFSv4 ACLs, are left out.

A *zip* is read by the list at its end. It has no owners: its files become
yours, without setuid and setgid bits. Accents in the names that it marks as
UTF-8 are composed. A backslash separates names only in a zip from Windows. A
time is local, unless the zip also gives it in UTC.

These get a warning, and the rest is stored:

- a tar that lacks its end marker, inside compression that is whole;
- other bytes after a tar's end marker, or outside the members of a zip.

These are refused with status 2:

- an archive that is cut short, fails a checksum or does not fit;
- bytes after compressed data, or a member that a zip's list lacks;
- a self-extracting or split zip, or a later volume of a tar;
- an archive with no member, if it would delete anything, without *--yes*.

So is an archive with one of these members, unless *--exclude* leaves it out:

- a path with "..", or one that leads through a symlink or a file;
- a hard link to what the archive lacks;
- an ACL that gives only a name, which this machine does not know;
- an owner beyond 4294967294, unless *--owner* replaces it;
- in a zip: a name that occurs twice, encryption, or Deflate64.

A change goes unnoticed where the format has no checksum:

[[ *Format*
:[ *Has no checksum of*
|  tar
:  data, long names and pax records
|  zip
:  names, modes and times
|  lzma, compress
:  anything
|  zstd, lz4, xz
:  anything, if its writer turned the checksum off

Any other compression covers all that is inside it.

# OPTIONS

*--archive* _FILE_
	Take a tar or zip in the place of _SRC_. With *-* it is standard input, and
	the passphrase comes from an option or the terminal.

*--charset* _NAME_
	Convert names from this code page, such as CP437 or SHIFT_JIS, unless the
	archive marks them as UTF-8. Without it, a tar's names are stored byte for
	byte, and a zip with a name that is not UTF-8 is refused. SHIFT_JIS, GB2312
	and EUC-KR mean what they do on Windows: CP932, CP936 and CP949.

*--exclude* _PATTERN_
	Treat _SRC_ as lacking what matches, so that it is also deleted from
	_IMAGE_. May be repeated. A shell pattern is compared with the last
	components of each path: _\*.o_, _.git_, _src/\*.c_. A leading slash ties it
	to the top, and a trailing one to directories. Wildcards match a slash only
	in a pattern that holds _\*\*_, and _a/\*\*/b_ also matches _a/b_. In any
	locale, a pattern matches if it does so by UTF-8 characters or by bytes,
	with accents composed or decomposed, and with brackets and backslashes as
	syntax or as text: _Photos [2020]_ matches that name. One that matches
	nothing gets a warning.

*--owner* _UID_:_GID_
	Store these two numbers as the owner and group of every file. Modes, with
	their setuid bits, and the users that an ACL names stay as they are.

*-n*, *--dry-run*
	Print "delete _PATH_" or "overwrite _PATH_" for all that would be lost, and
	then the totals. Also checks that _SRC_ fits. _IMAGE_ is only read. A file
	whose copy in the image is damaged counts as overwritten; a failure to read
	_SRC_ is an error.

*--max-delete* _N_
	Change nothing, and exit 2, if more than _N_ names would be deleted. A
	directory counts with all that it holds, and so does a name that becomes
	another type of file. The limit also holds if _SRC_ changes meanwhile.

*-y*, *--yes*
	Do not ask, and let an archive with no member empty the volume.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs pack vault.img ~/documents --dry-run
rbstfs pack vault.img site --exclude .git --owner 0:0 --max-delete 20
ssh host tar -C /srv -c . | rbstfs pack vault.img --archive -
```

# SEE ALSO

*rbstfs*(1), *rbstfs-unpack*(1), *rbstfs-init*(1)
