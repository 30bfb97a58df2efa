/*
 * Group commit: a writer joins a queue, and whoever finds no transaction running commits the whole
 * queue as one. Readers have a connection of their own, so they wait for a sync only behind
 * deferred edits, which go first in the next transaction.
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/path.h"
#include "common/base/thread.h"
#include "daemon/catalog/redo.h"
#include "daemon/catalog/rows.h"
#include "daemon/catalog/schema.h"

/* SQLite's log grows to about 4 MB before it is used again. */
#define LARGEST_RESERVE (16 << 20)
#define RESERVE_SHARE 16
/* Less than what tierd leaves free on a volume, in case the catalog shares its disk. */
#define SHORT_SHARE 256
#define MOST_DEFERRED 8192
#define MANY_WAITING 64
#define REST_FACTOR 4
#define LONGEST_REST 1.0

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
    char *path, *reserve_path, *snapshot_path;
    struct bound_volumes volumes;
    atomic_uint_fast64_t commits;
    atomic_bool has_reserve, spent_reserve, is_short;
    bool is_private;
    struct mutex copying;

    struct mutex reading;
    struct sql *reader;

    struct mutex queueing;

    struct writer *queue, **queue_end;
    struct edits deferred;
    struct redo *redo;     /* has a copy of all that waits; or NULL */
    atomic_bool is_behind; /* some deferred edits are not committed yet */
    atomic_bool is_failing;
    struct error failure; /* while it is */
    bool committing;

    struct mutex writing; /* guards the rest */
    struct edits taken;   /* from `deferred`. After a failure they stay for the next try */
    uint64_t taken_to;    /* where those end in the redo log */
    struct sql *writer;
    enum durability durability;
    double retry_at;
    bool is_previewing; /* a transaction that is only for reading is open, */
    size_t previewed;   /* and has so many of the edits in `taken` */
};

struct sql *catalog_connect(const struct catalog *catalog, struct error *error)
{
    return sql_open(catalog->path, catalog->is_private ? "unix-excl" : NULL, error);
}

