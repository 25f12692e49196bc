rbstfs-init(1)

# NAME

rbstfs-init - write a new, empty image

# SYNOPSIS

*rbstfs init* [_options_] _IMAGE_

# DESCRIPTION

Writes every page of _IMAGE_, a file or a block device, so that the host has no
record of which pages are used later. A file gets mode 0600. The headers go
last: an interrupted *init* leaves nothing that opens as the new image, and after
SIGINT, SIGTERM or SIGHUP it removes a file that it made. The root
directory belongs to the user who runs it. At a terminal the passphrase is asked
for twice.

On a copy-on-write filesystem *init* warns that the host may keep earlier states
of the image. On btrfs it also sets the file's no-copy-on-write attribute, which
holds until a snapshot or a reflink shares the file.

# OPTIONS

*--size* _SIZE_
	The size of the image, from 16M to 256T, rounded down to whole pages of 4096
	bytes. The default for a block device is all of it. The journal and a
	reserve take much of a small image; usage.md lists what each size holds.

*--times* _POLICY_
	With *none*, the default, the image stores no times, and each reads as the
	moment of mounting until it changes. With *explicit* it stores a
	modification time that a program set by value, as *cp -p* and *tar* do.
	With *files* it also stores the modification time of every file but a
	directory, however it was set, so that *make* and *rsync -u* work from one
	mount to the next. That shows the order in which the remaining files were
	last changed, but nothing of what was deleted or overwritten. On a terminal
	*init* says what the policy means. *rbstfs-clone*(1) can change it.

*--like* _OTHER_
	Take the key and every setting from the image _OTHER_, whose passphrase is
	asked for. Run by the same user and group, this gives the bytes that _OTHER_
	had when it was new. Other options may only repeat _OTHER_'s settings.

*--kdf-memory* _SIZE_
	The memory that Argon2id takes each time the image is opened: from 32K to
	4G, and 256M by default.

*--kdf-passes* _N_
	Argon2id's passes over that memory: from 1 to 64, and 3 by default.

*--format* *1*|*2*
	The image format. The default is 2. Choose 1 only if release 1.1 or older
	must open the image: each mount then checks the whole volume before its first
	change, which takes longer the more it holds.

*--disk* _KIND_
	Suit the layout to the disk. *ssd*, the default, stores files in chunks of
	32K. *network* has chunks of 256K, and *hdd* of 1M, so that a large file
	takes fewer requests. In return a small change to a large file rewrites a
	whole chunk, and less of the image can be filled.

*--geometry* _LIST_
	For tests and experiments: any of *alpha=* (keys in a block), *rho=* (keys
	for each section of a buffer; by default four times alpha), *chunk=* (bytes
	in a chunk), *group=* (pages in a group), *slots=* (slots in an index),
	*inline=* (bytes in the longest inline file) and *journal=* (pages), with
	commas between. They apply after *--disk*. format.md gives the defaults and
	limits. A smaller journal allows a size under 16M.

*--force*
	Overwrite an existing file, or a block device whose first and last MiB are
	not all zero. An image or device that is in use is still refused. If it
	holds a longer image, the end of that is first overwritten with zeros; after
	an interruption, run the command again. Other data past the new image stays,
	and so does the end of an image that has lost both of its headers, since
	nothing then shows how far it reached. With or without this option, *init*
	warns if the first or last MiB of the rest of a device is not all zero. An
	*init* without *--size* overwrites the whole device.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1). A recovery key serves only to open _OTHER_.

# EXAMPLE

```
rbstfs init vault.img --size 4G
rbstfs init twin.img --like vault.img
cmp vault.img twin.img
```

# SEE ALSO

*rbstfs*(1), *rbstfs-mount*(1), *rbstfs-resize*(1)
