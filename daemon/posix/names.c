/* Links, unlinks and renames. None of them fails because of which volumes have the bytes. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/namespace/names.h"
#include "daemon/namespace/tree.h"
#include "daemon/posix/posix_state.h"

#define SETTLING_SECONDS 120.0
#define SETTLING_POLL_SECONDS 0.005

int name_path(struct posix *posix, struct name name, struct buffer *path, struct error *error)
{
    struct inode folder;

    if (vnode_get(posix, name.folder, &folder, path, error) < 0)
        return -1;
    buffer_printf(path, "%s%s", path->length ? "/" : "", name.text);
    if (path_check(path->data, error) == 0)
        return 0;
    error->number =
        name.folder == ROOT_VNODE && strlen(name.text) <= PATH_MAX_NAME ? EPERM : ENAMETOOLONG;
    return -1;
}

/* False if a folder above it has been renamed since the path was made. */
static bool still_leads_to(struct posix *posix, const char *path, struct name name)
{
    struct inode folder;

    return index_find_parent(posix->store->index, path, &folder) != NO_INODE &&
           vnode_of(&folder) == name.folder;
}

int path_require_unlocked(struct store *store, const char *path, enum reach reach,
                          struct error *error)
{
    return dav_locks_check(store, path, reach, &(struct paths){0}, error);
}

int name_begin_change(struct posix *posix, struct name name, struct change *change,
                      struct error *error)
{
    struct buffer path = {0};
    int result;

    while ((result = name_path(posix, name, &path, error) < 0
                         ? -1
                         : change_begin(change, posix->store, path.data, error)) == 0 &&
           !still_leads_to(posix, path.data, name))
        change_end(change);
    if (result == 0 &&
        (result = path_require_unlocked(posix->store, path.data, REACH_BINDING, error)) < 0)
        change_end(change);
    buffer_free(&path);
    return result;
}

int vnode_begin_change(struct posix *posix, vnode_id node, struct change *change,
                       struct error *error)
{
    struct inode key = vnode_key(node);

    if (change_begin_inode(change, posix->store, &key, error) == 0)
        return 0;
    return error->code == ERROR_NOT_FOUND ? vnode_stale(error) : -1;
}

/* The kernel has found no such name, so it came some other way. After ESTALE the kernel looks
 * again. */
int name_require_free(struct store *store, const char *path, struct error *error)
{
    return index_find(store->index, path, NULL) == NO_INODE
               ? 0
               : error_posix(error, ERROR_EXISTS, ESTALE, "%s has just been made", path);
}

static int refuse_missing(const char *path, struct error *error)
{
    return error_posix(error, ERROR_NOT_FOUND, ENOENT, "there is nothing at %s", path);
}

/* The node that has the name, or zero. */
static vnode_id node_at(struct posix *posix, struct name name)
{
    struct inode inode;

    return index_find_child(posix->store->index, vnode_key(name.folder).id, name.text, &inode) ==
                   NO_INODE
               ? 0
               : vnode_of(&inode);
}

/*
 * A call that takes a name from a node has that in its memo. True if the last daemon has taken it
 * already. This then does what comes after.
 */
static bool was_taken(struct posix *posix, struct name name, const struct caller *caller)
{
    struct change change;
    struct error ignored; /* the folder has gone too */

    if (!*caller->memo || node_at(posix, name) == *caller->memo)
        return false;
    if (name_begin_change(posix, name, &change, &ignored) == 0) {
        tree_keep_parent(posix->store, change.path);
        change_end(&change);
    }
    return true;
}

static int link_held(struct change *change, uint32_t folder, const char *path,
                     const struct caller *caller, struct error *error)
{
    if (name_require_free(change->store, path, error) < 0 ||
        path_require_unlocked(change->store, path, REACH_BINDING, error) < 0)
        return -1;
    *caller->memo = true;
    return name_link(change, folder, path, ORIGIN_MOUNT, error);
}

/* Returns 1 if a rename has come between, 0 for success, or -1. */
static int link_paths(struct posix *posix, vnode_id node, const char *known, struct name name,
                      const char *path, const struct caller *caller, struct error *error)
{
    struct path_lock lock;
    struct change change;
    int result = -1;

    if (store_lock(posix->store, &lock, known, path, error) < 0)
        return -1;
    if (change_begin_within(&change, posix->store, known, error) == 0) {
        bool is_same = change.held.exists && vnode_of(&change.held.inode) == node &&
                       still_leads_to(posix, path, name);

        result = is_same ? link_held(&change, vnode_key(name.folder).id, path, caller, error) : 1;
        vnode_mark_unsynced(posix, node);
        change_end(&change);
    }
    locks_release(&posix->store->locks, &lock);
    return result;
}

int posix_link(struct posix *posix, vnode_id node, struct name name, const struct caller *caller,
               struct entry *entry, struct error *error)
{
    struct buffer known = {0}, path = {0};
    struct inode inode;
    int result = *caller->memo && node_at(posix, name) == node ? 0 : 1;

    while (result > 0)
        result = vnode_get(posix, node, &inode, &known, error) < 0 ||
                         name_path(posix, name, &path, error) < 0
                     ? -1
                     : link_paths(posix, node, known.data, name, path.data, caller, error);
    buffer_free(&known);
    buffer_free(&path);
    return result < 0 || vnode_enter(posix, node, entry) ? result : vnode_stale(error);
}

/* Hold no lock. Unless the caller gives up, a file that cannot be kept is no reason to refuse. */
static int prepare_to_lose(struct posix *posix, struct name name, const struct caller *caller,
                           struct error *error)
{
    struct inode inode;

