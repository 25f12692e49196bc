rbstfs-inspect(1)

# NAME

rbstfs-inspect - account for every page of an image

# SYNOPSIS

*rbstfs inspect* [_options_] _IMAGE_ [_PATH_]

# DESCRIPTION

Shows the header, the geometry, the fill and what every page holds, with the
verdict and the exit status of *rbstfs-verify*(1). If _PATH_ is a directory in
the volume it lists its tree block by block, and if it is a file, its pages. It
never writes to the image, and reports what it can reach of a damaged one.
forensics.md explains the output.

# OPTIONS

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of
	a whole disk.

*--html* _FILE_
	Also write a report as one web page that needs no network. It adds the
	image's SHA-256, the program's version, a list of the files with their
	SHA-256, and what the verdict does not prove. It holds
	decrypted names, so only its owner can read it.

*--no-key*
	Ask for no secret. Show only what someone without one learns, with a test of
	randomness for each region.

*--json*
	Print one JSON document instead of text. json.md defines its fields.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs inspect vault.img /photos --html report.html
rbstfs inspect vault.img --no-key
```

# SEE ALSO

*rbstfs*(1), *rbstfs-verify*(1), *rbstfs-ls*(1)
