rbstfs-header-backup(1)

# NAME

rbstfs-header-backup - save the header of an image

# SYNOPSIS

*rbstfs header-backup* [_options_] _IMAGE_ _FILE_

# DESCRIPTION

Writes the header, 4096 bytes, to _FILE_, or to standard output for *-*. If both
copies in the image are lost, *rbstfs repair --header* _FILE_ puts it back. A
backup stays good whatever is written to the volume, and after a resize.

No secret is needed, unless the image's two copies differ. If an option gives
one all the same, it is checked.

The backup holds the master key under every passphrase of today. With it they
open the image for good, even after they are changed or removed. Overwrite or
destroy a backup when that happens.

# OPTIONS

*--force*
	Overwrite an earlier backup. A file of more than 4096 bytes is never
	overwritten.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs header-backup vault.img vault.header
rbstfs repair vault.img --header vault.header
```

# SEE ALSO

*rbstfs*(1), *rbstfs-repair*(1), *rbstfs-key*(1)
