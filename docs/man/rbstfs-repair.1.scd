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

# OPTIONS

*--drop-unreadable*
	Remove what cannot be read, naming each path. Copy out the readable parts of
	those files first. What is readable but has lost its name goes to
	/lost+found.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs repair vault.img
rbstfs repair vault.img --drop-unreadable
```

# SEE ALSO

*rbstfs*(1), *rbstfs-verify*(1), *rbstfs-unpack*(1)
