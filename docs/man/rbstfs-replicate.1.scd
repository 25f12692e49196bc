rbstfs-replicate(1)

# NAME

rbstfs-replicate - make a copy equal to an image, sending only what differs

# SYNOPSIS

*rbstfs replicate* [_options_] _SRC_ _DST_++
*rbstfs replicate* [_options_] *--finish* _DST_

# DESCRIPTION

Makes _DST_ equal to _SRC_, byte for byte, with no passphrase. It reads little
more than what differs, keeps nothing of the old _DST_, and says how much it
read and sent.

It is a mirror: a file that was deleted from _SRC_ by mistake is gone from _DST_
after the next run. If the two differ and _DST_ was written later, as when they
are given the wrong way round, it asks first on a terminal.

Each of the two is a file, a block device, [_USER_@]_HOST_:_PATH_, or
ssh://[_USER_@]_HOST_[:_PORT_]/_PATH_. As for
*rsync*(1), a colon before any slash names a host, which is reached through
*ssh*(1) and must have rbstfs. The far shell expands nothing in _PATH_ but a
leading ~_USER_/. A relative one, or one that starts with ~/, is in the home
directory.

_SRC_ may be a mount point. The volume comes to rest, and until it has been read
its readers go on and its writers wait. They are let go if *replicate* is
killed, or reads nothing for two minutes. Only root and the user who mounted the
volume may do this. The time spent waiting for _DST_ counts, so if that needs two
minutes to allocate its file or to take 8 MiB, unmount and name the image.

A missing or empty _DST_, or a blank device, is written whole. One that is in
use is refused. So is one that holds another volume or anything else, unless
*--force* is given. A changed passphrase, size or layout is the same volume;
*--new-key* makes another. A copy that has been formatted over needs *--force*
too, even if it still ends in a header. So does a final image, unless _SRC_ is
that same image.

# DAMAGE IN THE SOURCE

From a mount point or a final image, or given a secret, *replicate* checks every
page that it sends to an existing copy. If one is damaged, it leaves the copy as
it was and exits 1; run *rbstfs-repair*(1) on the source. Otherwise only a
damaged header is noticed, and other damage in _SRC_ can replace sound pages of
_DST_. A first copy is always made; given a secret, it warns of damage.

# INTERRUPTIONS

The changes are first gathered in a file, _DST_.rbstfs-update, or one in
/var/tmp for a block device. Until all have arrived, _DST_ is the old image.
Then it is marked, and written in place. A marked image does not open for
reading. *--finish*, or any verb that writes to it, such as *mount* and
*repair*, makes it the new image without _SRC_. If the file has been lost, only
another *replicate* can.

A file that is missing, or has another length, is built as _DST_.rbstfs-tmp and
takes its place when it is whole, as in *rbstfs-resize*(1). If that is
interrupted, the next run wipes it and starts again.

# OPTIONS

*--full*
	Compare every page, which reads both images whole. This mends decay in
	_DST_. Use it once after _SRC_ has been repaired. Every page is compared in
	any case if one of the images has crashed, or if the first header of _DST_
	is damaged.

*-n*, *--dry-run*
	Compare and check, say how much would be copied and whether _DST_ is the
	newer, and change nothing.

*-y*, *--yes*
	Do not ask, even if _DST_ was written after _SRC_.

*--force*
	Overwrite another volume, or any other data, and do not ask.

*--finish*
	Only complete an interrupted update of _DST_, if there is one. It fails, and
	keeps the update, if _DST_ has neither a sound first header nor a marker
	that it can use.

*--stage* _DIR_
	Gather the changes in _DIR_, on _DST_'s machine. It needs room for all of
	them, and must outlast a restart.

*-e*, *--rsh* _COMMAND_
	The remote shell, with any options; by default *ssh*. It must not open a
	terminal on the far side.

*--rbstfs-path* _COMMAND_
	How the far shell is to run rbstfs, such as */opt/bin/rbstfs* or
	*sudo rbstfs*.

*--json*
	Print one JSON document instead of text; replicate.md lists its keys.

*--serve* _ROLE_
	Be the far side, *source* or *target*, for the one path given, on standard
	input and output. *replicate* passes this itself. As the forced command of
	an ssh key, it holds that key to one image.

*--passfile* _FILE_, *--keyfile* _FILE_, *--passcmd* _COMMAND_, *--recovery-keyfile* _FILE_, *--share* _FILE_
	A secret that opens _SRC_, as in *rbstfs*(1), with which to check what is
	sent. It stays on this machine. None is asked for, unless by *--passfile -*.

*-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs replicate vault.img /media/backup/vault.img
rbstfs replicate ~/vault backup.example:vault.img --rsh 'ssh -p 2222'
```

# SEE ALSO

*rbstfs*(1), *rbstfs-clone*(1), *rbstfs-verify*(1)
