rbstfs-ls(1)

# NAME

rbstfs-ls - list, count or pick names in a directory of an image

# SYNOPSIS

*rbstfs ls* [_options_] _IMAGE_ [_PATH_]

# DESCRIPTION

Lists a directory with no mount, in byte order of the names, reading only the
blocks on the way to them. _PATH_ starts at the volume's root. A file is listed
as its one name, and a last symlink is followed only if _PATH_ ends in a slash.
The options that select names combine.

A backslash in a name is doubled, and \\xHH stands for each byte of a control
character or of what is not UTF-8.

# OPTIONS

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--from* _NAME_
	Only names from _NAME_ on, _NAME_ included.

*--to* _NAME_
	Only names before _NAME_.

*--prefix* _TEXT_
	Only names that start with _TEXT_.

*--nth* _K_
	Only the name at position _K_ among those, counting from 1. It is an error
	if there are fewer.

*--count*
	Print only how many names there are.

*-l*, *--long*
	Add the mode, links, owner, group, size and a symlink's target.

*-R*, *--recursive*
	After each directory, list all that is below it, as paths from _PATH_.
	Symlinks are not followed. The options above choose among the names in
	_PATH_ itself, and a count includes what is below them.

*--zero*
	Print each name as it is, and end it with NUL.

*--json*
	Print one JSON document instead of text. json.md defines its fields.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs ls vault.img mail --prefix 2024- --count
rbstfs ls vault.img mail --from 2024-06 --nth 10 --long
```

# SEE ALSO

*rbstfs*(1), *rbstfs-cat*(1), *rbstfs-inspect*(1)
