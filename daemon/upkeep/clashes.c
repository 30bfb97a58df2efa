#include "daemon/upkeep/clashes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/namespace/tree.h"

#define SUFFIX ".conflict"
#define MOST_TRIES 100

/* The caller frees it. A long name is cut between two characters. */
static char *other_name(const char *path, unsigned number)
{
    const char *name = path_name(path);
    size_t length = MIN_OF(strlen(name), PATH_MAX_NAME - sizeof(SUFFIX "-100"));
    int kept = (int)(name - path);

    while (length && (name[length] & 0xc0) == 0x80)
        length--;
    kept += (int)length;
    return number == 1 ? xasprintf("%.*s" SUFFIX, kept, path)
                       : xasprintf("%.*s" SUFFIX "-%u", kept, path, number);
}

/* A bucket follows a rename with all the keys below that name, which would be the folder's. */
static bool can_rename(struct store *store, const struct inode *file)
{
    return store_config(store)->server.mount && !store_hands_off(store) &&
           store->options.kind == STORE_ALONE &&
           !volumes_any(volumes_minus(inode_volumes(file), store_disks(store)));
}

/* Under the rename's lock: the name may have passed to something else since it was looked up. */
static bool is_the_file(void *file, const struct inode *subject)
{
    return subject && subject->id == ((const struct inode *)file)->id;
}

static void resolve(struct store *store, const char *path, struct inode *file)
{
    struct guard guard = {.holds = is_the_file, .context = file};
    struct error error = {.number = EEXIST, .message = "rename one of them on its tier"};

    for (unsigned number = 1;
         can_rename(store, file) && error.number == EEXIST && number <= MOST_TRIES; number++) {
        char *to = other_name(path, number);
        bool renamed =
            path_check(to, &error) == 0 &&
            tree_rename(store, &(struct transfer){path, to, .guard = &guard}, &error) == 0;

        if (renamed)
            store_report(store, FOUND_CONFLICT, path,
                         "a file on tier %s has the name of a folder, and is now %s",
                         store->volumes[file->volume].name, to);
        free(to);
        if (renamed)
            return;
    }
    store_report(store, FOUND_CONFLICT, path, "a file on tier %s has the name of a folder; %s",
                 store->volumes[file->volume].name, error.message);
}

void clashes_resolve(struct store *store)
{
    struct buffer path = {0};
    struct inode inode;

    for (uint32_t id = ROOT_INODE + 1, limit = index_limit(store->index);
         id < limit && !store->stopping; id++) {
        if (index_get(store->index, id, &inode, NULL) && S_ISDIR(inode.mode) &&
            index_get(store->index, id, NULL, &path) &&
            index_find(store->index, path.data, &inode) != NO_INODE && !S_ISDIR(inode.mode))
            resolve(store, path.data, &inode);
    }
    buffer_free(&path);
}
