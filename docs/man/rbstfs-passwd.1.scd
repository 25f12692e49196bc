rbstfs-passwd(1)

# NAME

rbstfs-passwd - change the passphrase of an image

# SYNOPSIS

*rbstfs passwd* [_options_] _IMAGE_

# DESCRIPTION

Puts the master key under a new passphrase or key file. Only the two header
pages change, and changing back gives the original bytes. On standard input,
the old passphrase is the first line and the new one the second. Of several
holders, only the caller's own secret changes; see *rbstfs-key*(1).

After a power cut in the middle, the old passphrase, the new one or both open
the image. If both do, the first to open it for writing is the one that stays.

The master key does not change, so the old passphrase and an old copy of the
image still yield it. If they may have leaked, use *rbstfs clone --new-key*.

# OPTIONS

*--new-passfile* _FILE_, *--new-passcmd* _COMMAND_, *--new-keyfile* _FILE_
	Where the new secret comes from, as with *--passfile*, *--passcmd* and
	*--keyfile*.

*--label* _TEXT_
	Change the secret of that holder. With the recovery key, this is needed if
	there are several holders. If the image has no holder, the new secret
	becomes one with this label.

*--kdf-memory* _SIZE_, *--kdf-passes* _N_
	Also change the cost of key derivation, as in *rbstfs-init*(1). By default
	it stays. To keep the passphrase, give it again as the new one. All holders
	share one cost, so it can change only while there is at most one.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

To replace a forgotten passphrase:

```
rbstfs passwd vault.img --recovery-keyfile vault.key
```

# SEE ALSO

*rbstfs*(1), *rbstfs-key*(1), *rbstfs-recovery-key*(1), *rbstfs-clone*(1)
