/* Judging a request's conditions, and the WebDAV locks in its way. */
#include "daemon/namespace/guard.h"

#include "daemon/namespace/dav_locks.h"

int guard_check(struct store *store, const struct guard *guard, const struct inode *subject,
                const char *path, enum reach reach, struct error *error)
{
    if (!guard)
        return 0;
    if (guard->holds && !guard->holds(guard->context, subject))
        return error_set(error, ERROR_CHANGED, "%s is not the version that the request expects",
                         path);
    return dav_locks_check(store, path, reach, &guard->tokens, error);
}
