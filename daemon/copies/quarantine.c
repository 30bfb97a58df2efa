/* Setting a copy aside, and saying why. Nothing in doubt is ever deleted (invariant 5). */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/copies/life.h"

int volume_quarantine(struct volume *volume, const struct paths *places, enum finding finding,
                      const char *why, struct error *error)
{
    struct store *store = volume->store;
    int result = 0;

    EACH_PATH (place, places) {
        struct buffer where = {0};

        if (result < 0)
            break;
        if (store_hands_off(store))
            store_report(store, finding, place, "%s; the copy on tier %s would be quarantined", why,
                         volume->name);
        else if (volume->storage->ops->quarantine(volume->storage, place, &where, error) == 0)
            store_report(store, finding, place, "%s; the copy on tier %s is kept as %s", why,
                         volume->name, buffer_text(&where));
        else if (error->code != ERROR_NOT_FOUND)
            result = volume_failed(volume, error);
        buffer_free(&where);
    }
    if (volume->draining)
        volume->untidy = true;
    return result;
}

int change_quarantine(struct change *change, unsigned volume, enum finding finding, const char *why,
                      struct error *error)
{
    struct paths place = {0};

    paths_add(&place, change->path);
    int result = volume_quarantine(&change->store->volumes[volume], &place, finding, why, error);

    paths_free(&place);
    return result;
}

int change_quarantine_stranger(struct change *change, unsigned volume, struct error *error)
{
    struct stored stranger;
    int found = volume_look(&change->store->volumes[volume], change->path, &stranger, error);

    if (found <= 0 || !S_ISREG(stranger.mode ?: S_IFREG))
        return MIN_OF(found, 0);
    return change_quarantine(change, volume, FOUND_CONFLICT,
                             "a write found a file there that tierd did not know", error) < 0
               ? -1
               : 1;
}

int change_quarantine_duplicate(struct change *change, bool apart, const char *why,
                                struct error *error)
{
    struct volume *volume = &change->store->volumes[change->held.inode.volume];
    struct tier *disk = volume->storage;
    char *place = directory_quarantine_place(change->path);
    struct path_attrs defaults = {0};
    struct stored stored;
    SCOPED int fd = apart ? change_open(change, volume, O_RDONLY | O_NONBLOCK, &stored, error) : -1;
    int result = -1;

    if (!apart)
        result = disk->disk->link(disk, change->path,
                                  &(struct stage_plan){place, .path_attrs = &defaults},
                                  NAME_DURABLE, error);
    else if (fd >= 0)
        result = disk->disk->save_private(disk, place + sizeof(PRIVATE_FOLDER), fd, NULL, error);
    if (result == 0)
        store_report(change->store, FOUND_CONFLICT, change->path,
                     "%s; the copy on tier %s is kept as %s/%s", why, volume->name,
                     volume_path(volume), place);
    free(place);
    return result < 0 ? volume_failed(volume, error) : 0;
}
