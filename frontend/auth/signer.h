/* Signs file URLs. A signature covers the path and the expiry, not the tier, so a URL follows. */
#pragma once

#include "common/base/mac.h"
#include "daemon/volumes/store.h"

/* The key lives in the catalog, so URLs outlast a restart. */
struct mac *signer_open(struct store *store, struct error *error);
/* Appends "/data/PATH?expires=...&signature=...". */
void signer_add_target(struct mac *signer, const char *path, int64_t expires, struct buffer *url);
bool signer_verify(struct mac *signer, const char *path, int64_t expires, const char *signature);