/* With `is_private` SQLite needs no file for the log's index, and lets no other process in. */
static int connect_both(struct catalog *catalog, bool is_private, struct error *error)
{
    /* Made here for its mode: it holds the key that signs URLs. */
    int fd = open(catalog->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    if (fd < 0)
        return error_errno(error, "cannot open %s", catalog->path);
    close_quietly(&fd);
    sql_close(catalog->writer);
    catalog->is_private = is_private;
    catalog->writer = catalog_connect(catalog, error);
    if (!catalog->writer ||
        sql_script(catalog->writer,
                   "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                   "PRAGMA journal_size_limit = 16777216",
                   error) < 0 ||
        schema_migrate(catalog->writer, error) < 0)
        return -1;
    catalog->reader = catalog_connect(catalog, error);
    return catalog->reader ? 0 : -1;
}

struct catalog *catalog_open(const char *state_dir, struct error *error)
{
    struct catalog *catalog = xcalloc(1, sizeof(*catalog));

    catalog->path = xasprintf("%s/" CATALOG_NAME, state_dir);
    catalog->reserve_path = xasprintf("%s/reserve", state_dir);
    catalog->snapshot_path = xasprintf("%s/backup.tmp", state_dir);
    mutex_init(&catalog->copying, LOCK_CATALOG_COPYING);
    catalog->queue_end = &catalog->queue;
    catalog->durability = DURABLE;
    mutex_init(&catalog->reading, LOCK_CATALOG_READER);
    mutex_init(&catalog->queueing, LOCK_LEAF);

    mutex_init(&catalog->writing, LOCK_CATALOG_WRITER);
    /* The later tries are for a disk that is full. */
    if (connect_both(catalog, false, error) == 0 ||
        (unlink(catalog->reserve_path) == 0 && connect_both(catalog, false, error) == 0) ||
        (error->code != ERROR_CORRUPT && connect_both(catalog, true, error) == 0))
        return catalog;
    catalog_close(catalog);
    return NULL;
}

void catalog_close(struct catalog *catalog)
{
    if (!catalog)
        return;

    struct error error;

    catalog->retry_at = 0;
    if (catalog_flush(catalog, &error) < 0)
        log_warning("%s", error.message);
    edits_free(&catalog->deferred);
    edits_free(&catalog->taken);
    free(catalog->redo);
    sql_close(catalog->reader);
    sql_close(catalog->writer);

    mutex_destroy(&catalog->writing);
    mutex_destroy(&catalog->queueing);
    mutex_destroy(&catalog->reading);
    mutex_destroy(&catalog->copying);
    free(catalog->snapshot_path);
    free(catalog->reserve_path);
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
    if (result == 0)
        result = edits_write(catalog, catalog->writer, &catalog->taken, error);
    if (result == 0 && catalog->taken.count)
        result = redo_mark(catalog->redo, catalog->writer, catalog->taken_to, error);
    for (; result == 0 && group; group = group->next)
        result = group->change(catalog->writer, group->context, error);
    if (result == 0)
        result = sql_run(catalog->writer, "COMMIT", NULL, error);
    if (result < 0)
        sql_roll_back(catalog->writer);
    return result;
}

/* Hold `writing`. */
static void take_deferred(struct catalog *catalog)
{
    struct edits empty = catalog->taken;

    mutex_lock(&catalog->queueing);
    catalog->taken_to = redo_end(catalog->redo);
    if (catalog->taken.count) {
        edits_add_stored(&catalog->taken, &catalog->deferred);
        edits_clear(&catalog->deferred);
    } else {
        catalog->taken = catalog->deferred;
        catalog->deferred = empty;
    }
    mutex_unlock(&catalog->queueing);
}

/* Hold `writing`. */
static void end_preview(struct catalog *catalog)
{
    if (catalog->is_previewing)
        sql_roll_back(catalog->writer);
    catalog->is_previewing = false;
    catalog->previewed = 0;
}

/*
 * Hold `writing`. Each try writes all the edits that wait. While many do and the disk is full, the
 * tries rest in between, or deleting a tree would take time by the square of its size.
 */
static int try_group(struct catalog *catalog, const struct writer *group, struct error *error)
{
    double began = clock_steady();

    if (began < catalog->retry_at) {
        *error = catalog->failure;
        return -1;
    }
    end_preview(catalog);

    int result = commit_group(catalog, group, error);

    if (result < 0 && error->code == ERROR_NO_SPACE && unlink(catalog->reserve_path) == 0) {
        catalog->has_reserve = false;
        catalog->spent_reserve = true;
        result = commit_group(catalog, group, error);
    }
    if (result < 0 && error->code == ERROR_NO_SPACE && catalog->taken.count > MANY_WAITING) {
        double now = clock_steady();

        catalog->retry_at = now + MIN_OF(REST_FACTOR * (now - began), LONGEST_REST);
    }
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
    mutex_unlock(&catalog->queueing);
    mutex_lock(&catalog->writing);
    take_deferred(catalog);
    int result = try_group(catalog, group, &error);

    catalog->commits += result == 0;
    if (result == 0)
        edits_clear(&catalog->taken);
    mutex_lock(&catalog->queueing);
    catalog->is_failing = result < 0;
    if (result < 0)
        catalog->failure = error;
    catalog->is_behind = catalog->taken.count || catalog->deferred.count;
    if (result == 0)
        redo_trim(catalog->redo, catalog->taken_to, !catalog->is_behind);
    mutex_unlock(&catalog->writing);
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

    if (durability == DURABLE)
        thread_await_company();
    mutex_lock(&catalog->queueing);
    *catalog->queue_end = &writer;
    catalog->queue_end = &writer.next;
    while (!writer.done) {
        if (catalog->committing)
            pthread_cond_wait(&writer.called, &catalog->queueing.raw);
        else
            lead_commit(catalog);
    }
    mutex_unlock(&catalog->queueing);
    pthread_cond_destroy(&writer.called);
    return writer.result;
}

bool catalog_defer(struct catalog *catalog, const struct edits *edits, bool must)
{
    struct buffer statements = {0};

    if (catalog->redo)
        edits_record(catalog, edits, &statements);
    mutex_lock(&catalog->queueing);

    bool is_logged = (must || catalog->deferred.count < MOST_DEFERRED) &&
                     redo_add(catalog->redo, &statements, must);
    bool defers = must || is_logged;

    if (defers) {
        edits_add_stored(&catalog->deferred, edits);
        catalog->is_behind = true;
    }
    mutex_unlock(&catalog->queueing);
    buffer_free(&statements);
    return defers;
}

static int change_nothing(struct sql *unused_sql, void *unused_context, struct error *unused_error)
{
    (void)unused_sql, (void)unused_context, (void)unused_error;
    return 0;
}

int catalog_flush(struct catalog *catalog, struct error *error)
{
    return catalog->is_behind ? catalog_write(catalog, LAZY, change_nothing, NULL, error) : 0;
}

bool catalog_is_failing(struct catalog *catalog)
{
    return catalog->is_failing;
}

bool catalog_last_failure(struct catalog *catalog, struct error *failure)
{
    mutex_lock(&catalog->queueing);

    bool failing = catalog->is_failing;

    *failure = catalog->failure;
    mutex_unlock(&catalog->queueing);
    return failing;
}

bool catalog_is_short_of_room(struct catalog *catalog)
{
    return catalog->is_short || (catalog->spent_reserve && !catalog->has_reserve);
}

int catalog_require_writable(struct catalog *catalog, struct error *error)
{
    return catalog->is_failing ? catalog_sync(catalog, error) : 0;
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

/* Reads within a transaction that has the waiting edits, and that never leaves memory. */
static int read_unwritten(struct catalog *catalog, const char *text, const struct sql_value *values,
                          sql_row_visitor *visit, void *context, struct error *error)
{
    struct sql *sql = catalog->writer;

    mutex_lock(&catalog->writing);
    take_deferred(catalog);

    size_t count = catalog->taken.count - catalog->previewed;
    struct edits news = {count ? catalog->taken.items + catalog->previewed : NULL, .count = count};
    bool read = (catalog->is_previewing ||
                 sql_script(sql, "PRAGMA cache_spill = OFF; BEGIN IMMEDIATE", error) == 0) &&
                edits_write(catalog, sql, &news, error) == 0 &&
                sql_query(sql, text, values, visit, context, error) == 0;

    catalog->is_previewing = true;
    catalog->previewed = catalog->taken.count;
    if (!read)
        end_preview(catalog);
    mutex_unlock(&catalog->writing);
    return read ? 0 : -1;
}

int catalog_read(struct catalog *catalog, const char *text, const struct sql_value *values,
                 sql_row_visitor *visit, void *context, struct error *error)
{
    if (catalog_flush(catalog, error) < 0)
        return read_unwritten(catalog, text, values, visit, context, error);
    mutex_lock(&catalog->reading);
    int result = sql_query(catalog->reader, text, values, visit, context, error);
    mutex_unlock(&catalog->reading);
    return result;
}

int row_add_bytes(void *context, sqlite3_stmt *row, struct error *error)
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
                        row_add_bytes, value, error);
}

