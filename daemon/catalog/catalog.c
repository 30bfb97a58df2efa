/*
 * Group commit: a writer joins a queue, and whoever finds no transaction running commits the whole
 * queue as one. Readers have a connection of their own, so they never wait for a sync.
 */
#include "daemon/catalog/catalog.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "daemon/catalog/schema.h"

struct writer {
    catalog_change *change;
    void *context;
    enum durability durability;
    struct error *error;
    int result;
    bool done;
    pthread_cond_t called; /* when it is done, or is to lead */
    struct writer *next;
};

struct catalog {
    char *path;
    int64_t tier_ids[MAX_TIERS];

    pthread_mutex_t reading;
    struct sql *reader;

    pthread_mutex_t queueing;

    struct writer *queue, **queue_end;
    bool committing; /* whoever set it owns the next two */
    struct sql *writer;
    enum durability durability;
};

static int connect_both(struct catalog *catalog, struct error *error)
{
    /* Made here for its mode: it holds the key that signs URLs. */
    int fd = open(catalog->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    if (fd < 0)
        return error_errno(error, "cannot open %s", catalog->path);
    close_quietly(&fd);
    catalog->writer = sql_open(catalog->path, error);
    if (!catalog->writer ||
        sql_script(catalog->writer,
                   "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                   "PRAGMA journal_size_limit = 16777216",
                   error) < 0 ||
        schema_migrate(catalog->writer, error) < 0)
        return -1;
    catalog->reader = sql_open(catalog->path, error);
    return catalog->reader ? 0 : -1;
}

struct catalog *catalog_open(const char *state_dir, struct error *error)
{
    struct catalog *catalog = xcalloc(1, sizeof(*catalog));

    catalog->path = xasprintf("%s/" CATALOG_NAME, state_dir);
    catalog->queue_end = &catalog->queue;
    catalog->durability = DURABLE;
    pthread_mutex_init(&catalog->reading, NULL);
    pthread_mutex_init(&catalog->queueing, NULL);

    if (connect_both(catalog, error) == 0)
        return catalog;
    catalog_close(catalog);
    return NULL;
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;
    sql_close(catalog->reader);
    sql_close(catalog->writer);

    pthread_mutex_destroy(&catalog->queueing);
    pthread_mutex_destroy(&catalog->reading);
    free(catalog->path);
    free(catalog);
}

static int set_durability(struct catalog *catalog, const struct writer *group, struct error *error)
{
    enum durability needed = LAZY;

    for (; group; group = group->next) {
        if (group->durability == DURABLE)
            needed = DURABLE;
    }
    if (needed != catalog->durability &&
        sql_script(catalog->writer,
                   needed == DURABLE ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL",
                   error) < 0)
        return -1;
    catalog->durability = needed;
    return 0;
}

/* A change fails only when the disk does, so one failure fails the group. */
static int commit_group(struct catalog *catalog, const struct writer *group, struct error *error)
{
    int result = set_durability(catalog, group, error);

    if (result == 0)
        result = sql_run(catalog->writer, "BEGIN IMMEDIATE", NULL, error);
    for (; result == 0 && group; group = group->next)
        result = group->change(catalog->writer, group->context, error);
    if (result == 0)
        result = sql_run(catalog->writer, "COMMIT", NULL, error);
    if (result < 0)
        sql_roll_back(catalog->writer);
    return result;
}

/* Called with `queueing` held. */
static void lead_commit(struct catalog *catalog)
{
    struct writer *group = catalog->queue;
    struct error error;

    catalog->queue = NULL;
    catalog->queue_end = &catalog->queue;
    catalog->committing = true;
    pthread_mutex_unlock(&catalog->queueing);
    int result = commit_group(catalog, group, &error);
    pthread_mutex_lock(&catalog->queueing);
    for (; group; group = group->next) {
        group->result = result;
        group->done = true;
        if (result < 0)
            *group->error = error;
        pthread_cond_signal(&group->called);
    }
    catalog->committing = false;
    if (catalog->queue)
        pthread_cond_signal(&catalog->queue->called);
}

int catalog_write(struct catalog *catalog, enum durability durability, catalog_change *change,
                  void *context, struct error *error)
{
    struct writer writer = {change, context, durability, .error = error,
                            .called = PTHREAD_COND_INITIALIZER};

    pthread_mutex_lock(&catalog->queueing);
    *catalog->queue_end = &writer;
    catalog->queue_end = &writer.next;
    while (!writer.done) {
        if (catalog->committing)
            pthread_cond_wait(&writer.called, &catalog->queueing);
        else
            lead_commit(catalog);
    }
    pthread_mutex_unlock(&catalog->queueing);
    pthread_cond_destroy(&writer.called);
    return writer.result;
}

struct statement {
    const char *text;
    const struct sql_value *values;
};

static int run_statement(struct sql *sql, void *context, struct error *error)
{
    const struct statement *statement = context;

    return sql_run(sql, statement->text, statement->values, error);
}

int catalog_run(struct catalog *catalog, enum durability durability, const char *text,
                const struct sql_value *values, struct error *error)
{
    return catalog_write(catalog, durability, run_statement, &(struct statement){text, values},
                         error);
}

int catalog_read(struct catalog *catalog, const char *text, const struct sql_value *values,
                 sql_row_visitor *visit, void *context, struct error *error)
{
    pthread_mutex_lock(&catalog->reading);
    int result = sql_query(catalog->reader, text, values, visit, context, error);
    pthread_mutex_unlock(&catalog->reading);
    return result;
}

static int take_bytes(void *context, sqlite3_stmt *row, struct error *error)
{
    const void *bytes = sqlite3_column_blob(row, 0);

    (void)error;
    buffer_add(context, bytes, (size_t)sqlite3_column_bytes(row, 0));
    return 0;
}

int catalog_get_state(struct catalog *catalog, const char *key, struct buffer *value,
                      struct error *error)
{
    return catalog_read(catalog, "SELECT value FROM state WHERE key = ?", SQL_WITH(SQL_TEXT(key)),
                        take_bytes, value, error);
}

int catalog_set_state(struct catalog *catalog, const char *key, const void *value, size_t length,
                      struct error *error)
{
    return catalog_run(catalog, DURABLE, "REPLACE INTO state VALUES (?, ?)",
                       SQL_WITH(SQL_TEXT(key), SQL_BLOB(value, length)), error);
}

void catalog_bind_tier(struct catalog *catalog, unsigned position, int64_t id)
{
    catalog->tier_ids[position] = id;
}

int64_t catalog_tier_id(const struct catalog *catalog, unsigned position)
{
    return catalog->tier_ids[position];
}

int catalog_tier_in(const struct catalog *catalog, sqlite3_stmt *row, int column,
                    struct error *error)
{
    int64_t id = sqlite3_column_int64(row, column);

    for (int position = 0; id && position < MAX_TIERS; position++) {
        if (catalog->tier_ids[position] == id)
            return position;
    }
    return error_set(error, ERROR_CORRUPT,
                     "the catalog %s is corrupt (a row names no tier); run tierd fsck --rebuild",
                     catalog->path);
}

int catalog_check_integrity(struct catalog *catalog, struct error *error)
{
    struct buffer verdict = {0};
    int result =
        catalog_read(catalog, "PRAGMA integrity_check(1)", NULL, take_bytes, &verdict, error);

    if (result == 0 && strcmp(buffer_text(&verdict), "ok") != 0)
        result = error_set(error, ERROR_CORRUPT,
                           "the catalog %s is corrupt (%s); run tierd fsck --rebuild",
                           catalog->path, buffer_text(&verdict));
    buffer_free(&verdict);
    return result;
}

int catalog_backup(struct catalog *catalog, const char *path, struct error *error)
{
    struct sql *sql = sql_open(catalog->path, error);
    int result = sql ? sql_run(sql, "VACUUM INTO ?", SQL_WITH(SQL_TEXT(path)), error) : -1;

    sql_close(sql);
    return result;
}
