/*
 * Deferred edits go into a ring. The transaction that writes them also records how far it has come,
 * so each is committed once, wherever the daemon dies. Forecasts have records of their own, since
 * one may wait for a slow disk.
 */
#include "daemon/catalog/redo.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/rows.h"

/* More than the edits take that may be deferred while the catalog can be written. */
#define RING_BYTES ((size_t)4 << 20)
/* A rename has each of its two paths twice. */
#define FORECAST_BYTES (8 * PATH_MAX_BYTES)
#define TOKEN_KEY "redo"
#define TOKEN_DIGITS 32

struct ring {
    uint64_t is_used;
    uint64_t start, end; /* these count all the bytes that were ever added */
    uint64_t has_gap;
    int64_t schema;
    char token[TOKEN_DIGITS + 8]; /* the catalog has it too, while this log fits it */
    char bytes[RING_BYTES];
};

struct forecast {
    uint64_t length;
    uint32_t parent, id;
    char name[PATH_MAX_NAME + 9]; /* as the catalog stores it */
    char statements[FORECAST_BYTES];
};

_Static_assert(sizeof(struct ring) == 80 + RING_BYTES && sizeof(struct forecast) == 64280,
               "see SLABS_FORMAT");

struct redo {
    struct ring *ring;
    struct slab *forecasts;
};

static struct redo open_redo(struct slabs *slabs)
{
    return (struct redo){slab_open_single(slabs, "redo", sizeof(struct ring)),
                         slab_open(slabs, "forecasts", sizeof(struct forecast))};
}

static void keep(struct catalog *catalog, struct redo redo)
{
    assert(!*catalog_redo_of(catalog));
    *catalog_redo_of(catalog) = memcpy(xmalloc(sizeof(redo)), &redo, sizeof(redo));
}

bool redo_add(struct redo *redo, const struct buffer *statements, bool must)
{
    if (!redo || !statements->length)
        return true;

    struct ring *ring = redo->ring;
    size_t at = ring->end % RING_BYTES, first = MIN_OF(statements->length, RING_BYTES - at);

    if (statements->length > RING_BYTES - (ring->end - ring->start)) {
        ring->has_gap |= must;
        return false;
    }
    memcpy(ring->bytes + at, statements->data, first);
    memcpy(ring->bytes, statements->data + first, statements->length - first);
    slab_fence();
    ring->end += statements->length;
    return true;
}

uint64_t redo_end(const struct redo *redo)
{
    return redo ? redo->ring->end : 0;
}

void redo_trim(struct redo *redo, uint64_t position, bool is_all)
{
    if (!redo)
        return;
    redo->ring->start = position;
    redo->ring->has_gap &= !is_all;
}

int redo_mark(const struct redo *redo, struct sql *sql, uint64_t position, struct error *error)
{
    return redo ? sql_run(sql, "REPLACE INTO state VALUES ('redone', ?)",
                          SQL_WITH(SQL_INTEGER(position)), error)
                : 0;
}

struct forecast *catalog_foresee(struct catalog *catalog, const struct edits *edits,
                                 struct forecast_name name)
{
    struct redo *redo = *catalog_redo_of(catalog);
    struct buffer statements = {0};

    if (!redo)
        return NULL;
    edits_record(catalog, edits, &statements);
    assert(statements.length && statements.length <= FORECAST_BYTES);

    struct forecast *forecast = slab_take(redo->forecasts);

    forecast->parent = name.parent;
    forecast->id = name.id;
    snprintf(forecast->name, sizeof(forecast->name), "%s%s", name.text, name.folder ? "/" : "");
    memcpy(forecast->statements, statements.data, statements.length);
    slab_fence();
    forecast->length = statements.length;
    buffer_free(&statements);
    return forecast;
}

void catalog_forget(struct catalog *catalog, struct forecast *forecast)
{
    if (forecast)
        slab_give_back((*catalog_redo_of(catalog))->forecasts, forecast);
}

static int replay_ring(const struct ring *ring, struct sql *sql, struct error *error)
{
    size_t length = ring->end - ring->start, at = ring->start % RING_BYTES;
    size_t first = MIN_OF(length, RING_BYTES - at);
    struct buffer statements = {0};

    buffer_add(&statements, ring->bytes + at, first);
    buffer_add(&statements, ring->bytes, length - first);

    int result = sql_replay(sql, cursor_over(&statements), error);

    buffer_free(&statements);
    return result;
}

