/*
 * Invariant 8: one order for the changes to names, though each disk loses power by itself.
 *
 * The mount makes, renames and unlinks files on a disk without a sync, as ext4 does. That disk's
 * journal keeps those changes in order, but a sync on another disk or in the catalog says nothing
 * of them. So whatever must not outlast them syncs them first. A journal commits in order, and so
 * the folders of the latest few changes stand for all. The disk's monitor does the same every
 * five seconds, so only a disk that has just been used can make a call on another wait.
 */
#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/volumes/store_state.h"

static bool is_folder_of(const char *folder, const char *path, size_t length)
{
    return folder && strncmp(folder, path, length) == 0 && !folder[length];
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
    if (vacates)
        unsynced->vacated = unsynced->changes;
    mutex_unlock(&unsynced->mutex);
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

    for (size_t i = 0; i < UNSYNCED_FOLDERS && unsynced->folders[i]; i++)
        paths_add(&folders, unsynced->folders[i]);
    mutex_unlock(&unsynced->mutex);
    if (sync_folders(disk->storage, &folders, &error) < 0) {
        log_warning("%s", error.message);
        volume_failed(disk, &error);
    }
    mutex_lock(&unsynced->mutex);
    unsynced->synced = MAX_OF((uint64_t)unsynced->synced, changes);
    for (size_t i = 0; i < UNSYNCED_FOLDERS && changes == unsynced->changes; i++) {
        free(unsynced->folders[i]);
        unsynced->folders[i] = NULL;
    }
    mutex_unlock(&unsynced->mutex);
    paths_free(&folders);
}

void store_sync_names(struct store *store, const struct volume *except)
{
    EACH_VOLUME (volume, store) {
        if (volume != except)
            volume_sync_names(volume);
    }
}

void store_sync_vacated_names(struct store *store, const struct volume *except)
{
    EACH_VOLUME (volume, store) {
        if (volume != except && volume->unsynced.vacated > volume->unsynced.synced)
            volume_sync_names(volume);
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