int catalog_set_state(struct catalog *catalog, const char *key, const void *value, size_t length,
                      struct error *error)
{
    return catalog_run(catalog, DURABLE, "REPLACE INTO state VALUES (?, ?)",
                       SQL_WITH(SQL_TEXT(key), SQL_BLOB(value, length)), error);
}

int row_add_path(void *paths, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    paths_add(paths, sql_string(row, 0));
    return 0;
}

/* A transaction that changes nothing syncs nothing. */
int catalog_sync(struct catalog *catalog, struct error *error)
{
    return catalog_run(catalog, DURABLE, "REPLACE INTO state VALUES ('synced', randomblob(8))",
                       NULL, error);
}

uint64_t catalog_commits(struct catalog *catalog)
{
    return catalog->commits;
}

/* Sets `is_short`, unless the disk cannot tell. */
static bool measure_disk(struct catalog *catalog, uint64_t *total, uint64_t *left)
{
    struct statvfs disk;

    if (statvfs(catalog->path, &disk) < 0)
        return false;
    *total = (uint64_t)disk.f_blocks * disk.f_frsize;
    *left = (uint64_t)disk.f_bavail * disk.f_frsize;
    catalog->is_short = *left < MIN_OF(*total / SHORT_SHARE, LARGEST_RESERVE);
    return true;
}

