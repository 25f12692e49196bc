rbstfs-cat(1)

# NAME

rbstfs-cat - write a file of an image to standard output

# SYNOPSIS

*rbstfs cat* [_options_] _IMAGE_ _PATH_

# DESCRIPTION

Needs no mount. _PATH_ starts at the volume's root. Relative symlinks are
followed for as long as they stay in the volume; an absolute one is an error.

# OPTIONS

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs cat vault.img notes/today.txt
```

# SEE ALSO

*rbstfs*(1), *rbstfs-ls*(1), *rbstfs-unpack*(1)
