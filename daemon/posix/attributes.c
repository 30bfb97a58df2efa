/* Changing owners, modes, times and sizes, and reading a symlink. */
#include <errno.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/copies/folders.h"
#include "daemon/posix/posix_state.h"

int vnode_describe(struct posix *posix, vnode_id node, struct inode *inode, struct error *error)
{
    struct change change;

    if (inode->described || S_ISDIR(inode->mode))
        return 0;
    if (vnode_begin_change(posix, node, &change, error) < 0)
        return -1;

    int result = change.held.inode.described ? 0 : change_describe(&change, NULL, error);

    *inode = change.held.inode;
    change_end(&change);
    return result;
}

static int alter_file(struct posix *posix, struct change *change,
                      const struct alteration *alteration, struct error *error)
{
    if (!alteration->has_mtime)
        return change_alter(change, alteration, ORIGIN_MOUNT, error);

    struct new_time *time = slab_take(posix->new_times);

    time->mtime = alteration->mtime;
    slab_fence();
    time->node = vnode_of(&change->held.inode);

    int result = change_alter(change, alteration, ORIGIN_MOUNT, error);

    slab_give_back(posix->new_times, time);
    return result;
}

static int alter_locked(struct posix *posix, const char *path, const struct inode *inode,
                        const struct alteration *alteration, struct error *error)
{
    struct store *store = posix->store;
    struct change change;

    if (S_ISDIR(inode->mode))
        return folders_alter(store, path, alteration, ORIGIN_MOUNT, error);
    if (change_begin_within(&change, store, path, error) < 0)
        return -1;

    int result = alter_file(posix, &change, alteration, error);

    change_end(&change);
    return result;
}

int vnode_alter(struct posix *posix, vnode_id node, struct alteration alteration,
                alteration_judge *judge, void *context, struct error *error)
{
    struct store *store = posix->store;
    struct inode inode;
    struct buffer path = {0};
    struct path_lock lock = {0};

    if (vnode_get(posix, node, &inode, NULL, error) < 0 ||
        vnode_describe(posix, node, &inode, error) < 0)
        return -1;

    int result = store_lock_inode(store, &lock, &inode, &path, error);

    if (result < 0 && error->code == ERROR_NOT_FOUND)
        vnode_stale(error);
    if (result == 0)
        result = path_require_unlocked(store, buffer_text(&path), REACH_ITSELF, error) < 0 ||
                         judge(context, &inode, &alteration, error) < 0
                     ? -1
                     : alter_locked(posix, buffer_text(&path), &inode, &alteration, error);
    vnode_mark_unsynced(posix, node);
    locks_release(&store->locks, &lock);
    buffer_free(&path);
    return result;
}

struct judging {
    const struct attribute_change *change;
    const struct caller *caller;
};

/* Without execution by the group, the set-group-id bit is no privilege of the group's members. */
static int drop_privileges(void *context, const struct inode *inode, struct alteration *alteration,
                           struct error *unused_error)
{
    const struct judging *judging = context;
    const struct caller *caller = judging->caller;

    (void)unused_error;
    if (!judging->change->drops_privileges || alteration->has_mode || S_ISDIR(inode->mode) ||
        !(inode->mode & (S_ISUID | S_ISGID)))
        return 0;

    bool keeps_group = !(inode->mode & S_IXGRP) &&
                       (caller->maker.uid == 0 || caller->is_in_group(caller->context, inode->gid));

    alteration->has_mode = true;
    alteration->mode = inode->mode & ALLPERMS & ~(uint32_t)(S_ISUID | (keeps_group ? 0 : S_ISGID));
    return 0;
}

/* Only the node and its descriptor are left of it. */
static int alter_nameless(struct posix *posix, vnode_id id, const struct alteration *to,
                          struct error *error)
{
    struct open_file *file = to->has_mtime ? file_get(posix, id, false) : NULL;
    int result = 0;

