rbstfs-manifest(1)

# NAME

rbstfs-manifest - list every file with its SHA-256

# SYNOPSIS

*rbstfs manifest* [_options_] _IMAGE_

# DESCRIPTION

Prints one line for each regular file in _IMAGE_, in the form that *sha256sum*
*--check* reads in the root of a mount or of an unpacked copy. Paths start with
*./*, and each directory's names come in byte order. The output follows from the
contents alone: it is the same under any key, size and geometry. The image is
never written; if it has crashed, the manifest is that of what recovery would
give.

A name is escaped as *sha256sum*(1) escapes it. On a terminal it is spelled as
*rbstfs-ls*(1) spells it instead, so that it cannot control the terminal.
*sha256sum* cannot open a path longer than 4095 bytes.

A path that damage hides is named on standard error, and in the manifest by a
comment that starts *# incomplete*. The rest is listed, and the exit status is 1.

A manifest is plain text. Whoever has it learns every name, and can confirm a
guess at any file's bytes, even after the file has been deleted from the volume.

# OPTIONS

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--mtree*
	List every path in the format of *mtree*(5), with its type, permissions and
	owner, and where it has them its number of hard links, stored time, size,
	SHA-256, target or device number. Extended attributes are not listed.
	NetBSD's *mtree* takes an asterisk or question mark in a name for a pattern,
	escaped or not, and may then report its neighbours as changed.

*--json*
	Print what *--mtree* lists as one JSON document. json.md defines its fields.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs manifest vault.img > SHA256SUMS
(cd vault && sha256sum --check --quiet) < SHA256SUMS
rbstfs manifest vault.img --mtree > vault.mtree && mtree -p vault -f vault.mtree
```

# SEE ALSO

*rbstfs*(1), *rbstfs-verify*(1), *rbstfs-diff*(1), *sha256sum*(1)
