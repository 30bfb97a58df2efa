/* Keeping folders in the catalog, and on the volumes that need them. */
#include "daemon/copies/folders.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/core/rules.h"
#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/redo.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folder_steps.h"
#include "daemon/copies/tasks.h"

struct inode folder_from(const struct stored *stored)
{
    int64_t now = clock_wall_nanos();
    struct inode folder = {.id = NO_INODE, .mode = S_IFDIR | 0755};

    folder.mtime = folder.ctime = folder.atime = folder.btime = now;
    if (stored)
        folder = inode_from(stored);
    folder.version = (struct version){0};
    folder.footprint = 0;
    folder.volume = NO_VOLUME;
    return folder;
}

int folder_look(struct volume *volume, const char *path, struct stored *stored,
                struct attributes *attributes, struct error *error)
{
    struct tier *storage = volume->storage;

    if (!storage->disk || !volume->online)
        return 0;
    if ((attributes ? storage->disk->describe(storage, path, stored, attributes, NULL, error)
                    : storage->disk->look(storage, path, stored, error)) == 0)
        return S_ISDIR(stored->mode);
    return error->code == ERROR_NOT_FOUND ? 0 : volume_failed(volume, error);
}

static enum durability durability_for(enum origin origin)
{
    return origin == ORIGIN_REQUEST ? DURABLE : LAZY;
}

static int commit(struct store *store, struct edits *edits, enum origin origin, struct error *error)
{
    edits->origin = origin;
    return store_commit(store, edits, durability_for(origin), error);
}

/* `home` has it, unless that is NULL; if it is a bucket, as a marker. */
static int add_folder(struct store *store, const char *path, struct inode *folder,
                      const struct attributes *attributes, struct volume *home, bool is_new,
                      enum origin origin, struct error *error)
{
    uint32_t parent = index_find_parent(store->index, path, NULL);
    struct edits edits = {0};

    index_allot(store->index, folder);
    if (attributes->known)
        inode_take_attributes(folder, attributes, NULL, &edits);
    edits_put_inode(&edits, folder);
    edits_name(&edits, EDIT_ADD_NAME, parent, path_name(path), folder);
    if (is_new)
        edits_touch(&edits, parent, folder->ctime);
    else
        folders_touch_found(home, path, &edits);
    if (home && home->is_bucket) {
        char *key = xasprintf("%s/", path);

        edits_add(&edits, EDIT_PUT_KEY, folder->id, key, NULL)->volume = home->position;
        free(key);
    }
    edits.is_accomplished = origin == ORIGIN_TIERD;

    int result = commit(store, &edits, origin, error);

    if (result < 0)
        index_hand_back(store->index, folder->id);
    folder->links = 2;
    edits_free(&edits);
    return result;
}

static int add_missing(struct store *store, const char *path, struct volume *volume,
                       const struct path_attrs *path_attrs, struct error *error)
{
    struct attributes found = {0};
    struct stored stored;
    size_t depth = path_depth(path);
    int on_disk = volume ? folder_look(volume, path, &stored, &found, error) : 0;
    struct inode folder = folder_from(on_disk > 0 ? &stored : NULL);
    const struct attributes *attributes = !on_disk && path_attrs && depth < path_attrs->parent_count
                                              ? &path_attrs->parents[depth]
                                              : &found;
    int result = on_disk < 0 ? -1
                             : add_folder(store, path, &folder, attributes, on_disk ? volume : NULL,
                                          path_attrs != NULL, ORIGIN_TIERD, error);

    buffer_free(&found.xattrs);
    return result;
}

uint32_t folders_ensure_above(struct store *store, const char *path, struct volume *volume,
                              const struct path_attrs *path_attrs, struct error *error)
{
    uint32_t parent = index_find_parent(store->index, path, NULL);
    int result = 0;

    if (parent != NO_INODE)
        return parent;
    mutex_lock(&store->making_folders);
    for (const char *end = path; result == 0 && (end = strchr(end, '/')); end++) {
        char *folder = xstrndup(path, (size_t)(end - path));

        if (index_find_folder(store->index, folder, NULL) == NO_INODE)
            result = add_missing(store, folder, volume, path_attrs, error);
        free(folder);
    }
    mutex_unlock(&store->making_folders);
    return result < 0 ? NO_INODE : index_find_parent(store->index, path, NULL);
}