    if (index_find_child(posix->store->index, vnode_key(name.folder).id, name.text, &inode) ==
            NO_INODE ||
        !S_ISREG(inode.mode) || inode.links > 1)
        return 0;
    if (file_outlive_name(posix, vnode_of(&inode), caller, error) == 0)
        return 0;
    return error->number == EINTR ? -1 : store_require_running(posix->store, error);
}

int posix_unlink(struct posix *posix, struct name name, const struct caller *caller,
                 struct error *error)
{
    struct change change;

    if (was_taken(posix, name, caller))
        return 0;
    if (prepare_to_lose(posix, name, caller, error) < 0 ||
        name_begin_change(posix, name, &change, error) < 0)
        return -1;
    *caller->memo = node_at(posix, name);

    int result = change.held.exists ? name_unlink(&change, ORIGIN_MOUNT, error)
                                    : refuse_missing(change.path, error);

    if (result == 0)
        tree_keep_parent(posix->store, change.path);
    change_end(&change);
    return result;
}

static int remove_held_folder(struct change *change, struct error *error)
{
    struct store *store = change->store;
    uint32_t folder = index_find_folder(store->index, change->path, NULL);

    if (folder == NO_INODE)
        return refuse_missing(change->path, error);
    if (!index_is_empty(store->index, folder))
        return error_posix(error, ERROR_EXISTS, ENOTEMPTY, "%s is not empty", change->path);
    if (folders_remove(store, change->path, ORIGIN_MOUNT, error) < 0)
        return -1;
    tree_keep_parent(store, change->path);
    return 0;
}

int posix_remove_folder(struct posix *posix, struct name name, const struct caller *caller,
                        struct error *error)
{
    struct change change;

    if (was_taken(posix, name, caller))
        return 0;
    if (name_begin_change(posix, name, &change, error) < 0)
        return -1;
    *caller->memo = node_at(posix, name);

    int result =
        notices_require_sent(posix, name, error) < 0 ? -1 : remove_held_folder(&change, error);

    change_end(&change);
    return result;
}

struct renaming {
    struct posix *posix;
    const struct caller *caller;
    struct name from, to;
    struct buffer from_path, to_path;
    struct error stale; /* set if the kernel means other inodes than have the names now */
};

static bool paths_hold(const struct renaming *renaming)
{
    return still_leads_to(renaming->posix, renaming->from_path.data, renaming->from) &&
           still_leads_to(renaming->posix, renaming->to_path.data, renaming->to);
}

static bool may_rename(void *context, const struct inode *unused_subject)
{
    struct renaming *renaming = context;

    (void)unused_subject;
    *renaming->caller->memo = node_at(renaming->posix, renaming->from);
    return notices_require_sent(renaming->posix, renaming->from, &renaming->stale) == 0 &&
           notices_require_sent(renaming->posix, renaming->to, &renaming->stale) == 0 &&
           paths_hold(renaming);
}

static void note_renamed(struct posix *posix, struct name name)
{
    struct inode inode;

    if (index_find_child(posix->store->index, vnode_key(name.folder).id, name.text, &inode) ==
        NO_INODE)
        return;
    if (S_ISDIR(inode.mode))
        posix->folder_renames++;
    else
        vnode_mark_unsynced(posix, vnode_of(&inode));
}

static int rename_once(struct renaming *renaming, unsigned flags, struct error *error)
{
    struct guard guard = {.holds = may_rename, .context = renaming};
    struct transfer transfer = {renaming->from_path.data,
                                renaming->to_path.data,
                                &guard,
                                .overwrite = !(flags & RENAME_NOREPLACE),
                                .posix = true,
                                .exchange = flags & RENAME_EXCHANGE};

    return tree_rename(renaming->posix->store, &transfer, error);
}

/* An HTTP client is told to try again while an object is copied to its new key. A program waits. */
static int await_settling(const struct caller *caller, double began, struct error *error)
{
    if (error->code != ERROR_BUSY || clock_steady() - began > SETTLING_SECONDS ||
        caller_require_waiting(caller, began, error) < 0)
        return -1;
    clock_sleep(SETTLING_POLL_SECONDS);
    return 1;
}

int posix_rename(struct posix *posix, struct name from, struct name to, unsigned flags,
                 const struct caller *caller, struct error *error)
{
    struct renaming renaming = {posix, caller, from, .to = to};
    int result = 1;

    if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE))
        return error_posix(error, ERROR_INVALID, EINVAL, "such a rename is not supported");
    if (from.folder == to.folder && strcmp(from.text, to.text) == 0)
        return 0; /* it was replaced between the kernel's two look-ups */
    if (was_taken(posix, from, caller))
        return 0;
    if (!flags && prepare_to_lose(posix, to, caller, error) < 0)
        return -1;
    for (double began = clock_steady(); result > 0;) {
        if (name_path(posix, from, &renaming.from_path, error) < 0 ||
            name_path(posix, to, &renaming.to_path, error) < 0)
            result = -1;
        else if ((result = rename_once(&renaming, flags, error)) < 0 && renaming.stale.number)
            *error = renaming.stale;
        else if (result < 0)
            result = paths_hold(&renaming) ? await_settling(caller, began, error) : 1;
    }
    if (result == 0) {
        note_renamed(posix, to);
        note_renamed(posix, from);
    }
    buffer_free(&renaming.from_path);
    buffer_free(&renaming.to_path);
    return result;
}
