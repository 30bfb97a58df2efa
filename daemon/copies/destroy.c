/* Invariant 9: the one door through which a user's bytes are destroyed. */
#include <assert.h>
#include <stdlib.h>

#include "daemon/copies/life.h"

static int require_warrant(const struct destruction *what, struct error *error)
{
    struct store *store = what->volume->store;

    assert(!store->options.dry_run);
    assert(!what->victim || what->victim->volume == what->volume->position);
    switch (what->warrant) {
    case WARRANT_SUCCESSOR:
        assert(what->victim && what->successor != what->victim);
        assert(what->successor->durable &&
               !generation_precedes(what->successor->generation, what->victim->generation));
        return 0;
    case WARRANT_COMMIT:
        return store_tasks_are_durable(store) ? 0 : store_sync(store, error);
    case WARRANT_CLIENT:
        assert(lock_is_held(LOCK_PATHS) && what->victim && what->means != BY_PUBLISHING);
        return 0;
    }
    abort();
}

int destroy(const struct destruction *what, struct error *error)
{
    struct tier *storage = what->volume->storage;

    if (require_warrant(what, error) < 0)
        return -1;
    switch (what->means) {
    case BY_REMOVAL:
        return storage->ops->remove(storage, what->place, what->version, what->moved, error);
    case BY_UNLINK:
        return storage->disk->unlink(storage, what->place, error);
    case BY_RENAME:
        return storage->disk->rename(storage, what->from, what->plan, what->flags | NAME_REPLACE,
                                     error);
    case BY_PUBLISHING:
        return what->stage->ops->publish(what->stage, true, what->stored, error);
    }
    abort();
}

int volume_remove_duplicate(struct volume *volume, const char *place, struct version version,
                            struct error *error)
{
    struct copy original = {version, .volume = (uint8_t)volume->position},
                published = {.durable = true};

    return destroy(&(struct destruction){volume, place, BY_REMOVAL, WARRANT_SUCCESSOR, &original,
                                         &published, .version = version},
                   error);
}