/* The higher the better. */
static int merit_as_home(struct volume *volume)
{
    return 4 * !volume->is_bucket + 2 * !volume->storage->vitals.lagging + volume_is_awake(volume);
}

/* The fastest disk that is open, or failing that a bucket. A cluster's nodes keep no folders. */
static struct volume *next_home(struct store *store, const char *path, struct volume_set tried)
{
    struct volume *home = NULL;

    EACH_VOLUME (volume, store) {
        if (volume_is_open(volume) && !volumes_have(tried, volume->position) &&
            (volume->storage->disk || (volume->is_bucket && !volume_is_vacating(volume, path))) &&
            (!home || merit_as_home(volume) > merit_as_home(home)))
            home = volume;
    }
    return home;
}

static int make_on(struct volume *home, const char *path, const struct path_attrs *path_attrs,
                   enum origin origin, struct stored *stored, struct error *error)
{
    struct tier *storage = home->storage;
    struct node_plan plan = {.plan = {path, .path_attrs = path_attrs},
                             .type = S_IFDIR,
                             .keeps_folder_time = origin == ORIGIN_TIERD};

    *stored = (struct stored){0};
    if (home->is_bucket)
        return storage->ops->folder(storage, path, FOLDER_MAKE, error);
    if (tasks_flush(home, path, error) < 0)
        return -1;
    if (storage->disk->make(storage, &plan, origin == ORIGIN_MOUNT ? 0 : NAME_DURABLE, stored, NULL,
                            error) == 0) {
        if (origin == ORIGIN_MOUNT)
            volume_note_unsynced(home, path, false);
        return 0;
    }
    /* Another program may have made it, and filled it. */
    return error->code == ERROR_EXISTS &&
                   folder_look(home, path, stored, NULL, &(struct error){0}) > 0
               ? 0
               : -1;
}

/* Unless `undoing` is NULL, a crash takes the folder away again until the caller forgets that. */
static struct volume *place(struct store *store, const char *path, struct volume_set tried,
                            const struct path_attrs *path_attrs, enum origin origin,
                            struct stored *stored, struct forecast **undoing, struct error *error)
{
    store_refuse_writing(store, path, error);
    for (struct volume *home; (home = next_home(store, path, tried));) {
        struct volume *other = next_home(store, path, volumes_with(tried, home->position));
        HURRY_IF(other && merit_as_home(other) >= merit_as_home(home) && volume_is_warm(home));

        struct task removal = {.kind = TASK_REMOVE_FOLDER, .volume = home->position, .path = path};

        if (undoing) {
            catalog_forget(store->catalog, *undoing);
            *undoing = task_foresee(store, &removal);
        }
        if (make_on(home, path, path_attrs, origin, stored, error) == 0)
            return home;
        volume_failed(home, error);
        if (error->code != ERROR_OFFLINE && !is_postponement(error))
            break;
        tried = volumes_with(tried, home->position);
    }
    return NULL;
}

static int make_new(struct store *store, const char *path, struct path_attrs *path_attrs,
                    enum origin origin, struct inode *folder, struct forecast **undoing,
                    struct error *error)
{
    struct stored stored;
    struct volume *home =
        store_trace_parents(store, path, path_attrs, error) < 0
            ? NULL
            : place(store, path, NO_VOLUMES, path_attrs, origin, &stored, undoing, error);

    if (!home)
        return -1;
    *folder = folder_from(stored.mode ? &stored : NULL);
    folder->made = true;
    if (stored.mode && path_attrs->file.known) { /* the disk may not have allowed all of it */
        path_attrs->file.uid = stored.uid;
        path_attrs->file.gid = stored.gid;
        path_attrs->file.mode = stored.mode & ALLPERMS;
    }
    if (add_folder(store, path, folder, &path_attrs->file, home, true, origin, error) == 0)
        return 0;
    /* If this fails too, a scan adopts the folder. */
    home->storage->ops->folder(home->storage, path, FOLDER_REMOVE, &(struct error){0});
    return -1;
}

