/* What the hashes and the parity of a final image show, as findings. It takes no key. */
#ifndef FS_VERIFY_DECAY_H
#define FS_VERIFY_DECAY_H

#include "fs/parity/parity.h"
#include "fs/verify/findings.h"

/* parity_check, whose flaws become findings. It sets the check's `on_flaw`. */
int decay_check(struct parity_check *check, struct findings *findings);

#endif
