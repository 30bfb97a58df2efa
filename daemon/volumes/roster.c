/* Making the volumes, giving them their positions and names, and listing those that serve. */
#include <assert.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/volumes/store_state.h"

void volume_list_add(struct volume **list, struct volume *volume)
{
    while (*list)
        list++;
    *list = volume;
}

bool volume_list_has(struct volume *const *list, const struct volume *volume)
{
    EACH_VOLUME_IN (listed, list) {
        if (listed == volume)
            return true;
    }
    return false;
}

static void *destroy_storage(void *argument)
{
    struct tier *storage = argument;

    storage->ops->destroy(storage);
    return NULL;
}

void storage_discard(struct tier *storage)
{
    struct error error;
    pthread_t thread;

    if (!storage->vitals.calls_under_way)
        destroy_storage(storage);
    else if (thread_start(&thread, "discard", destroy_storage, storage, &error) == 0)
        pthread_detach(thread);
    else
        log_warning("%s", error.message);
}

static void init_volume(struct volume *volume, struct tier *storage, const char *path)
{
    volume->storage = storage;
    volume->name = storage->name;
    volume->path = path ? xstrdup(path) : NULL;
    volume->untidy = true;
    volume->figures.capacity = UNLIMITED;
    volume->figures.total = volume->figures.available = SIZE_UNKNOWN;
    mutex_init(&volume->listing_tasks, LOCK_LEAF);
    mutex_init(&volume->running_tasks, LOCK_RUNNING_TASKS);
    mutex_init(&volume->noting_tasks, LOCK_NOTING_TASKS);
    mutex_init(&volume->unsynced.mutex, LOCK_LEAF);
    bell_init(&volume->bell);
}

/* Leaves its position vacant. */
static void destroy_volume(struct volume *volume)
{
    pool_free(volume->pool);
    storage_discard(volume->storage);
    edits_free(&volume->name_tasks);
    for (size_t i = 0; i < UNSYNCED_FOLDERS; i++)
        free(volume->unsynced.folders[i]);
    mutex_destroy(&volume->unsynced.mutex);
    bell_destroy(&volume->bell);
    mutex_destroy(&volume->listing_tasks);
    mutex_destroy(&volume->running_tasks);
    mutex_destroy(&volume->noting_tasks);
    free(volume->path);
    memset(volume, 0, sizeof(*volume));
}

struct roster *roster_draft(const struct store *store)
{
    struct roster *roster = xcalloc(1, sizeof(*roster));

    roster->previous = store_roster(store);
    memcpy(roster->ever, roster->previous->ever, sizeof(roster->ever));
    return roster;
}

void roster_keep(struct roster *roster, struct volume *volume)
{
    assert(!volume->is_retired && !volume_list_has(roster->serving, volume));
    volume_list_add(roster->serving, volume);
    volume_list_add(roster->of_tier[volume->tier], volume);
}

static struct volume *find_vacancy(struct store *store, unsigned tier)
{
    const struct tier_volumes *group = &store->tiers[tier];

    for (unsigned position = group->first; position < group->first + group->span; position++) {
        if (!store->volumes[position].storage)
            return &store->volumes[position];
    }
    return NULL;
}

struct volume *roster_add(struct roster *roster, struct store *store, const struct config *config,
                          unsigned tier, unsigned number, struct error *error)
{
    const struct tier_config *settings = &config->tiers[tier];
    struct volume *volume = find_vacancy(store, tier);

    if (!volume) {
        error_set(error, ERROR_INVALID,
                  "tier %s has had %u disks since tierd started; another needs a restart",
                  settings->name, store->tiers[tier].span);
        return NULL;
    }

    struct tier *storage =
        store->options.make_storage
            ? store->options.make_storage(store->options.maker, settings, number, error)
            : tier_new(settings, number, error);

    if (!storage)
        return NULL;
    init_volume(volume, storage, settings->paths.items[number]);
    volume->store = store;
    volume->position = (unsigned)(volume - store->volumes);
    volume->tier = tier;
    volume->is_bucket = settings->type == TIER_S3;
    volume_list_add(roster->ever, volume);
    roster_keep(roster, volume);
    return volume;
}

/* Another thread may be writing the old name into a message, so the roster keeps that. */
static void rename_volume(struct roster *roster, struct volume *volume, char *name)
{
    roster->former_names[volume->position] = atomic_exchange(&volume->storage->name, name);
    volume->name = name;
}

void roster_publish(struct roster *roster, struct store *store, const struct config *config)
{
    assert(roster->previous == store_roster(store));
    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        unsigned count = 0;

        EACH_VOLUME_IN (volume, roster->of_tier[tier]) {
            if (volume_list_has(roster->previous->serving, volume))
                rename_volume(roster, volume, tier_volume_config(&config->tiers[tier], count).name);
            count++;
        }
        assert(count == tier_volume_count(&config->tiers[tier]));
        store->tiers[tier].count = count;
    }
    store->roster = roster;
}

void roster_discard(struct roster *roster, const struct store *store)
{
    EACH_VOLUME_IN (volume, roster->ever) {
        if (!volume_list_has(store_roster(store)->ever, volume))
            destroy_volume(volume);
    }
    free(roster);
}

/* The positions that the config leaves over go to the directory tiers, for disks that are added. */
static unsigned vacancies_per_tier(const struct store *store)
{
    const struct config *config = store_config(store);
    unsigned volumes = 0, directory_tiers = 0;

    for (size_t tier = 0; tier < config->tier_count; tier++) {
        volumes += tier_volume_count(&config->tiers[tier]);
        directory_tiers += config->tiers[tier].type == TIER_DIRECTORY;
    }
    assert(volumes <= MAX_VOLUMES);
    if (store->options.kind != STORE_ALONE || !directory_tiers)
        return 0;
    return (MAX_VOLUMES - volumes) / directory_tiers;
}

static void lay_out_tiers(struct store *store)
{
    const struct config *config = store_config(store);
    unsigned vacancies = vacancies_per_tier(store);

    for (; store->tier_count < config->tier_count; store->tier_count++) {
        const struct tier_config *settings = &config->tiers[store->tier_count];
        struct tier_volumes *group = &store->tiers[store->tier_count];

        mutex_init(&group->mutex, LOCK_FIGURES);
        condition_init(&group->handed_over);
        group->first = store->position_count;
        group->span = tier_volume_count(settings) + vacancies * (settings->type == TIER_DIRECTORY);
        store->position_count += group->span;
    }
    store->volumes = xcalloc(store->position_count, sizeof(*store->volumes));
}

int volumes_create(struct store *store, struct error *error)
{
    const struct config *config = store_config(store);
    struct roster *roster = roster_draft(store);

    lay_out_tiers(store);
    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        for (unsigned number = 0; number < tier_volume_count(&config->tiers[tier]); number++) {
            if (!roster_add(roster, store, config, tier, number, error)) {
                roster_discard(roster, store);
                return -1;
            }
        }
    }
    roster_publish(roster, store, config);
    return 0;
}

void volumes_destroy(struct store *store)
{
    EACH_VOLUME_EVER (volume, store)
        destroy_volume(volume);
    for (struct roster *roster = store_roster(store), *previous; roster; roster = previous) {
        previous = roster->previous;
        for (size_t i = 0; i < COUNT_OF(roster->former_names); i++)
            free(roster->former_names[i]);
        free(roster);
    }
    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        pthread_cond_destroy(&store->tiers[tier].handed_over);
        mutex_destroy(&store->tiers[tier].mutex);
    }
    free(store->volumes);
}
