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

*--split* _K_/_N_
	Print _N_ shares instead, one a line, with 2 <= _K_ <= _N_ <= 255. Any _K_ of
	them serve as the key, through *--share* given _K_ times; fewer say nothing of
	it. Each run makes a new split, whose shares do not fit with earlier ones,
	and leaves those as good as they were. A share has a checksum, so a typing
	mistake is named. If standard input and output are a terminal, it shows one
	share at a time, and leaves none on the screen.

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
(umask 077; rbstfs recovery-key vault.img > vault.key)
rbstfs recovery-key vault.img --split 3/5
rbstfs mount vault.img vault --share a.txt --share c.txt --share d.txt
```

# SEE ALSO

*rbstfs*(1), *rbstfs-passwd*(1), *rbstfs-key*(1), *rbstfs-repair*(1)
