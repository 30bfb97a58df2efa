#include "daemon/namespace/dav_locks.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/folders.h"

struct claims {
    struct store *store;
    pthread_mutex_t mutex;
    struct claim *items; /* they own their strings */
    size_t count, capacity;
};

struct claims *claims_new(struct store *store)
{
    struct claims *claims = xcalloc(1, sizeof(*claims));

    claims->store = store;
    pthread_mutex_init(&claims->mutex, NULL);
    return claims;
}

static void add(struct claims *claims, struct claim claim)
{
    claim.path = xstrdup(claim.path);
    claim.owner = xstrdup(claim.owner);
    claims->items = xgrow(claims->items, &claims->capacity, claims->count + 1, sizeof(claim));
    claims->items[claims->count++] = claim;
}

static void forget_expired(struct claims *claims, int64_t now)
{
    for (size_t i = claims->count; i-- > 0;) {
        if (claims->items[i].expires > now)
            continue;
        free((char *)claims->items[i].path);
        free((char *)claims->items[i].owner);
        claims->items[i] = claims->items[--claims->count];
    }
}

void claims_free(struct claims *claims)
{
    forget_expired(claims, INT64_MAX);
    pthread_mutex_destroy(&claims->mutex);
    free(claims->items);
    free(claims);
}

static void enter(struct claims *claims)
{
    pthread_mutex_lock(&claims->mutex);
    forget_expired(claims, (int64_t)clock_wall());
}

static bool covers(const struct claim *claim, const char *path)
{
    return claim->deep ? path_within(path, claim->path) : strcmp(path, claim->path) == 0;
}

static struct claim *find(struct claims *claims, const char *path, const char *token)
{
    for (size_t i = 0; i < claims->count; i++) {
        if (strcmp(claims->items[i].token, token) == 0 && covers(&claims->items[i], path))
            return &claims->items[i];
    }
    return NULL;
}

/* Claims that cover one path are all shared, or there is only one. So any of them will do. */
static bool answers_for(struct claims *claims, const char *path, const struct paths *tokens)
{
    EACH_PATH (token, tokens) {
        if (find(claims, path, token))
            return true;
    }
    return false;
}

int claims_check(struct claims *claims, const char *path, enum reach reach,
                 const struct paths *tokens, struct error *error)
{
    char *parent = path_parent(path);
    const char *answered = ""; /* spares many shared claims the same question */
    int result = 0;

    enter(claims);
    for (size_t i = 0; result == 0 && i < claims->count; i++) {
        const struct claim *claim = &claims->items[i];
        bool binding = reach == REACH_BINDING;
        const char *touched = binding && covers(claim, parent) ? parent : path;

        if (binding && path_within(claim->path, path))
            touched = claim->path;
        if (touched == answered || !covers(claim, touched))
            continue;
        if (!answers_for(claims, touched, tokens))
            result = error_set(error, ERROR_BUSY,
                               "/%s is locked; send its lock token in an If header, or wait",
                               claim->path);
        answered = touched;
    }
    pthread_mutex_unlock(&claims->mutex);
    free(parent);
    return result;
}

void claims_each(struct claims *claims, const char *path,
                 void (*visit)(void *context, const struct claim *claim), void *context)
{
    enter(claims);
    for (size_t i = 0; i < claims->count; i++) {
        if (covers(&claims->items[i], path))
            visit(context, &claims->items[i]);
    }
    pthread_mutex_unlock(&claims->mutex);
}

bool claims_cover(struct claims *claims, const char *path, const char *token)
{
    enter(claims);
    bool found = find(claims, path, token);
    pthread_mutex_unlock(&claims->mutex);
    return found;
}

static int load_claim(void *context, sqlite3_stmt *row, struct error *error)
{
    struct claim claim = {.path = sql_string(row, 1),
                          .deep = sqlite3_column_int(row, 2),
                          .shared = sqlite3_column_int(row, 3),
                          .owner = sql_string(row, 4),
                          .expires = sqlite3_column_int64(row, 5)};

    (void)error;
    snprintf(claim.token, sizeof(claim.token), "%s", sql_string(row, 0));
    add(context, claim);
    return 0;
}

