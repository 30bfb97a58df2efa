/*
 * A listing is only a hint, since files move while it is made. Whatever disagrees with the index
 * becomes a suspect, and is looked at again under its lock.
 */
#include "daemon/upkeep/scan.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/upkeep/adoption.h"

#define ALL_NAMES UINT8_MAX

/* The names that a disk has for one file. */
struct link_group {
    char *known; /* one that the index has, if any is */
    bool is_indexed;
    uint32_t adopted; /* the inode that this scan has made for it, or ROOT_INODE */
};

struct scan {
    struct volume *volume;
    struct store *store;
    bool exclusive;
    uint32_t id_limit;
    uint8_t *seen; /* for each id below the limit: under how many names */
    struct paths suspects, folders, undescribed;
    struct adoption adoption;
    struct names *identities;
    struct link_group *groups; /* by the id of the identity */
    size_t group_capacity;
    struct buffer linked; /* for each name of such a file: the u32 of its group, and its path */
};

static void note_seen(struct scan *scan, uint32_t id)
{
    if (id < scan->id_limit && scan->seen[id] < ALL_NAMES)
        scan->seen[id] = scan->volume->is_bucket ? ALL_NAMES : scan->seen[id] + 1;
}

/* Returns 1 if the catalog has this very copy of the inode, 0 if not, or -1. */
static int is_expected(struct scan *scan, const struct inode *inode, const struct stored *stored,
                       struct error *error)
{
    struct copy_set set = {.inode = *inode};

    if (inode->volume == scan->volume->position)
        return version_equal(inode->version, stored->version) &&
               (inode->mode & S_IFMT) == ((stored->mode ?: S_IFREG) & S_IFMT);
    if (!inode->has_copy_rows)
        return 0;
    if (catalog_load_copies(scan->store->catalog, &set, error) < 0)
        return -1;
    const struct copy *copy = copy_set_find(&set, scan->volume->position);

    return copy && version_equal(copy->version, stored->version);
}

static struct link_group *note_link(struct scan *scan, const char *path,
                                    const struct stored *stored, bool is_indexed)
{
    char identity[17];

    snprintf(identity, sizeof(identity), "%" PRIx64, stored->identity);
    uint32_t id = names_add(scan->identities, identity, NULL);

    scan->groups =
        xgrow(scan->groups, &scan->group_capacity, (size_t)id + 1, sizeof(*scan->groups));
    if (!scan->groups[id].known || (is_indexed && !scan->groups[id].is_indexed)) {
        free(scan->groups[id].known);
        scan->groups[id].known = xstrdup(path);
        scan->groups[id].is_indexed = is_indexed;
    }
    buffer_add_u32(&scan->linked, id);
    buffer_add_string(&scan->linked, path);
    return &scan->groups[id];
}

/* `group` is NULL for a file with one name. */
static int adopt(struct scan *scan, const char *path, const struct stored *stored,
                 struct link_group *group, struct error *error)
{
    uint32_t id = group && group->adopted != ROOT_INODE
                      ? adoption_link(&scan->adoption, path, group->adopted, error)
                      : adoption_add(&scan->adoption, path, stored, error);

    if (id == NO_INODE)
        return -1;
    note_seen(scan, id);
    if (group)
        group->adopted = id;
    return 0;
}

/* One file's failure does not stop the rest. */
static int check_attributes(struct scan *scan, const char *path, const struct inode *inode,
                            const struct stored *stored, struct error *error)
{
    struct inode found = inode_from(stored);
    bool is_primary = stored->mode && inode->volume == scan->volume->position && !inode->ahead;
    bool differs =
        is_primary && (!inode->owned || inode->mode != found.mode || inode->uid != found.uid ||
                       inode->gid != found.gid || inode->footprint != found.footprint);
    bool lacks = is_primary && store_config(scan->store)->server.mount &&
                 (!inode->described || stored->ctime - NANOS_PER_SECOND > inode->ctime);

    if (inode->ahead && inode->volume == scan->volume->position)
        scan->volume->has_undressed = scan->volume->untidy = true;
    if ((differs || lacks) && scan->exclusive && !stored->touched && S_ISREG(inode->mode) &&
        !inode->has_copy_rows && inode->links == 1 && stored->links == 1)
        return adoption_update(&scan->adoption, path, inode, stored, error);
    if ((stored->touched && store_take_edit(scan->volume, path, false, error) < 0) || differs)
        paths_add(&scan->suspects, path);
    if (lacks && !inode->described)
        paths_add(&scan->undescribed, path);
    return 0;
}

static int visit_file(struct scan *scan, const char *path, const struct stored *stored,
                      struct error *error)
{
    struct volume *volume = scan->volume;
    struct inode inode;
    uint32_t id = index_find(scan->store->index, path, &inode), owner = NO_INODE;

