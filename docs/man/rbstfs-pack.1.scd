rbstfs-pack(1)

# NAME

rbstfs-pack - replace the contents of an image with those of a directory

# SYNOPSIS

*rbstfs pack* [_options_] _IMAGE_ _SRC_

# DESCRIPTION

Needs neither FUSE nor root. Whatever _IMAGE_ held, it ends with the bytes that
an empty one gets when root copies _SRC_ onto its mount with *cp -a*: owners,
devices, extended attributes, ACLs, hard links and holes included. Names that
_SRC_ lacks are deleted. Only what differs is written.

Nothing changes unless all of _SRC_ can be opened and is known to fit. Where
sizes alone cannot show that, it first packs a nameless trial image of the same
size beside _IMAGE_, or, if it cannot write there or _IMAGE_ is a block device,
in $TMPDIR or /var/tmp. An interruption leaves a sound image with some files old
and some new. The file that was being written may be short, or a mix of both;
run *pack* again.

# OPTIONS

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs pack vault.img ~/documents
```

# SEE ALSO

*rbstfs*(1), *rbstfs-unpack*(1), *rbstfs-init*(1)
