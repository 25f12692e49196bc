rbstfs-handover(1)

# NAME

rbstfs-handover - make a final image of chosen files, for someone else

# SYNOPSIS

*rbstfs handover* [_options_] _SRC_ _DST_ [_PATH_...]

# DESCRIPTION

Makes the file _DST_ a _final image_ of each _PATH_, at its place, or of all that
_SRC_ holds. It has a new key and a new secret; one that opens _SRC_ is refused.
It is as small as its contents allow, carries parity, and is changed by no verb
or mount. _SRC_ is only read.

_DST_ has the names and bytes of files. Times, owners, extended attributes and
ACLs are dropped, modes become 644 or for a directory 755, and hard links become
separate files.

A _PATH_ is literal, starts at the top of the volume, and follows no symlink. A
path or pattern that matches nothing is an error, and nothing is written.

Names that tell of the past, at any depth, are listed and stop the command,
unless *--traces* is given: trash, lost+found, version control, editors' backups
and locks, thumbnails, and others that handover.md lists.

If standard input is a terminal, *handover* sums up what will go, and asks. It
checks what it wrote as *rbstfs verify --strict* does, and prints a receipt with
the SHA-256 and size of _DST_ and its root digest. handover.md shows how to sign
that.

_DST_ appears last. A failure or an interruption leaves nothing, but SIGKILL or
a power cut can leave _DST_.rbstfs-tmp, which the next *handover* wipes. The
directory of _DST_ also needs room for a nameless scratch file.

# OPTIONS

*--exclude* _PATTERN_
	Leave out what matches, as in *rbstfs-pack*(1). May be repeated.

*--traces* _ACTION_
	*drop* leaves out every name that tells of the past, and *keep* hands them
	over.

*--keep* _LIST_
	Keep any of *times*, *owners*, *modes* and *xattrs*, with commas between.
	ACLs need both *modes* and *xattrs*. Without *owners*, a setuid or setgid
	bit goes if it would come to mean root. *rbstfs verify --strict* then needs
	the same *--keep*.

*--split* _K_/_N_
	Give _DST_ no passphrase, and print _N_ shares of which any _K_ open it, as
	*rbstfs-recovery-key*(1) does. They come before the image is written.

*--parity* _PERCENT_
	From 0 to 100; by default 5, which mends any one stretch of 4% of _DST_.

*--kdf-memory* _SIZE_, *--kdf-passes* _N_
	The cost of key derivation, as in *rbstfs-init*(1). That of _SRC_ is not
	taken over.

*--receipt* _FILE_
	Write the receipt to this new file, and not to standard output.

*-n*, *--dry-run*
	Print "take _PATH_" or "omit _PATH_" for every name, with the kind of each
	trace, and then the sum. Ask for no new secret, and write nothing. Traces
	make the status 2, as they would without it.

*-y*, *--yes*
	Do not ask whether to go on.

*--force*
	Replace an existing file at _DST_, and wipe it.

*--json*
	Print one JSON document instead of text. json.md defines its fields.

*--offset* _SIZE_
	Read _SRC_ from this many bytes into its file, such as a dump of
	a whole disk.

*--new-passfile* _FILE_, *--new-passcmd* _COMMAND_, *--new-keyfile* _FILE_
	Where the new secret comes from. Without them it is asked for twice, or is
	the next line of standard input.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1), for _SRC_.

# EXAMPLE

```
rbstfs handover vault.img case.img cases/2041 --exclude drafts/ --dry-run
rbstfs handover vault.img case.img cases/2041 --traces drop > receipt.txt
rbstfs handover box.img sealed.img --split 3/5 --receipt receipt.txt
```

# SEE ALSO

*rbstfs*(1), *rbstfs-verify*(1), *rbstfs-repair*(1), *rbstfs-clone*(1),
*ssh-keygen*(1)
