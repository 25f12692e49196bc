librbstfs(3)

# NAME

librbstfs - read and change an rbstfs image from a program

# SYNOPSIS

```
#include <rbstfs.h>

cc program.c $(pkg-config --cflags --libs rbstfs)
```

# DESCRIPTION

The library gives a program the files of an image with no mount, no root and no
plain text on the host. For equal contents it writes the same bytes as a mount,
*rbstfs-put*(1) and *rbstfs-pack*(1). It stores no time and no owner that it is
not given: by default a file belongs to 0:0.

Each call makes all of its change or none. A crash leaves the contents after
some prefix of the calls, which includes all before the last *rbstfs_commit*.
A volume is for one thread at a time, and different volumes share nothing.

_rbstfs.h_ has the exact contract of each call, and the caveats.

# CALLS

*rbstfs_create*(_path_, _size_, _secret_, _options_)
	Write an empty image under a new key.

*rbstfs_open*(_path_, _secret_, _options_, &_volume_)
	Open an image with a passphrase, a key file, a recovery key or shares. The
	options can make it read-only, bound its memory, give an offset in the file,
	or name the root digest to expect. A final image opens read-only.

*rbstfs_commit*(_volume_), *rbstfs_close*(_volume_)
	Make all changes durable, and erase how they came about.

*rbstfs_stat*(_volume_, _path_, &_attributes_)
	Get the type, mode, owner, size, links and any stored time.

*rbstfs_list*(_volume_, _path_, _from_, _skip_, _visit_, _context_)
	Visit a directory's names in byte order, from a name or a rank on.

*rbstfs_read*(_volume_, _path_, _offset_, _data_, _size_)
	Read a file's bytes, or a symlink's own text.

*rbstfs_write*(_volume_, _path_, _data_, _size_, _attributes_, _flags_)
	Add or replace a whole file in one step.

*rbstfs_write_from*(_volume_, _path_, _source_, _context_, _attributes_, _flags_)
	The same, with bytes from a callback.

*rbstfs_mkdir*, *rbstfs_remove*, *rbstfs_rename*
	As *mkdir*(2), *remove*(3) and *rename*(2).

*rbstfs_root_digest*(_volume_, _digest_), *rbstfs_verify*(_volume_)
	Get the digest of the contents; prove that the image holds nothing else.

*rbstfs_protect_process*()
	Forbid core dumps and tracing, and lock OpenSSL's keys in memory. It is the
	only call that changes anything process-wide.

# ERRORS

A call returns 0, a count, or a negative *enum rbstfs_error*.
*rbstfs_error_name*(_error_) gives its name, such as "RBSTFS_FULL", and
*rbstfs_error_message*() the cause of the thread's last failure. After
*RBSTFS_HOST*, _errno_ says what the host did.

# EXAMPLE

```
struct rbstfs_secret secret = {RBSTFS_PASSPHRASE, text, strlen(text)};
struct rbstfs *volume;
if (rbstfs_open("vault.img", &secret, NULL, &volume) < 0 ||
    rbstfs_write(volume, "note", "hello\n", 6, NULL, 0) < 0 ||
    rbstfs_commit(volume) < 0)
    fprintf(stderr, "%s\n", rbstfs_error_message());
rbstfs_close(volume);
```

_ballot_box.c_, among the examples, is a whole program.

# VERSIONS

A program that is built against one release runs with every later one. Symbols
are versioned, and a struct that starts with _struct_size_ only ever grows.

# SEE ALSO

*rbstfs*(1), *rbstfs-put*(1), *rbstfs-verify*(1)
