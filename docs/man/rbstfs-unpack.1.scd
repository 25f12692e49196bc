rbstfs-unpack(1)

# NAME

rbstfs-unpack - copy the contents of an image to a directory

# SYNOPSIS

*rbstfs unpack* [_options_] _IMAGE_ _DEST_

# DESCRIPTION

Needs neither FUSE nor root. _DEST_ must be new or empty, and gets the
attributes of the volume's root. No symlink is followed, and nothing is written
outside _DEST_. For a user other than root, the files belong to that user and
lose their setuid and setgid bits.

Whatever else cannot be restored is named, and the rest is still written. The
exit status is then 1 for damage, whose partial file is removed, and 2 for
something that the host refused, such as a device node.

An interruption leaves _DEST_ incomplete, with one file short and a directory
named .rbstfs-links-... at its top. Remove _DEST_, and run *unpack* again.

# OPTIONS

*--exclude* _PATTERN_
	Leave out what matches, as in *rbstfs-pack*(1).

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs unpack vault.img restored
```

# SEE ALSO

*rbstfs*(1), *rbstfs-pack*(1), *rbstfs-cat*(1)
