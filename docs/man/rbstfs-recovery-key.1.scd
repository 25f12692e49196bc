rbstfs-recovery-key(1)

# NAME

rbstfs-recovery-key - print the master key of an image

# SYNOPSIS

*rbstfs recovery-key* [_options_] _IMAGE_

# DESCRIPTION

Prints the master key as 64 hexadecimal digits. With *--recovery-keyfile* it
opens the image whatever its passphrase is or becomes, and every image that
shares its key. Case, hyphens and white space do not matter when it is read
back. It cannot be revoked: keep it as you would the contents.

# OPTIONS

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
(umask 077; rbstfs recovery-key vault.img > vault.key)
```

# SEE ALSO

*rbstfs*(1), *rbstfs-passwd*(1)
