/* What the searches built on cursors need beyond the public interface. */
#ifndef RBST_CURSOR_H
#define RBST_CURSOR_H

#include "rbst/rbst.h"

/* Makes a descending cursor that has not yet moved start at `to`, rather than below it. */
void rbst_cursor_include_start(struct rbst_cursor *cursor);

#endif
