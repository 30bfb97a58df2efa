#include "daemon/problems/losses.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/volumes/store_state.h"

#define STATE_KEY "missing"

struct losses {
    struct store *store;
    struct mutex saving; /* held while the catalog is written */
    uint64_t saved;      /* under that: the count that it has */

    struct mutex mutex; /* guards the rest */
    uint64_t count;
    uint64_t taken; /* of the store's findings, those that have been counted */
    char *latest;   /* the path of one */
};

struct losses *losses_open(struct store *store, struct error *error)
{
    struct buffer stored = {0};

    if (catalog_get_state(store->catalog, STATE_KEY, &stored, error) < 0)
        return NULL;

    struct losses *losses = xcalloc(1, sizeof(*losses));
    struct cursor fields = cursor_over(&stored);

    losses->store = store;
    losses->saved = losses->count = cursor_u64(&fields);
    losses->latest = xstrdup(cursor_string(&fields));
    mutex_init(&losses->saving, LOCK_SAVING_LOSSES);
    mutex_init(&losses->mutex, LOCK_LEAF);
    buffer_free(&stored);
    return losses;
}

void losses_close(struct losses *losses)
{
    if (!losses)
        return;
    losses_save(losses);
    mutex_destroy(&losses->mutex);
    mutex_destroy(&losses->saving);
    free(losses->latest);
    free(losses);
}

/* Takes in the store's new findings, and returns the count. Appends the latest path. */
static uint64_t catch_up(struct losses *losses, struct buffer *latest)
{
    mutex_lock(&losses->mutex);

    uint64_t found = losses->store->findings[FOUND_MISSING];
    uint64_t count = losses->count += found - losses->taken;
    char *path = atomic_exchange(&losses->store->latest_missing, NULL);

    losses->taken = found;
    if (path) {
        free(losses->latest);
        losses->latest = path;
    }
    buffer_add_text(latest, losses->latest);
    mutex_unlock(&losses->mutex);
    return count;
}

void losses_survey(struct losses *losses, json_t *list)
{
    struct buffer latest = {0};
    uint64_t count = catch_up(losses, &latest);

    if (count) {
        json_t *entry =
            entry_add(list, PROBLEM_FILES_MISSING, "%s went missing, and not through tierd: %s/%s.",
                      units_count(count, "file").text, count > 1 ? "the latest is " : "",
                      buffer_text(&latest));

        entry_remedy(entry, "The log names each after \"missing:\". Write back from a backup those "
                            "that you want, and then run tierctl dismiss.");
        entry_count(entry, count);
    }
    buffer_free(&latest);
}

/* Hold `saving`. */
static int store_count(struct losses *losses, uint64_t count, const char *latest,
                       struct error *error)
{
    struct buffer fields = {0};

    buffer_add_u64(&fields, count);
    buffer_add_string(&fields, latest);

    int result =
        catalog_set_state(losses->store->catalog, STATE_KEY, fields.data, fields.length, error);

    if (result == 0)
        losses->saved = count;
    buffer_free(&fields);
    return result;
}

void losses_save(struct losses *losses)
{
    struct buffer latest = {0};
    struct error error;

    mutex_lock(&losses->saving);

    uint64_t count = catch_up(losses, &latest);

    if (count != losses->saved && store_count(losses, count, buffer_text(&latest), &error) < 0)
        log_debug("cannot record that files are missing: %s", error.message);
    mutex_unlock(&losses->saving);
    buffer_free(&latest);
}

/* Files that are found missing meanwhile stay counted. */
int losses_dismiss(struct losses *losses, uint64_t *count, struct error *error)
{
    struct buffer latest = {0};

    mutex_lock(&losses->saving);
    *count = catch_up(losses, &latest);

    int result = store_count(losses, 0, "", error);

    mutex_lock(&losses->mutex);
    losses->count -= result == 0 ? *count : 0;
    mutex_unlock(&losses->mutex);
    mutex_unlock(&losses->saving);
    buffer_free(&latest);
    return result;
}
