/* What a request must satisfy. The namespace judges it under the lock of what is changed. */
#pragma once

#include "daemon/runtime/paths.h"
#include "daemon/volumes/store.h"

/* Where a call takes a guard, NULL makes no conditions and passes every WebDAV lock. */
struct guard {
    struct paths tokens; /* of the WebDAV locks that the client holds */
    /*
     * The request's conditions, or NULL. `subject` is what is at the request's own path, or NULL.
     * False gives ERROR_CHANGED. It may be called more than once, and may only look at the tree.
     */
    bool (*holds)(void *context, const struct inode *subject);
    void *context;
};

/* What a request changes. */
enum reach {
    REACH_ITSELF,  /* the bytes or the properties of what is there */
    REACH_BINDING, /* whether it exists: so all below it, and the folder above */
};

/*
 * ERROR_CHANGED unless the conditions hold for `subject`, and ERROR_LOCKED if a lock on `path` is
 * in the way. It does not block, so an adapter may call it to refuse a request early.
 */
int guard_check(struct store *store, const struct guard *guard, const struct inode *subject,
                const char *path, enum reach reach, struct error *error);
