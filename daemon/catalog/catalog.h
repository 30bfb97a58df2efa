/*
 * The SQLite catalog: files, their other copies, the journal, and what the agents have learned.
 * Every call blocks, and is safe from any thread. Changes that arrive together share one sync.
 */
#pragma once

#include "daemon/catalog/records.h"
#include "daemon/catalog/sql.h"

#define CATALOG_NAME "catalog.db"

struct catalog;

/* catalog.c: connections and transactions */

struct catalog *catalog_open(const char *state_dir, struct error *error);
void catalog_close(struct catalog *catalog);

enum durability {
    DURABLE, /* on disk when the call returns */
    LAZY,    /* power loss may undo it, though only together with everything after it */
};

typedef int catalog_change(struct sql *sql, void *context, struct error *error);

/* Runs `change` in a transaction, perhaps on another thread. */
int catalog_write(struct catalog *catalog, enum durability durability, catalog_change *change,
                  void *context, struct error *error);
/* A transaction of one statement. */
int catalog_run(struct catalog *catalog, enum durability durability, const char *text,
                const struct sql_value *values, struct error *error);
/* Sees every change that has returned. The visitor must not call the catalog. */
int catalog_read(struct catalog *catalog, const char *text, const struct sql_value *values,
                 sql_row_visitor *visit, void *context, struct error *error);

/* Appends the value, if the key has one. */
int catalog_get_state(struct catalog *catalog, const char *key, struct buffer *value,
                      struct error *error);
int catalog_set_state(struct catalog *catalog, const char *key, const void *value, size_t length,
                      struct error *error);

/* Rows name tiers by an id that survives changes to the config. Set these before using files. */
void catalog_bind_tier(struct catalog *catalog, unsigned position, int64_t id);
int64_t catalog_tier_id(const struct catalog *catalog, unsigned position);
/* The position of the tier in a row's column, or -1 with ERROR_CORRUPT. */
int catalog_tier_in(const struct catalog *catalog, sqlite3_stmt *row, int column,
                    struct error *error);

int catalog_check_integrity(struct catalog *catalog, struct error *error);
/* Writes a consistent copy to `path`, which must not exist, while changes go on. */
int catalog_backup(struct catalog *catalog, const char *path, struct error *error);

/* catalog_files.c: the records. Visitors return 0 to go on, or -1 with the error set. */

typedef int file_visitor(void *context, const char *path, const struct file *file,
                         struct error *error);
typedef int copy_visitor(void *context, const char *path, unsigned tier, const struct copy *copy,
                         struct error *error);

struct listing {
    const char *prefix, *after; /* "" for no bound */
    int64_t limit;              /* negative for none */
};

/* In the byte order of paths. `copies` is not filled in. */
int catalog_list(struct catalog *catalog, struct listing listing, file_visitor *visit,
                 void *context, struct error *error);
/*
 * The same, but each folder after the prefix stands for all that is in it: it is visited once, with
 * a slash at the end and a NULL file, at the cost of one seek.
 */
int catalog_list_entries(struct catalog *catalog, struct listing listing, file_visitor *visit,
                         void *context, struct error *error);
/* Sets `path` to the first file below `folder`, or empties it. */
int catalog_first_below(struct catalog *catalog, const char *folder, struct buffer *path,
                        struct error *error);
int catalog_total_below(struct catalog *catalog, const char *folder, uint64_t *files,
                        uint64_t *bytes, struct error *error);
int catalog_each_copy(struct catalog *catalog, copy_visitor *visit, void *context,
                      struct error *error);

/* Fills in `copies` and `unsettled`. */
int catalog_load_holding(struct catalog *catalog, const char *path, struct holding *holding,
                         struct error *error);
/* Writes the difference. Journal entries missing from `after->unsettled` are removed. */
int catalog_save_holding(struct catalog *catalog, enum durability durability, const char *path,
                         const struct holding *before, const struct holding *after,
                         struct error *error);
/* For use inside catalog_write(). */
int catalog_put_holding(const struct catalog *catalog, struct sql *sql, const char *path,
                        const struct holding *before, const struct holding *after,
                        struct error *error);
int catalog_put_file(const struct catalog *catalog, struct sql *sql, const char *path,
                     const struct file *file, struct error *error);

int catalog_add_intent(struct catalog *catalog, const char *path, const struct intent *intent,
                       struct error *error);
int catalog_get_intent(struct catalog *catalog, const char *path, unsigned tier,
                       struct intent *intent, struct error *error);

/* A page of paths, each ending in its NUL. */
struct paths {
    struct buffer text;
    size_t last; /* where the last one starts */
};

#define EACH_PATH(path, paths)                    \
    for (const char *(path) = (paths)->text.data; \
         (path) && (path) < (paths)->text.data + (paths)->text.length; (path) += strlen(path) + 1)

void paths_add(struct paths *paths, const char *path);

enum path_query {
    PATHS_IN_JOURNAL,
    PATHS_LEFT_OVER, /* copies that are not to be kept */
    PATHS_OF_COPIES,
};

/* Replaces `page` with the tier's next paths after its last one. An empty page is the end. */
int catalog_next_paths(struct catalog *catalog, enum path_query query, unsigned tier,
                       struct paths *page, struct error *error);
