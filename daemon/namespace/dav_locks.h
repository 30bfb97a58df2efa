/*
 * Clients' write locks, as in WebDAV class 2. They are called claims here, to tell them from the
 * path locks that tierd takes for itself. They are judged in memory, and survive a restart.
 */
#pragma once

#include "daemon/volumes/store.h"

#define MOST_CLAIMS 4096

struct claim {
    char token[sizeof("urn:uuid:") + 36];
    const char *path;
    const char *owner; /* XML, or "" */
    bool deep, shared;
    int64_t expires; /* in seconds since 1970 */
};

/* What a request changes. */
enum reach {
    REACH_ITSELF,  /* the bytes or the properties of what is there */
    REACH_BINDING, /* whether it exists: so all below it, and the folder above */
};

struct claims *claims_new(struct store *store);
void claims_free(struct claims *claims);

/* These do not block. */

/* ERROR_BUSY unless `tokens` answer for every claim in the way. */
int claims_check(struct claims *claims, const char *path, enum reach reach,
                 const struct paths *tokens, struct error *error);
/* Visits the claims that cover the path. The visitor must not call this module. */
void claims_each(struct claims *claims, const char *path,
                 void (*visit)(void *context, const struct claim *claim), void *context);
bool claims_cover(struct claims *claims, const char *path, const char *token);

/* These block. */

int claims_load(struct claims *claims, struct error *error);
/* Fills in the token. ERROR_REFUSED if another claim is in the way; ERROR_NO_SPACE past the limit.
 */
int claims_grant(struct claims *claims, struct claim *claim, struct error *error);
/* Zero ends it now. ERROR_NOT_FOUND unless the token is that of a claim that covers the path. */
int claims_set_expiry(struct claims *claims, const char *path, const char *token, int64_t expires,
                      struct error *error);
/* Ends the claims on something that is gone, and on all below it. */
void claims_drop(struct claims *claims, const char *path);
