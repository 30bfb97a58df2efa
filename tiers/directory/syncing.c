/* Group commit for folders: threads that have changed the same folder share one fsync(). */
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tiers/directory/directory.h"

struct folder_sync {
    dev_t device;
    ino_t inode;
    unsigned users;
    uint64_t begun, ended;
    pthread_cond_t changed;
    LIST_ENTRY(folder_sync) link;
};

/* The list is no longer than the number of threads. */
static struct folder_sync *join(struct directory *directory, const struct stat *folder)
{
    struct folder_sync *sync;

    LIST_FOREACH (sync, &directory->syncs, link) {
        if (sync->inode == folder->st_ino && sync->device == folder->st_dev)
            break;
    }
    if (!sync) {
        sync = xcalloc(1, sizeof(*sync));
        sync->device = folder->st_dev;
        sync->inode = folder->st_ino;
        pthread_cond_init(&sync->changed, NULL);
        LIST_INSERT_HEAD(&directory->syncs, sync, link);
    }
    sync->users++;
    return sync;
}

static void leave(struct folder_sync *sync)
{
    if (--sync->users)
        return;
    LIST_REMOVE(sync, link);
    pthread_cond_destroy(&sync->changed);
    free(sync);
}

int directory_sync(struct directory *directory, int folder)
{
    struct stat status;
    bool led = false;
    int result = 0;

    if (!directory->is_local) /* or else an inode number may not tell two folders apart */
        return fsync(folder);
    if (fstat(folder, &status) < 0)
        return -1;
    mutex_lock(&directory->syncing);

    struct folder_sync *sync = join(directory, &status);
    uint64_t needed = sync->begun + 1; /* one that is under way may have missed our change */

    while (sync->ended < needed) {
        if (sync->begun > sync->ended) {
            pthread_cond_wait(&sync->changed, &directory->syncing.raw);
            continue;
        }
        sync->begun++;
        mutex_unlock(&directory->syncing);
        result = fsync(folder);
        mutex_lock(&directory->syncing);
        led = true;
        directory->sync_has_failed |= result < 0;
        sync->ended++;
        pthread_cond_broadcast(&sync->changed);
    }

    /* The kernel tells each descriptor of a failure once, so after one nobody relies on another's.
     */
    bool doubtful = !led && directory->sync_has_failed;

    leave(sync);
    mutex_unlock(&directory->syncing);
    return doubtful ? fsync(folder) : result;
}
