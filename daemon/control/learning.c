/* Keeps what the agents have learned in the catalog. An idle daemon writes nothing. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

#define STATE_KEY "agents"
/* Clients' commits wait for a transaction, so none is large. */
#define ROWS_PER_TRANSACTION 1000
/* Bounds what saving takes from clients. A crash loses the histories still waiting their turn. */
#define ROWS_PER_SAVE 10000

struct saving {
    struct job job;
    struct controller *controller;
    struct buffer shared;
    struct buffer files; /* for each: its path, a NUL, a u32 length, and that many bytes */
    struct cursor next;
};

static int load_file(void *context, sqlite3_stmt *row, struct error *error)
{
    struct controller *controller = context;
    uint32_t id = index_find(controller->store->index, sql_string(row, 0), NULL);
    const void *learned = sqlite3_column_blob(row, 1);

    if (id != NAME_NONE && learned)
        placement_load_file(controller->placement, id, learned,
                            (size_t)sqlite3_column_bytes(row, 1));
    return store_require_running(controller->store, error);
}

int learning_load(struct controller *controller, struct error *error)
{
    struct store *store = controller->store;
    struct buffer shared = {0};
    struct error problem;

    if (catalog_get_state(store->catalog, STATE_KEY, &shared, error) < 0)
        return -1;

    bool usable = shared.length > 0;

    if (usable && placement_load(controller->placement, shared.data, shared.length, &problem) < 0) {
        log_warning("the agents start afresh: %s", problem.message);
        usable = false;
    }
    buffer_free(&shared);
    placement_reserve(controller->placement, index_limit(store->index));
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit; id++)
        controller_take_in(controller, id, false);
    if (!usable)
        return 0;
    return catalog_read(store->catalog, "SELECT path, learned FROM files WHERE learned NOT NULL",
                        NULL, load_file, controller, error);
}

void learning_touch(struct controller *controller, uint32_t id)
{
    controller->unsaved_count += !controller->tracked[id].unsaved;
    controller->tracked[id].unsaved = true;
}

static int save_some(struct sql *sql, void *context, struct error *error)
{
    struct cursor *next = &((struct saving *)context)->next;

    for (int rows = 0; next->left && rows < ROWS_PER_TRANSACTION; rows++) {
        const char *path = cursor_string(next);
        uint32_t length = cursor_u32(next);

        if (sql_run(sql, "UPDATE files SET learned = ? WHERE path = ?",
                    SQL_WITH(SQL_BLOB(cursor_bytes(next, length), length), SQL_PATH(path)),
                    error) < 0)
            return -1;
    }
    return 0;
}

/* The shared state goes first, so that no file's record is ever ahead of the agents' clock. */
static void save(struct job *job)
{
    struct saving *saving = OWNER_OF(job, struct saving, job);
    struct catalog *catalog = saving->controller->store->catalog;
    struct error error;
    int result =
        catalog_set_state(catalog, STATE_KEY, saving->shared.data, saving->shared.length, &error);

    saving->next = cursor_over(&saving->files);
    while (result == 0 && saving->next.left)
        result = catalog_write(catalog, LAZY, save_some, saving, &error);
    if (result < 0)
        log_warning("the latest learning is not saved: %s", error.message);
    saving->controller->saving = false;
    buffer_free(&saving->shared);
    buffer_free(&saving->files);
    free(saving);
}

/* Goes round the ids, since neighbours there are mostly neighbours in the catalog too. */
static void gather_files(struct controller *controller, struct buffer *files)
{
    struct buffer learned = {0};

    for (unsigned rows = 0; controller->unsaved_count && rows < ROWS_PER_SAVE;) {
        uint32_t id = controller->save_cursor;

        controller->save_cursor = id + 1 < controller->tracked_capacity ? id + 1 : 0;
        if (!controller->tracked[id].unsaved)
            continue;
        controller->tracked[id].unsaved = false;
        controller->unsaved_count--;
        if (!placement_has(controller->placement, id) ||
            !index_get(controller->store->index, id, NULL, &controller->path))
            continue;
        buffer_truncate(&learned, 0);
        placement_save_file(controller->placement, id, &learned);
        buffer_add(files, controller->path.data, controller->path.length + 1);
        buffer_add_u32(files, (uint32_t)learned.length);
        buffer_add(files, learned.data, learned.length);
        rows++;
    }
    buffer_free(&learned);
}

void learning_save(struct controller *controller)
{
    uint64_t progress = controller->tally.accesses + controller->tally.done;

    if ((progress == controller->saved_progress && !controller->unsaved_count) ||
        controller->saving)
        return;

    struct saving *saving = xcalloc(1, sizeof(*saving));

    saving->job.run = save;
    saving->controller = controller;
    placement_save(controller->placement, &saving->shared);
    gather_files(controller, &saving->files);
    controller->saved_progress = progress;
    controller->saving = true;
    pool_submit(controller->saver, &saving->job);
}

void learning_save_all(struct controller *controller)
{
    do {
        while (controller->saving)
            clock_sleep(0.001);
        learning_save(controller);
    } while (controller->unsaved_count);
}
