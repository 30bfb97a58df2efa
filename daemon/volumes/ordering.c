/*
 * Invariant 8: one order for the changes to names, though each disk loses power by itself.
 *
 * The mount makes, renames and unlinks files on a disk without a sync, as ext4 does. That disk's
 * journal keeps those changes in order, but a sync on another disk or in the catalog says nothing
 * of them. So whatever must not outlast them syncs them first. A journal commits in order, and so
 * the folders of the latest few changes stand for all. The disk's monitor does the same every
 * five seconds, so only a disk that has just been used can make a call on another wait.
 *
 * That wait is bounded. A disk that is slow to sync is left behind until its monitor has synced it,
 * and if the power fails meanwhile, its last changes may be undone though later ones elsewhere
 * last.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/volumes/store_state.h"

#define FOLDER_SLOTS 1024

/* When each folder last changed, on the steady clock: by its disk's id, and then by its hash. */
struct folder_changes {
    uint64_t is_used;
    double times[MAX_VOLUMES][FOLDER_SLOTS];
};

_Static_assert(sizeof(struct folder_changes) == 8 + 255 * 8192, "see SLABS_FORMAT");

void ordering_init(struct store *store)
{
    store->folder_changes = xcalloc(1, sizeof(struct folder_changes));
}

void ordering_free(struct store *store)
{
    if (!store->shares_folder_changes)
        free(store->folder_changes);
}

static bool is_folder_of(const char *folder, const char *path, size_t length)
{
    return folder && strncmp(folder, path, length) == 0 && !folder[length];
}

static double *change_times(const struct volume *disk)
{
    int64_t id = catalog_volume_id(disk->store->catalog, disk->position);

    return disk->store->folder_changes->times[id % MAX_VOLUMES];
}

static double *change_time(const struct volume *disk, const char *folder, size_t length)
{
    uint32_t hash;

    memcpy(&hash, checksum_of(folder, length).bytes, sizeof(hash));
    return &change_times(disk)[hash % FOLDER_SLOTS];
}

void volume_note_unsynced(struct volume *disk, const char *path, bool vacates)
{
    struct unsynced *unsynced = &disk->unsynced;
    const char *slash = strrchr(path, '/');
    size_t length = slash ? (size_t)(slash - path) : 0, at = 0;

    mutex_lock(&unsynced->mutex);
    while (at < UNSYNCED_FOLDERS - 1 && !is_folder_of(unsynced->folders[at], path, length))
        at++;

    char *folder = unsynced->folders[at];

    if (!is_folder_of(folder, path, length)) {
        free(folder);
        folder = xstrndup(path, length);
    }
    memmove(unsynced->folders + 1, unsynced->folders, at * sizeof(char *));
    unsynced->folders[0] = folder;
    unsynced->changes++;
    *change_time(disk, path, length) = clock_steady();
    if (vacates)
        unsynced->vacated = unsynced->changes;
    mutex_unlock(&unsynced->mutex);
}

static bool has_changed_lately(struct volume *disk)
{
    const double *times = change_times(disk);
    double latest = 0;

    for (size_t i = 0; i < FOLDER_SLOTS; i++)
        latest = MAX_OF(latest, times[i]);
    return latest > 0 && clock_steady() - latest <= WRITEBACK_SECONDS;
}

/* Which folders the last run changed last is not kept, so the root stands in for them. */
void ordering_share(struct store *store, struct slabs *slabs)
{
    ordering_free(store);
    store->folder_changes = slab_open_single(slabs, "changes", sizeof(struct folder_changes));
    store->shares_folder_changes = true;
    EACH_VOLUME (volume, store) {
        if (volume->storage->disk && has_changed_lately(volume))
            volume_note_unsynced(volume, "", true);
    }
}

/* The root stands in for a folder that has gone since. */
static int sync_folders(struct tier *disk, const struct paths *folders, struct error *error)
{
    EACH_PATH (folder, folders) {
        if (disk->disk->sync_folder(disk, folder, error) < 0 &&
            (error->code != ERROR_NOT_FOUND || disk->disk->sync_folder(disk, "", error) < 0))
            return -1;
    }
    return 0;
}