int catalog_require_room(struct catalog *catalog, struct error *error)
{
    uint64_t total, left;

    if (measure_disk(catalog, &total, &left) && catalog->is_short)
        return error_set(error, ERROR_NO_SPACE,
                         "the disk that holds %s is nearly full; free some space", catalog->path);
    return catalog_require_writable(catalog, error);
}

void catalog_keep_reserve(struct catalog *catalog)
{
    uint64_t total, left;

    if (!measure_disk(catalog, &total, &left) || catalog->has_reserve)
        return;

    uint64_t size = MIN_OF(total / RESERVE_SHARE, LARGEST_RESERVE);
    SCOPED int fd =
        left < 2 * size ? -1 : open(catalog->reserve_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    /* Where space cannot be set aside there is no use in trying again. */
    catalog->has_reserve = fd >= 0 && (fallocate(fd, 0, 0, (off_t)size) == 0 || errno != ENOSPC);
}

struct bound_volumes *catalog_volumes(struct catalog *catalog)
{
    return &catalog->volumes;
}

struct redo **catalog_redo_of(struct catalog *catalog)
{
    return &catalog->redo;
}

int catalog_corrupt(const struct catalog *catalog, const char *why, struct error *error)
{
    return error_set(error, ERROR_CORRUPT,
                     "the catalog %s is corrupt (%s); run tierd fsck --rebuild", catalog->path,
                     why);
}

int catalog_check_integrity(struct catalog *catalog, struct error *error)
{
    struct buffer verdict = {0};
    int result =
        catalog_read(catalog, "PRAGMA integrity_check(1)", NULL, row_add_bytes, &verdict, error);

    if (result == 0 && strcmp(buffer_text(&verdict), "ok") != 0)
        result = catalog_corrupt(catalog, buffer_text(&verdict), error);
    buffer_free(&verdict);
    return result;
}

/* `began` is by the clock that file systems stamp their files with. See salvage.c. */
static int copy_catalog(struct sql *sql, const char *path, int64_t began, struct error *error)
{
    if (sql_run(sql, "VACUUM INTO ?", SQL_WITH(SQL_TEXT(path)), error) < 0 ||
        sql_run(sql, "ATTACH ? AS copy", SQL_WITH(SQL_TEXT(path)), error) < 0 ||
        sql_script(sql, "PRAGMA copy.journal_mode = OFF; PRAGMA copy.synchronous = OFF", error) < 0)
        return -1;
    return sql_run(sql, "REPLACE INTO copy.state VALUES ('saved at', ?)",
                   SQL_WITH(SQL_INTEGER(began)), error);
}

/* The copy has its name only while it is written, and always the same, so none is left behind. */
int catalog_snapshot(struct catalog *catalog, struct error *error)
{
    const char *path = catalog->snapshot_path;
    struct timespec began;

    clock_gettime(CLOCK_REALTIME_COARSE, &began);
    if (catalog_flush(catalog, error) < 0)
        return -1;
    mutex_lock(&catalog->copying);

    SCOPED int fd = open(path, O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    struct sql *sql = fd < 0 ? NULL : catalog_connect(catalog, error);
    int result = fd < 0 ? error_errno(error, "cannot create %s", path)
                 : sql  ? copy_catalog(sql, path, clock_to_nanos(began), error)
                        : -1;

    sql_close(sql);
    unlink(path); /* or else the next snapshot does */
    mutex_unlock(&catalog->copying);
    return result < 0 ? -1 : fd_take(&fd);
}