int claims_load(struct claims *claims, struct error *error)
{
    return catalog_read(claims->store->catalog,
                        "SELECT token, path, deep, shared, owner, expires FROM claims", NULL,
                        load_claim, claims, error);
}

static int admit(struct claims *claims, const struct claim *claim, struct error *error)
{
    for (size_t i = 0; i < claims->count; i++) {
        const struct claim *other = &claims->items[i];

        if ((covers(other, claim->path) || covers(claim, other->path)) &&
            !(other->shared && claim->shared))
            return error_set(error, ERROR_REFUSED, "/%s is locked already", other->path);
    }
    if (claims->count >= MOST_CLAIMS)
        return error_set(error, ERROR_NO_SPACE, "there are %d locks; release some", MOST_CLAIMS);
    add(claims, *claim);
    return 0;
}

static int save_claim(struct sql *sql, void *context, struct error *error)
{
    const struct claim *claim = context;

    if (sql_run(sql, "DELETE FROM claims WHERE expires <= ?", SQL_WITH(SQL_INTEGER(clock_wall())),
                error) < 0)
        return -1;
    return sql_run(sql, "INSERT INTO claims VALUES (?, ?, ?, ?, ?, ?)",
                   SQL_WITH(SQL_TEXT(claim->token), SQL_PATH(claim->path), SQL_INTEGER(claim->deep),
                            SQL_INTEGER(claim->shared), SQL_TEXT(claim->owner),
                            SQL_INTEGER(claim->expires)),
                   error);
}

static bool set_expiry(struct claims *claims, const char *path, const char *token, int64_t expires)
{
    enter(claims);
    struct claim *claim = find(claims, path, token);
    if (claim)
        claim->expires = expires;
    pthread_mutex_unlock(&claims->mutex);
    return claim;
}

/* Under the path's lock, so that a write that has passed its check ends before the claim begins. */
int claims_grant(struct claims *claims, struct claim *claim, struct error *error)
{
    struct store *store = claims->store;
    struct path_lock lock;
    char hex[33];

    random_hex(hex, sizeof(hex) - 1);
    snprintf(claim->token, sizeof(claim->token), "urn:uuid:%.8s-%.4s-4%.3s-8%.3s-%.12s", hex,
             hex + 8, hex + 12, hex + 15, hex + 18);
    if (locks_take(&store->locks, &lock, claim->path, error) < 0)
        return -1;
    enter(claims);
    int result = admit(claims, claim, error);
    pthread_mutex_unlock(&claims->mutex);
    if (result == 0 &&
        (result = catalog_write(store->catalog, DURABLE, save_claim, claim, error)) < 0)
        set_expiry(claims, claim->path, claim->token, 0);
    locks_release(&store->locks, &lock);
    return result;
}

int claims_set_expiry(struct claims *claims, const char *path, const char *token, int64_t expires,
                      struct error *error)
{
    if (!set_expiry(claims, path, token, expires))
        return error_set(error, ERROR_NOT_FOUND, "/%s has no lock with that token", path);
    return catalog_run(claims->store->catalog, LAZY,
                       "UPDATE claims SET expires = ? WHERE token = ?",
                       SQL_WITH(SQL_INTEGER(expires), SQL_TEXT(token)), error);
}

void claims_drop(struct claims *claims, const char *path)
{
    struct error error;
    bool any = false;

    enter(claims);
    for (size_t i = 0; i < claims->count; i++) {
        if (path_within(claims->items[i].path, path)) {
            claims->items[i].expires = 0;
            any = true;
        }
    }
    pthread_mutex_unlock(&claims->mutex);
    if (any && catalog_run(claims->store->catalog, LAZY, "DELETE FROM claims WHERE " AT_OR_BELOW,
                           SQL_WITH(SQL_PATH(path)), &error) < 0)
        log_warning("a lock on %s may come back until it expires: %s", path, error.message);
}
