rbstfs-key(1)

# NAME

rbstfs-key - add, list, remove or rename the holders of an image

# SYNOPSIS

*rbstfs key* *add*|*list*|*remove*|*rename* [_options_] _IMAGE_

# DESCRIPTION

An image can have up to 32 _holders_. Each has a passphrase or key file, and a
label. A new image has one, with no label. Any holder's secret, or the recovery
key, opens the image and can take each of these actions.

*add*
	Add a holder. The new secret comes as it does for *rbstfs-passwd*(1). No two
	holders may have one secret or one label.

*list*
	Print the labels, one a line, with an asterisk at the caller's own.

*remove*
	Remove a holder, whose secret is not needed. The master key does not change,
	so their secret and an old copy of the header still open the image. To end
	that, use *rbstfs clone --new-key*, with a new passphrase too.

*rename*
	Change a holder's label.

Only the two header pages change, and they depend only on the set of holders,
not on the order of changes. After a power cut, the image has the holders from
before the change or those from after it.

Release 1.0.0 opens an image only while it has exactly one holder, with no
label.

# OPTIONS

*--label* _TEXT_
	The holder to add, remove or rename: up to 80 bytes of UTF-8, with no
	control character. An empty _TEXT_ means no label. Without this option,
	*remove* and *rename* act on the caller's own holder or, with the recovery
	key, on the only one.

*--new-label* _TEXT_
	For *rename*: the label to give.

*--force*
	For *remove*: remove even the last holder. Only the recovery key or its
	shares then open the image, so try them first.

*--json*
	For *list*: print one JSON document.

*--new-passfile* _FILE_, *--new-passcmd* _COMMAND_, *--new-keyfile* _FILE_
	For *add*: where the new secret comes from.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs key rename vault.img --new-label agent
rbstfs key add vault.img --label clerk
rbstfs key remove vault.img --label clerk
```

# SEE ALSO

*rbstfs*(1), *rbstfs-passwd*(1), *rbstfs-recovery-key*(1), *rbstfs-clone*(1)
