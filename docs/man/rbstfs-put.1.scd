rbstfs-put(1)

# NAME

rbstfs-put - add or replace a file or folder in an image

# SYNOPSIS

*rbstfs put* [_options_] _IMAGE_ _SRC_ _PATH_

# DESCRIPTION

Copies _SRC_ into the volume with no mount, and deletes nothing but the files
that it replaces. _PATH_ starts at the volume's root, and its parent must exist.
If _SRC_ is a symlink it is followed; those below it are stored as symlinks.

A *file* becomes _PATH_ or, if that is a directory, goes into it under its own
name. Its mode, owner, attributes and time are stored as by *rbstfs-pack*(1).

A *folder* becomes _PATH_. If that is a directory the two merge, at every depth,
and the volume's directories take the attributes of the folder's. A directory
never replaces another type of file, nor the reverse.

*Standard input*, named by *-*, becomes the file _PATH_, and so does what can be
read from a pipe or device. It gets the caller's owner, mode 0666 less the
umask, and no time. The passphrase then comes from an option or the terminal.

Each regular file takes its name in one step, once it is whole, so the volume
needs room for it beside the one that it replaces. Other names of that one keep
the old contents.

If a path is missing, a type clashes or _SRC_ does not fit, the image ends as it
was. Where sizes alone cannot show that a folder fits, it is first tried on an
encrypted, nameless copy of the image, made beside it or else in $TMPDIR.

A file that is rewritten during the copy is named, and the exit status is 1.

# OPTIONS

*--exclude* _PATTERN_
	Leave out what matches below a folder; see *rbstfs-pack*(1). What the volume
	has under such a name stays.

*--owner* _UID_:_GID_
	Store these two numbers as the owner and group of every file.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs put vault.img report.pdf reports/2026.pdf
rbstfs put vault.img ~/photos photos --owner 0:0
pg_dump db | rbstfs put vault.img - db.sql --passfile secret.txt
```

# SEE ALSO

*rbstfs*(1), *rbstfs-rm*(1), *rbstfs-pack*(1), *librbstfs*(3)