int folders_make(struct store *store, const char *path, struct path_attrs *path_attrs,
                 enum origin origin, struct inode *folder, struct error *error)
{
    struct forecast *undoing = NULL;
    int result = make_new(store, path, path_attrs, origin, folder, &undoing, error);

    catalog_forget(store->catalog, undoing);
    return result;
}

/* Returns 1 if a bucket has a marker for the folder, 0 if not, or -1. Overwrites `key`. */
static int find_marker(struct volume *bucket, uint32_t id, struct buffer *key, struct error *error)
{
    if (!bucket->is_bucket)
        return 0;
    return catalog_key_of(bucket->store->catalog, id, bucket->position, key, error) < 0
               ? -1
               : key->length > 0;
}

static bool are_folders_owed(const struct store *store)
{
    EACH_VOLUME_EVER (volume, store) {
        if (volume->owes_folders)
            return true;
    }
    return false;
}

int folder_is_on_a_volume(struct store *store, const char *path, uint32_t id, bool doubting,
                          struct error *error)
{
    struct buffer key = {0};
    struct stored stored;
    int found = doubting && are_folders_owed(store);
    HURRY;

    EACH_VOLUME (volume, store) {
        bool in_doubt =
            volume->storage->disk && (!volume->online || volume_last_name_task(volume, path));

        if (found)
            break;
        if (in_doubt || (!doubting && (volume->draining || !volume_is_awake(volume))))
            found = doubting;
        else
            found = folder_look(volume, path, &stored, NULL, error)
                        ?: find_marker(volume, id, &key, error);
        if (found < 0 && error->code == ERROR_UNAVAILABLE)
            found = doubting;
    }
    buffer_free(&key);
    return found;
}

/* Makes a folder that the catalog has on one more volume, which it gives; or NULL. */
static struct volume *place_again(struct store *store, const char *path, const struct inode *folder,
                                  struct volume_set avoid, struct error *error)
{
    struct path_attrs path_attrs = {0};
    struct edits edits = {0};
    struct stored stored;
    struct volume *home =
        store_attributes(store, folder, &path_attrs.file, error) < 0 ||
                store_trace_parents(store, path, &path_attrs, error) < 0
            ? NULL
            : place(store, path, avoid, &path_attrs, ORIGIN_TIERD, &stored, NULL, error);
    char *key = xasprintf("%s/", path);

    if (home && home->is_bucket) {
        edits_add(&edits, EDIT_PUT_KEY, folder->id, key, NULL)->volume = home->position;
        home = store_commit(store, &edits, LAZY, error) < 0 ? NULL : home;
    }
    free(key);
    edits_free(&edits);
    path_attrs_free(&path_attrs);
    return home;
}

int folders_keep(struct store *store, const char *path, struct error *error)
{
    struct inode folder;

    if (!*path || store->options.kind != STORE_ALONE ||
        index_find_folder(store->index, path, &folder) == NO_INODE ||
        !index_is_empty(store->index, folder.id))
        return 0;

    int found = folder_is_on_a_volume(store, path, folder.id, false, error);

    if (found)
        return found < 0 ? -1 : 0;
    return place_again(store, path, &folder, NO_VOLUMES, error) ? 0 : -1;
}

/* Returns 1 if the volume has the folder, by now with its attributes; 0 if not; or -1. */
static int check_on(struct volume *volume, const char *path, const struct inode *folder,
                    struct error *error)
{
    struct buffer key = {0};
    struct stored stored;
    int found = find_marker(volume, folder->id, &key, error);

    buffer_free(&key);
    if (found || !volume->storage->disk || !volume->online)
        return found;
    if (*path && tasks_flush(volume, path, error) < 0)
        return volume_is_writable(volume) ? -1 : 0;
    found = folder_look(volume, path, &stored, NULL, error);
    if (found <= 0 || !folder->overrides || !volume_is_writable(volume))
        return found;
    if (folder_dress(volume, path, folder, error) < 0)
        return volume_failed(volume, error);
    volume_note_unsynced(volume, path, false);
    return 1;
}