    id = id != NO_INODE && S_ISDIR(inode.mode) ? NO_INODE : id;
    if (volume->is_bucket &&
        !volume_is_plain(volume, id == NO_INODE ? &(struct inode){0} : &inode)) {
        if (catalog_key_owner(scan->store->catalog, volume->position, path, &owner, error) < 0)
            return -1;
        id = owner != NO_INODE && index_get_file(scan->store->index, owner, &inode, NULL)
                 ? owner
                 : NO_INODE;
    }
    int expected = id == NO_INODE ? 0 : is_expected(scan, &inode, stored, error);

    if (expected < 0 || (expected && inode.volume == volume->position &&
                         adoption_date(&scan->adoption, &inode, stored, error) < 0))
        return -1;
    if (expected)
        note_seen(scan, id);

    struct link_group *group = stored->links > 1 ? note_link(scan, path, stored, expected) : NULL;

    if (expected)
        return check_attributes(scan, path, &inode, stored, error);
    if (id == NO_INODE && scan->exclusive && S_ISREG(stored->mode ?: S_IFREG) &&
        index_find_file(scan->store->index, path, NULL) == NO_INODE &&
        !(group && group->is_indexed))
        return adopt(scan, path, stored, group, error);
    if (!group)
        paths_add(&scan->suspects, path);
    return 0;
}

static int visit_folder(struct scan *scan, const char *path, const struct stored *stored,
                        struct error *error)
{
    struct buffer key = {0};
    struct inode folder;
    uint32_t id = index_find_folder(scan->store->index, path, &folder);
    int result = id != NO_INODE && !stored
                     ? catalog_key_of(scan->store->catalog, id, scan->volume->position, &key, error)
                     : 0;

    if (id != NO_INODE && stored)
        result = adoption_date(&scan->adoption, &folder, stored, error);
    note_seen(scan, id);
    if (id == NO_INODE && stored && scan->exclusive) {
        buffer_printf(&key, "%s/", path);
        result = folders_ensure_above(scan->store, key.data, scan->volume, NULL, error) == NO_INODE
                     ? -1
                     : 0;
    } else if (id == NO_INODE || (stored ? !folder_agrees(&folder, stored) : !key.length)) {
        paths_add(&scan->folders, path);
    }
    buffer_free(&key);
    return result;
}

static int visit(void *context, const char *path, const struct stored *stored, struct error *error)
{
    struct scan *scan = context;

    if (store_require_running(scan->store, error) < 0 ||
        volume_require_serving(scan->volume, error) < 0)
        return -1;
    return (!stored || S_ISDIR(stored->mode) ? visit_folder : visit_file)(scan, path, stored,
                                                                          error);
}

static int may_go_on(struct scan *scan, struct error *error)
{
    return store_require_running(scan->store, error) < 0
               ? -1
               : volume_require_online(scan->volume, error);
}

/* True if the volume has changes to follow first, and cannot do so now. It is scanned again then.
 */
static bool is_behind(const struct scan *scan, const struct error *error)
{
    return error->code == ERROR_UNAVAILABLE ||
           (error->code == ERROR_NO_SPACE && scan->volume->lacks_room_to_follow);
}

/* One file's failure does not stop the rest. */
static void review(struct scan *scan, const char *path)
{
    struct error error;

    if (store_reconcile(scan->store, path, volume_alone(scan->volume->position), &error) < 0 &&
        !is_behind(scan, &error))
        store_report(scan->store, FOUND_UNREADABLE, path, "%s", error.message);
}

/* True if the two names are one inode now. */
static bool join_link(struct scan *scan, const char *path, const char *known)
{
    struct index *index = scan->store->index;
    struct error error;

    if (store_adopt_link(scan->volume, path, known, &error) < 0 && !is_behind(scan, &error))
        store_report(scan->store, FOUND_UNREADABLE, path, "%s", error.message);
    return index_find(index, path, NULL) == index_find(index, known, NULL);
}

static int review_links(struct scan *scan, struct error *error)
{
    struct index *index = scan->store->index;

    for (struct cursor next = cursor_over(&scan->linked); next.left;) {
        struct link_group *group = &scan->groups[cursor_u32(&next)];
        const char *path = cursor_string(&next);

        if (may_go_on(scan, error) < 0)
            return -1;
        if (!group->is_indexed)
            review(scan, group->known);
        group->is_indexed = true;
        if (index_find(index, path, NULL) == index_find(index, group->known, NULL))
            continue;
        /* A file that has been written since its record is the same as the other only once
         * reviewed. */
        if (!join_link(scan, path, group->known)) {
            review(scan, path);
            join_link(scan, path, group->known);
        }
    }
    return 0;
}

static void suspect_the_unseen(struct scan *scan)
{
    struct inode inode;

    for (uint32_t id = 0; id < scan->id_limit; id++) {
        if (index_get(scan->store->index, id, &inode, NULL) &&
            scan->seen[id] < MIN_OF(inode.links, (unsigned)ALL_NAMES) && !S_ISDIR(inode.mode) &&
            inode_is_on(&inode, scan->volume->position))
            index_paths(scan->store->index, id, &scan->suspects);
    }
}

