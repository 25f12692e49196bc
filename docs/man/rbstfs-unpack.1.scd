rbstfs-unpack(1)

# NAME

rbstfs-unpack - copy the contents of an image to a directory or an archive

# SYNOPSIS

*rbstfs unpack* [_options_] _IMAGE_ _DEST_++
*rbstfs unpack* [_options_] _IMAGE_ *--archive* _FILE_

# DESCRIPTION

Needs neither FUSE nor root. _DEST_ must be new or empty, and gets the
attributes of the volume's root. No symlink is followed, and nothing is written
outside _DEST_. For a user other than root, the files belong to that user. One
that was another's loses its setuid bit, and one that cannot be given its group
loses both setuid and setgid.

Whatever else cannot be restored is named, and the rest is still written. The
exit status is then 1 for damage, whose partial file is removed, and 2 for
something that the host refused, such as a device node. A damaged block of a
directory also hides the blocks below it; *rbstfs repair --drop-unreadable*, run
on a copy of _IMAGE_, finds those again.

An interruption leaves _DEST_ incomplete, with one file short and a directory
named .rbstfs-links-... at its top. Remove _DEST_, and run *unpack* again.

# ARCHIVES

*--archive* writes a pax tar, with owners, hard links, extended attributes and
ACLs, whoever runs it. Equal contents give equal archives, and *pack* turns one
back into the same image. A time that is not stored appears as 1970. GNU tar,
bsdtar, 7-Zip, BusyBox and Python's tarfile all extract the files. To get
everything with GNU tar, give *--xattrs --xattrs-include='\*' --acls*.

For the programs that drop ACLs, a member's mode gives nobody more than its ACL
does. bsdtar takes the mode from the ACL instead. It gets the owning group's
rights as the mask limits them; and if it drops the ACL, a user whom that shut
out has the rights of the group or of others. It also spells "=" in an
attribute's name as %3D.

A tar cannot hold a socket, which is named and left out. So is a file that is
damaged in its first MiB. Later damage ends the work, since the file's start
cannot be taken back; *--exclude* then gets the rest. After a failure or an
interruption _FILE_ is removed, and a pipe gets no end marker.

# OPTIONS

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--archive* _FILE_
	Write a tar in the place of _DEST_: to a new file, which only you can read,
	or with *-* to standard output. A name that ends in .gz, .bz2, .xz, .zst,
	.lz4, .lz, .lzma or .Z, or a short form such as .tgz, compresses it, in
	either case of letters. One that promises another format or encryption, such
	as .zip, .7z, .age or .gpg, is refused.

*--sparse* _WHEN_
	Whether the tar leaves out a file's holes, which in a volume are all of its
	long runs of zeros. 7-Zip and BusyBox extract such a sparse member wrongly.
	With *auto*, the default, only a file with 1 GiB of holes or more is sparse,
	and gets a warning. The other choices are *always* and *never*.

*--only* _PATH_
	Take only this file or directory, at its place, with the directories above
	it. May be repeated. _PATH_ is literal, runs from the top of the volume, and
	follows no symlink. If one is missing, nothing is written.

*--exclude* _PATTERN_
	Leave out what matches, as in *rbstfs-pack*(1).

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs unpack vault.img restored --exclude '*.iso'
rbstfs unpack vault.img restored --only papers/2025 --only notes.txt
rbstfs unpack vault.img --archive - | gpg -e -r agent > vault.tar.gpg
```

# SEE ALSO

*rbstfs*(1), *rbstfs-pack*(1), *rbstfs-cat*(1)
