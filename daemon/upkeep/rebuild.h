/* What a rebuild does besides scanning. Nothing else may be using the store. Both calls block. */
#pragma once

#include "daemon/volumes/store_state.h"

/* Before the scans: does what the notes say, so that no old name or old bytes are adopted. */
int rebuild_follow_notes(struct store *store, struct error *error);
/* After them: salvages from an earlier catalog, and gives objects their attributes and links. */
int rebuild_finish(struct store *store, struct error *error);