/* The index does not list outdated copies. */
static int suspect_the_unseen_outdated(struct scan *scan, struct error *error)
{
    struct copy_page page = {0};

    do {
        if (catalog_next_copies(scan->store->catalog, scan->volume->position, COPY_OUTDATED, &page,
                                error) < 0)
            return -1;
        for (unsigned i = 0; i < page.count; i++) {
            if (page.ids[i] < scan->id_limit && !scan->seen[page.ids[i]])
                index_paths(scan->store->index, page.ids[i], &scan->suspects);
        }
    } while (page.count);
    return 0;
}

static void describe(struct scan *scan, const char *path)
{
    struct change change;
    struct error ignored; /* it is read when it is needed */

    if (change_begin(&change, scan->store, path, &ignored) < 0)
        return;
    if (change.held.exists && !change.held.inode.described)
        change_describe(&change, NULL, &ignored);
    change_end(&change);
}

static int review_files(struct scan *scan, struct error *error)
{
    suspect_the_unseen(scan);
    if (suspect_the_unseen_outdated(scan, error) < 0 || review_links(scan, error) < 0)
        return -1;
    EACH_PATH (path, &scan->suspects) {
        if (may_go_on(scan, error) < 0)
            return -1;
        review(scan, path);
    }
    EACH_PATH (path, &scan->undescribed) {
        if (may_go_on(scan, error) < 0)
            return -1;
        describe(scan, path);
    }
    return 0;
}

static int review_folder(struct scan *scan, const char *path, struct error *error)
{
    return folders_reconcile(scan->volume, path, error) < 0 && !is_behind(scan, error) ? -1 : 0;
}

/* A folder that goes may leave the one above it empty. A bucket is asked only for its own markers.
 */
static int review_unseen_folder(struct scan *scan, uint32_t id, struct error *error)
{
    struct index *index = scan->store->index;
    struct buffer path = {0};
    struct inode folder;
    int result = 0;

    while (result == 0 && id < scan->id_limit && id != ROOT_INODE && !scan->seen[id] &&
           index_get(index, id, &folder, NULL) && S_ISDIR(folder.mode) &&
           index_is_empty(index, id)) {
        uint32_t parent = index_parent(index, id);

        scan->seen[id] = 1;
        if (scan->volume->is_bucket)
            result = catalog_key_of(scan->store->catalog, id, scan->volume->position, &path, error);
        if (result == 0 && (path.length || !scan->volume->is_bucket) &&
            index_get(index, id, NULL, &path))
            result = review_folder(scan, path.data, error);
        id = parent;
    }
    buffer_free(&path);
    return result;
}

static int review_folders(struct scan *scan, struct error *error)
{
    EACH_PATH (path, &scan->folders) {
        if (review_folder(scan, path, error) < 0)
            return -1;
    }
    for (uint32_t id = 0; id < scan->id_limit; id++) {
        if (review_unseen_folder(scan, id, error) < 0)
            return -1;
    }
    return 0;
}

static void scan_free(struct scan *scan)
{
    for (size_t i = 0; i < scan->group_capacity; i++)
        free(scan->groups[i].known);
    free(scan->groups);
    names_free(scan->identities);
    buffer_free(&scan->linked);
    paths_free(&scan->suspects);
    paths_free(&scan->folders);
    paths_free(&scan->undescribed);
    free(scan->seen);
}

static int run(struct volume *volume, bool exclusive, struct error *error)
{
    struct store *store = volume->store;
    struct scan scan = {volume, store, .id_limit = index_limit(store->index),
                        .adoption.volume = volume, .identities = names_new()};
    struct error later;
    int result = catalog_next_intents(store->catalog, volume->position, &scan.suspects, error);

    scan.seen = xcalloc(scan.id_limit, 1);
    scan.exclusive =
        exclusive && !scan.suspects.text.length && !volume->removals && !volume->name_task_count;
    if (result == 0 && volume->storage->ops->list(volume->storage, visit, &scan, error) < 0)
        result = volume_failed(volume, error);
    if (adoption_finish(&scan.adoption, result < 0 ? &later : error) < 0)
        result = -1;
    if (result == 0)
        result = review_files(&scan, error);
    if (result == 0 && !store->options.dry_run)
        result = review_folders(&scan, error);
    if (scan.adoption.adopted)
        log_info("tier %s: adopted %" PRIu64 " files in place", volume->name,
                 scan.adoption.adopted);
    scan_free(&scan);
    volume->scanned |= result == 0;
    return result;
}

int scan_at_start(struct volume *volume, struct error *error)
{
    const struct store_options *options = &volume->store->options;

    /* One by one, fsck can name each new file, and a rebuild gets each object's checksum. */
    return run(volume, !options->report || (options->rebuild && !volume->is_bucket), error);
}

int scan_while_serving(struct volume *volume, struct error *error)
{
    return run(volume, false, error);
}
