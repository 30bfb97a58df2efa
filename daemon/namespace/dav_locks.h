/*
 * Clients' write locks, as in WebDAV class 2. They are judged in memory, and survive a restart.
 * guard_check() enforces them.
 */
#pragma once

#include "daemon/namespace/guard.h"

#define MOST_DAV_LOCKS 4096

struct dav_locks *dav_locks_new(void);
void dav_locks_free(struct dav_locks *locks);

/* These do not block. */

/* ERROR_LOCKED unless `tokens` answer for every lock in the way. */
int dav_locks_check(struct store *store, const char *path, enum reach reach,
                    const struct paths *tokens, struct error *error);
/* Visits the locks that cover the path. The visitor must not call this module. */
void dav_locks_each(struct store *store, const char *path,
                    void (*visit)(void *context, const struct dav_lock *lock), void *context);
bool dav_locks_cover(struct store *store, const char *path, const char *token);

/* These block. */

int dav_locks_load(struct store *store, struct error *error);
/* Fills in the token. ERROR_REFUSED if another lock is in the way; ERROR_NO_SPACE past the limit.
 */
int dav_locks_grant(struct store *store, struct dav_lock *lock, struct error *error);
/* Zero ends it now. ERROR_NOT_FOUND unless the token is that of a lock that covers the path. */
int dav_locks_set_expiry(struct store *store, const char *path, const char *token, int64_t expires,
                         struct error *error);
/* Ends the locks on something that is gone, and on all below it. */
void dav_locks_drop(struct store *store, const char *path);