int folders_dress_on(struct volume *disk, const char *path, const struct inode *folder,
                     struct error *error)
{
    return check_on(disk, path, folder, error) < 0 ? -1 : 0;
}

int folders_cover(struct store *store, const char *path, unsigned wanted, struct error *error)
{
    struct volume_set have = NO_VOLUMES, barred = NO_VOLUMES;
    struct inode folder;

    if (index_find_folder(store->index, path, &folder) == NO_INODE)
        return 0;

    tier_set ruled = rules_apply(store_config(store), path, 0, inode_ages(&folder)).allowed;

    EACH_VOLUME (volume, store) {
        int found = check_on(volume, path, &folder, error);

        if (found < 0)
            return -1;
        have = found ? volumes_with(have, volume->position) : have;
        if (volume->is_bucket && !(ruled & tier_bit(volume->tier)))
            barred = volumes_with(barred, volume->position);
    }
    while (*path && index_is_empty(store->index, folder.id) &&
           copies_that_count(store, have) < wanted) {
        struct volume_set buckets = volumes_minus(ALL_VOLUMES, store_disks(store));
        struct volume *home =
            place_again(store, path, &folder,
                        volumes_union(volumes_on_same_drives(store, have), buckets), error)
                ?: place_again(store, path, &folder, volumes_union(have, barred), error);

        if (!home)
            return -1;
        have = volumes_with(have, home->position);
    }
    return 0;
}

struct clearing {
    struct store *store;
    struct edits edits;
    bool on_volumes;
};

static int add_drop(void *context, const char *path, const struct inode *folder,
                    struct error *error)
{
    struct clearing *clearing = context;
    struct buffer key = {0};
    int found = 0;

    if (!S_ISDIR(folder->mode))
        return error_posix(error, ERROR_EXISTS, ENOTEMPTY, "the folder still holds %s", path);
    EACH_VOLUME (volume, clearing->store) {
        if (found < 0 || !clearing->on_volumes ||
            (found = find_marker(volume, folder->id, &key, error)) <= 0)
            continue;
        buffer_truncate(&key, key.length - 1);
        edits_task(&clearing->edits, EDIT_ADD_TASK,
                   &(struct task){
                       .kind = TASK_REMOVE_FOLDER, .volume = volume->position, .path = key.data});
    }
    buffer_free(&key);
    edits_name(&clearing->edits, EDIT_DROP_NAME, index_parent(clearing->store->index, folder->id),
               path_name(path), folder);
    edits_add(&clearing->edits, EDIT_DROP_INODE, folder->id, NULL, NULL);
    return found < 0 ? -1 : 0;
}

bool volume_may_have(struct volume *disk, const char *path)
{
    struct stored stored;
    struct error error;
    HURRY;

    return !volume_is_prompt(disk) || volume_last_name_task(disk, path) ||
           disk->storage->disk->look(disk->storage, path, &stored, &error) == 0 ||
           error.code != ERROR_NOT_FOUND;
}

int folder_drop(struct store *store, const char *path, enum origin origin, struct error *error)
{
    bool on_volumes = origin != ORIGIN_TIERD;
    struct clearing clearing = {store, .on_volumes = on_volumes};
    struct inode folder;

    if (index_find_folder(store->index, path, &folder) == NO_INODE)
        return 0;
    int result = index_walk(store->index, path, add_drop, &clearing, error) < 0
                     ? -1
                     : add_drop(&clearing, path, &folder, error);

    EACH_VOLUME (volume, store) {
        if (on_volumes && volume->storage->disk && volume_may_have(volume, path))
            edits_task(&clearing.edits, EDIT_ADD_TASK,
                       &(struct task){
                           .kind = TASK_REMOVE_FOLDER, .volume = volume->position, .path = path});
    }
    edits_touch(&clearing.edits, index_parent(store->index, folder.id), clock_wall_nanos());
    clearing.edits.origin = origin;
    clearing.edits.is_accomplished = !on_volumes;
    if (result == 0)
        result = store_commit_delete(store, &clearing.edits, durability_for(origin), error);
    edits_free(&clearing.edits);
    return result < 0 ? -1 : 0;
}

