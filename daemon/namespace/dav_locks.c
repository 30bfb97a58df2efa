/* The table of WebDAV locks. It is short, so it is simply searched. */
#include "daemon/namespace/dav_locks.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"

struct dav_locks {
    struct mutex mutex;
    struct dav_lock *items; /* they own their strings */
    size_t count, capacity;
};

struct dav_locks *dav_locks_new(void)
{
    struct dav_locks *locks = xcalloc(1, sizeof(*locks));

    mutex_init(&locks->mutex, LOCK_DAV_LOCKS);
    return locks;
}

static void add(struct dav_locks *locks, struct dav_lock lock)
{
    lock.path = xstrdup(lock.path);
    lock.owner = xstrdup(lock.owner);
    locks->items = xgrow(locks->items, &locks->capacity, locks->count + 1, sizeof(lock));
    locks->items[locks->count++] = lock;
}

static void forget_expired(struct dav_locks *locks, int64_t now)
{
    for (size_t i = locks->count; i-- > 0;) {
        if (locks->items[i].expires > now)
            continue;
        free((char *)locks->items[i].path);
        free((char *)locks->items[i].owner);
        locks->items[i] = locks->items[--locks->count];
    }
}

void dav_locks_free(struct dav_locks *locks)
{
    forget_expired(locks, INT64_MAX);
    mutex_destroy(&locks->mutex);
    free(locks->items);
    free(locks);
}

static void enter(struct dav_locks *locks)
{
    mutex_lock(&locks->mutex);
    forget_expired(locks, (int64_t)clock_wall());
}

static bool covers(const struct dav_lock *lock, const char *path)
{
    return lock->deep ? path_within(path, lock->path) : strcmp(path, lock->path) == 0;
}

static struct dav_lock *find(struct dav_locks *locks, const char *path, const char *token)
{
    for (size_t i = 0; i < locks->count; i++) {
        if (strcmp(locks->items[i].token, token) == 0 && covers(&locks->items[i], path))
            return &locks->items[i];
    }
    return NULL;
}

/* Locks that cover one path are all shared, or there is only one. So any of them will do. */
static bool answers_for(struct dav_locks *locks, const char *path, const struct paths *tokens)
{
    EACH_PATH (token, tokens) {
        if (find(locks, path, token))
            return true;
    }
    return false;
}

int dav_locks_check(struct store *store, const char *path, enum reach reach,
                    const struct paths *tokens, struct error *error)
{
    struct dav_locks *locks = store->dav_locks;
    char *parent = path_parent(path);
    const char *answered = ""; /* spares many shared locks the same question */
    int result = 0;

    enter(locks);
    for (size_t i = 0; result == 0 && i < locks->count; i++) {
        const struct dav_lock *lock = &locks->items[i];
        bool binding = reach == REACH_BINDING;
        const char *touched = binding && covers(lock, parent) ? parent : path;

        if (binding && path_within(lock->path, path))
            touched = lock->path;
        if (touched == answered || !covers(lock, touched))
            continue;
        if (!answers_for(locks, touched, tokens))
            result = error_set(error, ERROR_LOCKED,
                               "/%s is locked; send its lock token in an If header, or wait",
                               lock->path);
        answered = touched;
    }
    mutex_unlock(&locks->mutex);
    free(parent);
    return result;
}

void dav_locks_each(struct store *store, const char *path,
                    void (*visit)(void *context, const struct dav_lock *lock), void *context)
{
    struct dav_locks *locks = store->dav_locks;
    enter(locks);
    for (size_t i = 0; i < locks->count; i++) {
        if (covers(&locks->items[i], path))
            visit(context, &locks->items[i]);
    }
    mutex_unlock(&locks->mutex);
}

bool dav_locks_cover(struct store *store, const char *path, const char *token)
{
    struct dav_locks *locks = store->dav_locks;
    enter(locks);
    bool found = find(locks, path, token);
    mutex_unlock(&locks->mutex);
    return found;
}

static void load_lock(void *locks, const struct dav_lock *lock)
{
    add(locks, *lock);
}

int dav_locks_load(struct store *store, struct error *error)
{
    return catalog_each_dav_lock(store->catalog, load_lock, store->dav_locks, error);
}

static int admit(struct dav_locks *locks, const struct dav_lock *lock, struct error *error)
{
    for (size_t i = 0; i < locks->count; i++) {
        const struct dav_lock *other = &locks->items[i];

        if ((covers(other, lock->path) || covers(lock, other->path)) &&
            !(other->shared && lock->shared))
            return error_set(error, ERROR_REFUSED, "/%s is locked already", other->path);
    }
    if (locks->count >= MOST_DAV_LOCKS)
        return error_set(error, ERROR_NO_SPACE, "there are %d locks; release some", MOST_DAV_LOCKS);
    add(locks, *lock);
    return 0;
}

static bool set_expiry(struct dav_locks *locks, const char *path, const char *token,
                       int64_t expires)
{
    enter(locks);
    struct dav_lock *lock = find(locks, path, token);
    if (lock)
        lock->expires = expires;
    mutex_unlock(&locks->mutex);
    return lock;
}

/* Under the path's lock, so that a write that has passed its check ends before the lock begins. */
int dav_locks_grant(struct store *store, struct dav_lock *lock, struct error *error)
{
    struct dav_locks *locks = store->dav_locks;
    struct path_lock held;
    char hex[33];

    random_hex(hex, sizeof(hex) - 1);
    snprintf(lock->token, sizeof(lock->token), "urn:uuid:%.8s-%.4s-4%.3s-8%.3s-%.12s", hex, hex + 8,
             hex + 12, hex + 15, hex + 18);
    if (store_lock(store, &held, lock->path, NULL, error) < 0)
        return -1;
    enter(locks);
    int result = admit(locks, lock, error);
    mutex_unlock(&locks->mutex);
    if (result == 0 && (result = catalog_add_dav_lock(store->catalog, lock, error)) < 0)
        set_expiry(locks, lock->path, lock->token, 0);
    locks_release(&store->locks, &held);
    return result;
}

int dav_locks_set_expiry(struct store *store, const char *path, const char *token, int64_t expires,
                         struct error *error)
{
    struct dav_locks *locks = store->dav_locks;
    if (!set_expiry(locks, path, token, expires))
        return error_set(error, ERROR_NOT_FOUND, "/%s has no lock with that token", path);
    return catalog_expire_dav_lock(store->catalog, token, expires, error);
}

void dav_locks_drop(struct store *store, const char *path)
{
    struct dav_locks *locks = store->dav_locks;
    struct error error;
    bool any = false;

    enter(locks);
    for (size_t i = 0; i < locks->count; i++) {
        if (path_within(locks->items[i].path, path)) {
            locks->items[i].expires = 0;
            any = true;
        }
    }
    mutex_unlock(&locks->mutex);
    if (any && catalog_drop_dav_locks(store->catalog, path, &error) < 0)
        log_warning("a lock on %s may come back until it expires: %s", path, error.message);
}