static int replay_forecast(const struct forecast *forecast, struct sql *sql, struct error *error)
{
    int64_t id = NO_INODE;

    if (sql_integer(sql, "SELECT inode FROM dentries WHERE parent = ? AND name = ?",
                    SQL_WITH(SQL_INTEGER(forecast->parent), SQL_PATH(forecast->name)), &id,
                    error) < 0)
        return -1;
    if (id != forecast->id)
        return 0;
    return sql_replay(sql, (struct cursor){(const void *)forecast->statements, forecast->length, 0},
                      error);
}

static int replay(const struct redo *redo, struct sql *sql, struct error *error)
{
    if (sql_script(sql, "PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE", error) < 0 ||
        replay_ring(redo->ring, sql, error) < 0)
        return -1;
    EACH_RECORD (struct forecast, forecast, redo->forecasts) {
        if (replay_forecast(forecast, sql, error) < 0)
            return -1;
    }
    return redo_mark(redo, sql, redo->ring->end, error) < 0 ? -1 : sql_script(sql, "COMMIT", error);
}

static int catch_up(const struct redo *redo, struct sql *sql, struct error *error)
{
    struct ring *ring = redo->ring;
    int64_t redone = -1, schema = 0;

    if (sql_integer(sql,
                    "SELECT value FROM state WHERE key = 'redone' AND EXISTS"
                    " (SELECT 1 FROM state WHERE key = '" TOKEN_KEY "' AND value = ?)",
                    SQL_WITH(SQL_PATH(ring->token)), &redone, error) < 0 ||
        sql_integer(sql, "PRAGMA user_version", NULL, &schema, error) < 0)
        return -1;
    if (redone < (int64_t)ring->start || redone > (int64_t)ring->end)
        return error_set(error, ERROR_CHANGED,
                         "the catalog has been checked, rebuilt or replaced meanwhile");
    if (ring->has_gap)
        return error_set(error, ERROR_NO_SPACE, "more changes were waiting than could be kept");
    ring->start = (uint64_t)redone;

    bool is_behind = ring->start < ring->end || slab_next(redo->forecasts, &(uint32_t){0});

    if (is_behind && schema != ring->schema)
        return error_set(error, ERROR_CHANGED, "an earlier release has crashed amid changes");
    if (is_behind && replay(redo, sql, error) < 0)
        return -1;
    EACH_RECORD (struct forecast, forecast, redo->forecasts)
        slab_give_back(redo->forecasts, forecast);
    ring->start = ring->end;
    slab_fence();
    ring->schema = schema;
    return 0;
}

int catalog_redo(struct catalog *catalog, struct slabs *slabs, struct error *error)
{
    struct redo redo = open_redo(slabs);
    struct sql *sql = catalog_connect(catalog, error);
    int result = sql ? catch_up(&redo, sql, error) : -1;

    sql_close(sql);
    if (result == 0)
        keep(catalog, redo);
    return result;
}

static int write_beginning(struct sql *sql, void *context, struct error *error)
{
    const struct redo *redo = context;

    if (sql_integer(sql, "PRAGMA user_version", NULL, &redo->ring->schema, error) < 0 ||
        redo_mark(redo, sql, 0, error) < 0)
        return -1;
    return sql_run(sql, "REPLACE INTO state VALUES ('" TOKEN_KEY "', ?)",
                   SQL_WITH(SQL_PATH(redo->ring->token)), error);
}

void catalog_begin_redo(struct catalog *catalog, struct slabs *slabs)
{
    struct redo redo = open_redo(slabs);
    struct error error;

    random_hex(redo.ring->token, TOKEN_DIGITS);
    if (catalog_write(catalog, LAZY, write_beginning, &redo, &error) < 0)
        log_warning("the mount will not outlast the next restart: %s", error.message);
    keep(catalog, redo);
}

int catalog_end_redo(struct catalog *catalog, struct error *error)
{
    struct buffer token = {0};
    int result = catalog_get_state(catalog, TOKEN_KEY, &token, error);

    if (result == 0 && token.length)
        result = catalog_run(catalog, LAZY, "DELETE FROM state WHERE key = '" TOKEN_KEY "'", NULL,
                             error);
    buffer_free(&token);
    return result;
}
