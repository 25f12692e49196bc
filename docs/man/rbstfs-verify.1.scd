rbstfs-verify(1)

# NAME

rbstfs-verify - prove that an image holds its contents and nothing else

# SYNOPSIS

*rbstfs verify* [_options_] _IMAGE_

# DESCRIPTION

Works out from the header and the contents what every byte of _IMAGE_ should be,
free space and journal included, and compares. It prints the root digest, which
stands for all of the contents, and names each path that damage affects. It
never writes, and works on read-only media. Stored modification times are
contents, and can show when things were done, so it says how many there are.

The exit status is 0 for a canonical image, and 1 for one that is damaged, needs
recovery after a crash, or is not canonical. A file that goes on past the end of
its image is not canonical, and can be read but not written.

A failed read gives status 2. After a bad sector *verify* still goes on, calls
the image damaged, and names each page that the device cannot read and each path
that it costs. A device that stops reading altogether gives no verdict.

A canonical image still holds whatever its maker chose: its size, layout and
salt, other holders and their labels, and the times, owners, modes, attributes
and hard links of its files. Each such choice gets a note on standard error.

# OPTIONS

*--strict*
	Exit with status 1 if there is any note. What passes is a final image
	whose maker chose only the key, its cost, the parity, and the names and
	bytes of its files. Give the secret of its one holder, if it has one: a
	recovery key cannot check a holder.

*--keep* _LIST_
	With *--strict*, allow any of *times*, *owners*, *modes* and *xattrs*,
	separated by commas.

*--no-key*
	Ask for no secret, and check a final image against its own hashes and
	parity. This finds decay, even if either end of the image is gone, and
	says whether *rbstfs repair --no-key* can mend it. It cannot tell an image
	that was altered on purpose; only the key or the receipt can.

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--expect-root* _HEX_
	Also exit with status 1 if the root digest is not this one.

*--json*
	Print one JSON document instead of text. json.md defines its fields.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs verify vault.img
```

# SEE ALSO

*rbstfs*(1), *rbstfs-inspect*(1), *rbstfs-diff*(1), *rbstfs-repair*(1)
