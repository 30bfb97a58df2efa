/* Keeps what the agents have learned in the catalog. An idle daemon writes nothing. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

#define STATE_KEY "agents"
#define LEDGER_KEY "ledger"
/* Bounds what saving takes from clients. A crash loses the histories still waiting their turn. */
#define ROWS_PER_SAVE 10000

struct saving {
    struct job job;
    struct controller *controller;
    struct buffer shared, ledger;
    struct buffer files; /* as catalog_save_learned() takes them */
};

static int load_file(void *context, uint32_t id, const void *data, size_t length,
                     struct error *error)
{
    struct controller *controller = context;

    if (placement_has(controller->placement, id))
        placement_load_file(controller->placement, id, data, length);
    return store_require_running(controller->store, error);
}

static int load_ledger(struct controller *controller, struct error *error)
{
    struct buffer saved = {0};
    int result = catalog_get_state(controller->store->catalog, LEDGER_KEY, &saved, error);

    if (saved.length &&
        !ledger_load(&controller->books.ledger, store_config(controller->store), &saved))
        log_warning("the account of what tiering has saved is unreadable, and starts afresh");
    buffer_free(&saved);
    return result;
}

int learning_load(struct controller *controller, struct error *error)
{
    struct store *store = controller->store;
    struct buffer shared = {0};
    struct error problem;

    if (load_ledger(controller, error) < 0 ||
        catalog_get_state(store->catalog, STATE_KEY, &shared, error) < 0)
        return -1;

    controller->learning.resumes = shared.length > 0;
    if (shared.length &&
        placement_load(controller->placement, shared.data, shared.length, &problem) < 0) {
        log_warning("the agents start afresh: %s", problem.message);
        controller->learning.resumes = false;
    }
    buffer_free(&shared);
    return 0;
}

void learning_load_files(struct controller *controller)
{
    struct store *store = controller->store;
    struct error error;

    placement_reserve(controller->placement, index_limit(store->index));
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit; id++)
        intake_file(controller, id, false);
    if (controller->learning.resumes &&
        catalog_each_learned(store->catalog, load_file, controller, &error) < 0 && !store->stopping)
        log_warning("some files' histories start afresh: %s", error.message);
}

void learning_touch(struct controller *controller, uint32_t id)
{
    controller->learning.unsaved_count += !controller->tracked[id].unsaved;
    controller->tracked[id].unsaved = true;
}

/* The shared state goes first, so that no file's record is ever ahead of the agents' clock. */
static void save(struct job *job)
{
    struct saving *saving = OWNER_OF(job, struct saving, job);
    struct catalog *catalog = saving->controller->store->catalog;
    struct error error;
    int result =
        catalog_set_state(catalog, STATE_KEY, saving->shared.data, saving->shared.length, &error);

    if (result == 0)
        result = catalog_set_state(catalog, LEDGER_KEY, saving->ledger.data, saving->ledger.length,
                                   &error);
    for (struct cursor next = cursor_over(&saving->files); result == 0 && next.left;)
        result = catalog_save_learned(catalog, &next, &error);
    if (result < 0)
        log_warning("the latest learning is not saved: %s", error.message);
    saving->controller->learning.saving = false;
    buffer_free(&saving->shared);
    buffer_free(&saving->ledger);
    buffer_free(&saving->files);
    free(saving);
}

/* Goes round the ids, since neighbours there are mostly neighbours in the catalog too. */
static void gather_files(struct controller *controller, struct buffer *files)
{
    struct buffer learned = {0};
    struct inode file;

    for (unsigned rows = 0; controller->learning.unsaved_count && rows < ROWS_PER_SAVE;) {
        uint32_t id = controller->learning.cursor;

        controller->learning.cursor = id + 1 < controller->tracked_capacity ? id + 1 : 0;
        if (!controller->tracked[id].unsaved)
            continue;
        controller->tracked[id].unsaved = false;
        controller->learning.unsaved_count--;
        if (!placement_has(controller->placement, id) ||
            !index_get_file(controller->store->index, id, &file, NULL))
            continue;
        buffer_truncate(&learned, 0);
        placement_save_file(controller->placement, id, &learned);
        buffer_add_u32(files, id);
        buffer_add_u32(files, file.incarnation);
        buffer_add_u64(files, (uint64_t)file.atime);
        buffer_add_u32(files, (uint32_t)learned.length);
        buffer_add(files, learned.data, learned.length);
        rows++;
    }
    buffer_free(&learned);
}

void learning_save(struct controller *controller)
{
    uint64_t progress = controller->tally.accesses + controller->tally.done;

    if ((progress == controller->learning.saved_progress && !controller->learning.unsaved_count) ||
        controller->learning.saving)
        return;

    struct saving *saving = xcalloc(1, sizeof(*saving));

    saving->job.run = save;
    saving->controller = controller;
    placement_save(controller->placement, &saving->shared);
    ledger_save(&controller->books.ledger, store_config(controller->store), &saving->ledger);
    gather_files(controller, &saving->files);
    controller->learning.saved_progress = progress;
    controller->learning.saving = true;
    pool_submit(controller->learning.saver, &saving->job);
}

void learning_save_all(struct controller *controller)
{
    do {
        while (controller->learning.saving)
            clock_sleep(0.001);
        learning_save(controller);
    } while (controller->learning.unsaved_count);
}
