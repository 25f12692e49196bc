/* The refs that an object's plaintext holds, whatever its kind. */
#ifndef FS_FORMAT_OBJECT_REFS_H
#define FS_FORMAT_OBJECT_REFS_H

#include "fs/format/geometry.h"
#include "rbst/rbst.h"

/* Appends each to `refs`. -ERR_DAMAGED, with none appended, if it is malformed. */
typedef int object_parser(const struct geometry *geometry, enum object_kind kind,
                          struct rbst_bytes bytes, ref_vector *refs);

/* The parser for the objects of a volume. */
object_parser object_refs;

#endif
