rbstfs-resize(1)

# NAME

rbstfs-resize - make an image file larger or smaller

# SYNOPSIS

*rbstfs resize* [_options_] _IMAGE_ *--size* _SIZE_

# DESCRIPTION

Builds the new image beside the old, so the host needs room for both. When it is
whole it takes the old one's place, with its owner, mode and attributes, and the
old one is overwritten before it is let go. Resizing there and back gives the
original bytes.

An interruption leaves _IMAGE_ whole, and _IMAGE_.rbstfs-tmp, which the next
*resize* wipes, even one to the same size. A file with other hard links is
refused. For a block device, use *rbstfs-clone*(1).

Under one key, the old and the new image have in common just the pages that are
in use. Whoever holds a copy of each can see how full they are, without the
passphrase. *resize* warns of that, and *--new-key* prevents it.

# OPTIONS

*--size* _SIZE_
	The new size. If the contents would not fit, the error names the least size
	that works.

*--format* *1*|*2*
	Change the image's format; see *rbstfs-init*(1). The files, the key and the
	root digest stay the same, and *--size* may be left out. Without this option
	the format stays as it is.

*--new-key*
	Use a new random master key and salt, as *rbstfs-clone*(1) does. The old
	recovery key and its shares no longer open the image. *--size* may then be
	left out.

*--new-passfile* _FILE_, *--new-passcmd* _COMMAND_, *--new-keyfile* _FILE_
	With *--new-key*, where a new secret comes from. Without them the
	passphrase stays the same.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs resize vault.img --size 8G --new-key
rbstfs resize vault.img --format 2
```

# SEE ALSO

*rbstfs*(1), *rbstfs-clone*(1), *rbstfs-init*(1)