int folders_remove(struct store *store, const char *path, enum origin origin, struct error *error)
{
    if (folder_drop(store, path, origin, error) < 0)
        return -1;
    tasks_finish(store, path);
    return 0;
}

int folder_put(struct store *store, struct inode *folder, const struct attributes *attributes,
               enum origin origin, struct error *error)
{
    struct edits edits = {0};

    inode_take_attributes(folder, attributes, NULL, &edits);
    edits_put_inode(&edits, folder);
    edits.is_accomplished = true;

    int result = commit(store, &edits, origin, error);

    edits_free(&edits);
    return result;
}

/* One that is offline or asleep gets the change when it is next scanned. */
static void note_missed(struct volume *disk, struct inode *folder)
{
    folder->overrides = true;
    folder->ahead |= disk->online && volume_is_awake(disk);
}

/* Only the first disk can refuse. */
static int alter_on_disks(struct store *store, const char *path,
                          const struct alteration *alteration, struct inode *folder,
                          struct error *error)
{
    bool any = false;
    HURRY;

    EACH_VOLUME (volume, store) {
        struct tier *storage = volume->storage;
        struct error problem;

        if (!storage->disk)
            continue;
        if (!volume_is_writable(volume) || !volume_is_prompt(volume)) {
            note_missed(volume, folder);
        } else if (tasks_flush(volume, path, &problem) == 0 &&
                   storage->disk->alter(storage, path, alteration, &problem) == 0) {
            any = true;
            volume_note_unsynced(volume, path, false);
        } else if (problem.code != ERROR_NOT_FOUND) {
            *error = problem;
            volume_failed(volume, error);
            if (!any && volume->online && !is_postponement(error))
                return -1;
            note_missed(volume, folder);
        }
    }
    return 0;
}

int folders_alter(struct store *store, const char *path, const struct alteration *alteration,
                  enum origin origin, struct error *error)
{
    struct attributes attributes = {0};
    struct inode folder;

    if (index_find_folder(store->index, path, &folder) == NO_INODE)
        return error_posix(error, ERROR_NOT_FOUND, ENOENT, "there is no folder %s", path);
    int result = catalog_require_writable(store->catalog, error) < 0 ||
                         store_attributes(store, &folder, &attributes, error) < 0
                     ? -1
                     : alter_on_disks(store, path, alteration, &folder, error);

    if (!attributes.known) {
        attributes.known = true;
        attributes.uid = geteuid();
        attributes.gid = getegid();
    }
    attributes_alter(&attributes, alteration);
    folder.mtime = attributes.mtime;
    folder.atime = alteration->has_atime ? alteration->atime : folder.atime;
    folder.ctime = clock_wall_nanos();
    if (result == 0)
        result = folder_put(store, &folder, &attributes, origin, error);
    store->folder_edition++;
    EACH_VOLUME (volume, store) {
        if (folder.ahead)
            volume->has_undressed = volume->untidy = true;
    }
    buffer_free(&attributes.xattrs);
    return result;
}

struct search {
    struct buffer folders;
    bool found;
};

static bool look_for_file(void *context, const char *name, const struct inode *inode)
{
    struct search *search = context;

    (void)name;
    search->found = !S_ISDIR(inode->mode);
    if (!search->found)
        buffer_add_u32(&search->folders, inode->id);
    return !search->found;
}

bool folders_hold_files(struct store *store, uint32_t folder)
{
    struct search search = {.found = false};

    index_each_child(store->index, folder, look_for_file, &search);
    for (struct cursor next = cursor_over(&search.folders); !search.found && next.left;)
        search.found = folders_hold_files(store, cursor_u32(&next));
    buffer_free(&search.folders);
    return search.found;
}