void volume_sync_names(struct volume *disk)
{
    struct unsynced *unsynced = &disk->unsynced;
    struct paths folders = {0};
    struct error error;

    if (unsynced->synced == unsynced->changes || !disk->online)
        return;
    mutex_lock(&unsynced->mutex);

    uint64_t changes = unsynced->changes;
    double began = clock_steady();

    for (size_t i = 0; i < UNSYNCED_FOLDERS && unsynced->folders[i]; i++)
        paths_add(&folders, unsynced->folders[i]);
    mutex_unlock(&unsynced->mutex);
    int result = sync_folders(disk->storage, &folders, &error);

    paths_free(&folders);
    unsynced->is_overdue = result < 0 && error.code == ERROR_UNAVAILABLE && error.number != EROFS;
    if (unsynced->is_overdue)
        return;
    if (result < 0) {
        log_warning("%s", error.message);
        volume_failed(disk, &error);
    }
    mutex_lock(&unsynced->mutex);
    if (result == 0) /* or else a program's own sync has yet to hear of the failure */
        unsynced->synced_at = MAX_OF(unsynced->synced_at, began);
    unsynced->synced = MAX_OF((uint64_t)unsynced->synced, changes);
    for (size_t i = 0; i < UNSYNCED_FOLDERS && changes == unsynced->changes; i++) {
        free(unsynced->folders[i]);
        unsynced->folders[i] = NULL;
    }
    mutex_unlock(&unsynced->mutex);
}

/*
 * Not every file system has one journal, so a folder is synced itself, even if a later one has
 * been. Only a change that no sync has followed at all is worth waiting for a slow disk.
 */
static int sync_if_changed(struct volume *disk, const char *folder, struct error *error)
{
    struct unsynced *unsynced = &disk->unsynced;

    mutex_lock(&unsynced->mutex);

    double changed = *change_time(disk, folder, strlen(folder));
    bool is_covered = changed < unsynced->synced_at;

    mutex_unlock(&unsynced->mutex);
    if (changed <= 0 || clock_steady() - changed > WRITEBACK_SECONDS)
        return 0;
    HURRY_IF(is_covered);
    if (disk->storage->disk->sync_folder(disk->storage, folder, error) == 0 ||
        error->code == ERROR_NOT_FOUND || (is_covered && error->code == ERROR_UNAVAILABLE))
        return 0;
    /* Like the kernel, it tells of a failure once, so that the folder's other files can go on. */
    mutex_lock(&unsynced->mutex);
    *change_time(disk, folder, strlen(folder)) = 0;
    mutex_unlock(&unsynced->mutex);
    return volume_failed(disk, error);
}

/* A disk that has gone to sleep has long since written all that it was given. */
int volume_sync_changed_folders(struct volume *disk, const char *folder, struct error *error)
{
    if (!disk->storage->disk || !disk->online || !volume_is_awake(disk))
        return 0;

    char *above = xstrdup(folder);
    int result;

    while ((result = sync_if_changed(disk, above, error)) == 0 && *above)
        *(strrchr(above, '/') ?: above) = '\0';
    free(above);
    return result;
}

static void sync_names_promptly(struct volume *disk)
{
    HURRY;

    if (!disk->unsynced.is_overdue)
        volume_sync_names(disk);
}

void store_sync_names(struct store *store, const struct volume *except)
{
    EACH_VOLUME (volume, store) {
        if (volume != except)
            sync_names_promptly(volume);
    }
}

void store_sync_vacated_names(struct store *store, const struct volume *except)
{
    EACH_VOLUME (volume, store) {
        if (volume != except && volume->unsynced.vacated > volume->unsynced.synced)
            sync_names_promptly(volume);
    }
}

int store_sync(struct store *store, struct error *error)
{
    uint64_t commits = store->lazy_task_commits;

    store_sync_names(store, NULL);
    if (catalog_sync(store->catalog, error) < 0)
        return -1;
    store->synced_task_commits = commits; /* if two race, the lower number costs one more sync */
    return 0;
}

bool store_tasks_are_durable(const struct store *store)
{
    return store->synced_task_commits == store->lazy_task_commits;
}
