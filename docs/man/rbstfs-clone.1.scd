rbstfs-clone(1)

# NAME

rbstfs-clone - copy an image, with another size, layout or key

# SYNOPSIS

*rbstfs clone* [_options_] _SRC_ _DST_

# DESCRIPTION

Writes the contents of _SRC_ to a new image, _DST_. _SRC_ is only read; if it
crashed, _DST_ holds what recovery would give. Under the same key the result is
that of *cp* and *rbstfs-resize*(1).

A file appears as _DST_ only when it is whole. An interruption leaves
_DST_.rbstfs-tmp, which the next *clone* wipes. A block device is written in
place, with its headers last.

Two images of one key and different sizes or layouts have in common just the
pages that are in use. Whoever holds both can see how full they are, without the
passphrase. *clone* warns of that, and *--new-key* prevents it.

To give files to someone else, use *rbstfs-handover*(1).

# OPTIONS

*--offset* _SIZE_
	Read _SRC_ from this many bytes into its file, such as a dump of
	a whole disk.

*--size* _SIZE_
	The size of _DST_. By default, that of _SRC_; if that is a final image, a
	quarter and 16 MiB more, since _DST_ is a volume that can be written.

*--format* *1*|*2*
	The format of _DST_, as in *rbstfs-init*(1). The default is that of _SRC_.

*--disk* _KIND_, *--geometry* _LIST_
	The layout of _DST_, as in *rbstfs-init*(1). *--disk* replaces the whole
	layout of _SRC_, and *--geometry* only the settings that it names.

*--times* _POLICY_
	The time policy of _DST_, as in *rbstfs-init*(1). *none* strips every stored
	time. No policy adds a time that _SRC_ does not store.

*--exclude* _PATTERN_, *--owner* _UID_:_GID_
	As in *rbstfs-pack*(1). _DST_ is the image that never had what is left out.
	Its key still opens _SRC_, and *clone* warns of that, unless both the key
	and the passphrase are new.

*--new-key*
	Use a new random master key and salt, which the old recovery key and its
	shares do not open. The passphrase stays the same, unless one of the next
	options gives another or _SRC_ was opened with its recovery key. One that
	also opens _SRC_ gets a warning, since _SRC_ could then be put in the place
	of _DST_ unnoticed. _DST_ has no other holder.

*--new-passfile* _FILE_, *--new-passcmd* _COMMAND_, *--new-keyfile* _FILE_
	With *--new-key*, where the new secret comes from.

*--force*
	Replace an existing file, or overwrite a block device that is not blank. If
	the device holds a longer image, the end of that is first overwritten with
	zeros. Other data past the new image stays, as does the end of an image that
	has lost both of its headers; *clone* warns of it as *rbstfs-init*(1) does.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs clone vault.img /dev/sdb1 --size 64G --disk hdd --new-key
rbstfs clone vault.img fresh.img --new-key --new-passfile fresh.txt
rbstfs clone vault.img lean.img --times none --exclude cache/
```

# SEE ALSO

*rbstfs*(1), *rbstfs-resize*(1), *rbstfs-passwd*(1)
