rbstfs-diff(1)

# NAME

rbstfs-diff - say whether two images differ, and where

# SYNOPSIS

*rbstfs diff* [_options_] _IMAGE_ _IMAGE_

# DESCRIPTION

Says that two images are identical, or names the paths and pages in which they
differ. If the contents are equal but the bytes are not, it says why: another
key, passphrase or geometry, or which image is not canonical. It exits with
status 0 only for identical images, and never writes to either.

The secret is tried on both images. If the second needs another, give a second
option for it, or a second line of standard input; at a terminal it is asked
for.

# OPTIONS

*--offset* _SIZE_
	Read the first image from this many bytes into its file, such as a dump of
	a whole disk.

*--second-offset* _SIZE_
	The same, for the second image.

*--json*
	Print one JSON document instead of text. json.md defines its fields.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs diff monday.img tuesday.img
rbstfs diff a.img b.img --passfile a.pass --keyfile b.key
```

# SEE ALSO

*rbstfs*(1), *rbstfs-verify*(1)
