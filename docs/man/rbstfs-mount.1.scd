rbstfs-mount(1)

# NAME

rbstfs-mount - mount an image on a directory

# SYNOPSIS

*rbstfs mount* [_options_] _IMAGE_ _DIR_

*rbstfs* _IMAGE_ _DIR_ *-o* _LIST_

# DESCRIPTION

Recovers _IMAGE_ if it crashed, mounts it on _DIR_, and returns once the mount
serves. The daemon then has no terminal, and logs failures to syslog, never with
the name of a file in the volume. The second form is the one that *mount*(8)
runs for the type *fuse.rbstfs*. A final image is always mounted read-only.

*rbstfs unmount*, *umount*, *fusermount3 -u*, SIGTERM, SIGINT and SIGHUP all end
the mount with a last commit. Only the first waits for it. A signal removes every
mount of the volume, bind mounts too, even under programs that use it. Once a
volume is unmounted, _DIR_ is a directory of the host again, and what is saved
there is not encrypted; *chattr +i* on the empty _DIR_ prevents that for a mount
that root makes.

# OPTIONS

*-f*, *--foreground*
	Stay in the foreground and log to standard error. The exit status is then
	that of the last commit.

*-o*, *--options* _LIST_
	Mount options, with commas between. May be repeated. In a value, a comma or
	a backslash is written with a backslash before it.

*--offset* _SIZE_
	Read _IMAGE_ from this many bytes into its file, such as a dump of a whole
	disk. It needs *-o ro*, and may be given as *-o offset=*.

*--expect-root* _HEX_
	Exit with status 1, writing nothing, unless the root digest is this one, as
	*rbstfs-verify*(1) printed it. This refuses an image that was rolled back.

*--passfile* _FILE_, *--passcmd* _COMMAND_, *--keyfile* _FILE_,
*--recovery-keyfile* _FILE_, *--share* _FILE_, *-h*, *--help*
	As in *rbstfs*(1).

# MOUNT OPTIONS

*ro*, *rw*
	A read-only mount opens the image read-only and shares it with other
	readers. It recovers a crashed image in memory alone, and without a warning,
	so that image is still not at rest after the unmount.

*allow_other*, *allow_root*
	Let all users, or root, use the mount, as permissions and ACLs allow. A user
	other than root needs *user_allow_other* in /etc/fuse.conf. With *allow_root*
	the kernel may cache no attributes, which is slower.

*cache=*_SIZE_
	Bound the daemon's memory, apart from the costs that performance.md lists
	under Memory. At least 8M, and 256M by default. It is raised, with a
	warning, to 16M for an image made with *--disk network*, and to 64M for *hdd*.

*idle=*_TIME_
	Unmount once the mount has been unused for _TIME_: seconds, or a number with
	s, m, min, h or d, up to 24d. 0, the default, is never. An open file, a
	working directory, a bind mount and a mount on top all count as use, and
	are looked for again after each _TIME_. *df*(1) does not count.

*uid=*_N_, *gid=*_N_
	Show every file as owned by this user or group, and check access against
	that. Nothing stored changes, and *chown*(2) to any other id is refused.

*ino32*
	Give inode numbers of 31 bits, unique within the mount, for 32-bit programs
	built without large-file support.

*noindex*
	Let no indexer list a directory, since its database would keep the names of
	deleted files. An indexer is known by its program's name: updatedb of
	plocate or mlocate, Baloo, Tracker, LocalSearch and Recoll. The updatedb of
	GNU findutils runs *find*(1), and needs *fuse.rbstfs* in PRUNEFS in
	/etc/updatedb.conf instead, which also works for plocate and mlocate.

*notrash*
	Refuse to make _.Trash_ or _.Trash-UID_ in the top directory, where a desktop
	would keep each deleted file with its old path and the time. A desktop then
	offers to delete for good, or may copy the file to the trash in your home
	directory, which is not encrypted. A trash folder that is there already
	goes on working until it is removed.

*noxattr*
	Turn off extended attributes and ACLs. Those in the image stay there.

*nonempty*
	Do not warn that _DIR_ holds files, which are not encrypted and are hidden
	while it is mounted on.

*passfile=*, *passcmd=*, *keyfile=*, *recovery-keyfile=*, *share=*,
*expect-root=*
	The options of the same names, for *fstab*(5).

*suid*, *nosuid*, *dev*, *nodev*, *exec*, *noexec*, *sync*, *async*, *dirsync*,
*atime*, *noatime*, *symfollow*, *nosymfollow*, and SELinux's contexts
	As in *mount*(8). The default is *nosuid,nodev*; from an fstab line that
	root mounts, it is *suid,dev*. *nosymfollow* needs root, or a libfuse that
	knows it.

The other generic options, such as *defaults*, *nofail*, *noauto*, *user*,
*\_netdev*, *relatime* and *x-systemd.automount*, are accepted and mean nothing
to rbstfs itself. Any other is an error, and so is *remount*: unmount, and mount
again.

# EXAMPLE

```
rbstfs mount vault.img ~/vault -o idle=15m
rbstfs mount received.img ~/case -o ro,uid=$(id -u),gid=$(id -g),noindex
```

In /etc/fstab:

```
/srv/a.img /srv/a fuse.rbstfs passfile=/etc/a.pass,nofail 0 0
```

Also add *x-systemd.requires-mounts-for=*/srv/a.img, and for an image on a
network disk *\_netdev*. With such an *x-* option, *umount*(8) finds the helper
/sbin/umount.fuse.rbstfs, and waits until the daemon has let go of the image.
The filesystem that holds the image can then be unmounted, as at shutdown.

# SEE ALSO

*rbstfs*(1), *rbstfs-unmount*(1), *fstab*(5), *mount.fuse3*(8)