    if (file) {
        rwlock_read(&file->descriptors);
        if (file_descriptor(file) >= 0 &&
            futimens(file_descriptor(file),
                     (struct timespec[]){{.tv_nsec = UTIME_OMIT}, clock_from_nanos(to->mtime)}) < 0)
            result = error_errno(error, "cannot set the time of an open file");
        rwlock_unlock(&file->descriptors);
        file_put(file);
    }
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);

    if (node) {
        node->uid = to->has_uid ? to->uid : node->uid;
        node->gid = to->has_gid ? to->gid : node->gid;
        node->mode = to->has_mode ? (node->mode & S_IFMT) | to->mode : node->mode;
        node->mtime = to->has_mtime ? to->mtime : node->mtime;
        node->atime = to->has_atime ? to->atime : node->atime;
        node->ctime = clock_wall_nanos();
    }
    mutex_unlock(&posix->table);
    return result;
}

static bool is_open(struct posix *posix, vnode_id node)
{
    struct open_file *file = file_get(posix, node, false);

    if (file)
        file_put(file);
    return file != NULL;
}

static int truncate_node(struct posix *posix, vnode_id node, uint64_t size,
                         const struct caller *caller, struct error *error)
{
    struct open_file *file = file_get(posix, node, true);
    struct buffer path = {0};
    struct inode inode;

    if (!file)
        return vnode_stale(error);

    bool has_name = vnode_get(posix, node, &inode, &path, error) == 0;
    int result =
        has_name && (path_require_unlocked(posix->store, path.data, REACH_ITSELF, error) < 0 ||
                     (size && inode_require_sound(&inode, path.data, error) < 0) ||
                     vnode_keep_unseen_edit(posix, node, error) < 0)
            ? -1
            : file_truncate(file, size, caller, error);

    buffer_free(&path);
    file_put(file);
    return result;
}

static int alter_node(struct posix *posix, const struct entry *entry, struct judging *judging,
                      struct error *error)
{
    struct alteration to = judging->change->alteration;
    struct inode nameless = {.mode = entry->status.st_mode, .gid = entry->status.st_gid};

    if (vnode_alter(posix, entry->node, to, drop_privileges, judging, error) == 0)
        return 0;
    if (error->number != ESTALE || !is_open(posix, entry->node) ||
        drop_privileges(judging, &nameless, &to, error) < 0)
        return -1;
    return alter_nameless(posix, entry->node, &to, error);
}

/* The reply to an open that truncates has no attributes, and the kernel would keep the old mode. */
static void drop_cached_mode(struct posix *posix, vnode_id node)
{
    step_reached("alter.cleared");

    int result = posix->kernel.drop_inode(posix->kernel.context, node, false);

    if (result < 0)
        log_debug("cannot drop a cached mode: %s", strerror(-result));
}

static bool has_privileges_to_drop(const struct entry *entry, struct judging *judging)
{
    struct inode inode = {.mode = entry->status.st_mode, .gid = entry->status.st_gid};
    struct alteration to = {0};

    drop_privileges(judging, &inode, &to, NULL);
    return to.has_mode && to.mode != (inode.mode & ALLPERMS);
}

int posix_change(struct posix *posix, vnode_id node, const struct attribute_change *change,
                 const struct caller *caller, struct entry *entry, struct error *error)
{
    const struct alteration *to = &change->alteration;
    struct judging judging = {change, caller};
    bool alters = to->has_uid || to->has_gid || to->has_mode || to->has_mtime || to->has_atime;

    if (posix_stat(posix, node, entry, error) < 0)
        return -1;

    /* The memo says that the last daemon may have cleared the bits, and not told the kernel. */
    bool drops = *caller->memo || has_privileges_to_drop(entry, &judging);

    *caller->memo = drops;
    if (change->has_size && truncate_node(posix, node, change->size, caller, error) < 0)
        return -1;
    if ((alters || drops) && alter_node(posix, entry, &judging, error) < 0)
        return -1;
    if (drops)
        drop_cached_mode(posix, node);
    return posix_stat(posix, node, entry, error) < 0 ? -1 : drops;
}

int posix_read_link(struct posix *posix, vnode_id node, struct buffer *target, struct error *error)
{
    struct inode inode;

    if (vnode_get(posix, node, &inode, NULL, error) < 0 ||
        vnode_describe(posix, node, &inode, error) < 0)
        return -1;
    return catalog_load_description(posix->store->catalog, inode.id, NULL, target, error);
}
