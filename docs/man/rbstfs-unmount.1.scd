rbstfs-unmount(1)

# NAME

rbstfs-unmount - unmount, and wait until the image is at rest

# SYNOPSIS

*rbstfs unmount* [_options_] _DIR_

# DESCRIPTION

Unmounts _DIR_, and returns once the daemon has made its last commit and let go
of the image. After status 0 the image of a writable mount is at rest, and may
be copied or compared. *umount* and *fusermount3 -u* may return sooner, and
their status does not tell whether the commit succeeded.

It warns if a writable volume has a desktop's trash folder that holds anything.

A read-only mount writes nothing, so an image that had crashed before it is
still not at rest after status 0. *rbstfs-verify*(1) tells, and a writable mount
or *rbstfs-repair*(1) recovers it.

It exits with status 2 and leaves the mount in place if a program is using it.
It exits with status 2 after unmounting if the last commit failed, if the daemon
had died, or if a bind mount or another mount namespace still holds the volume.
After a failed commit or a dead daemon, the next mount or *rbstfs-repair*(1)
recovers the image.
The last commit also fails if the image was deleted, replaced or written by
another program while it was mounted; the message says which. The status is 2
as well if all is saved, but damage keeps deleted data from being erased until
a repair. *sync* _DIR_ then fails with "Structure needs cleaning".

A daemon that is killed while the kernel writes a mapping back cannot exit. It
is cut off, and the mount is removed even if it is in use. That needs root or
/sys/fs/fuse/connections; without either, the message says what to do.

It hears the outcome from the daemon, through an abstract Unix socket, so the
image may have been renamed or covered. From another network namespace it
watches the locks on the image instead, and exits with status 2 if it cannot.

# OPTIONS

*-h*, *--help*
	As in *rbstfs*(1).

# EXAMPLE

```
rbstfs unmount ~/vault && cp vault.img /backup/
```

# SEE ALSO

*rbstfs*(1), *rbstfs-mount*(1)
