rbstfs-rm(1)

# NAME

rbstfs-rm - remove files from an image, and leave no trace of them

# SYNOPSIS

*rbstfs rm* [_options_] _IMAGE_ _PATH_...

# DESCRIPTION

Needs no mount. Each _PATH_ is literal, and starts at the volume's root. A
symlink is itself removed. If any _PATH_ is missing, or is a directory and *-r*
was not given, nothing is removed.

Nothing asks first, and nothing can be brought back: the image ends as if it had
never held the files. But in an image that stores times, their directory loses
its own, as it does in a mount.

# OPTIONS

*-r*, *--recursive*
	Remove directories, with all that they hold.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs rm vault.img notes/today.txt
rbstfs rm vault.img -r drafts old-mail
```

# SEE ALSO

*rbstfs*(1), *rbstfs-put*(1), *rbstfs-ls*(1)
