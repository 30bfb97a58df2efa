/* The inodes that the kernel refers to, and what it is told of them. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/posix/posix_state.h"

#define FIRST_BUCKETS 1024
#define FOLDER_BYTES 4096
#define PREFERRED_IO_BYTES (128 << 10)

vnode_id vnode_of(const struct inode *inode)
{
    return inode->id == ROOT_INODE ? ROOT_VNODE
                                   : (vnode_id)inode->incarnation << 32 | (inode->id + 1);
}

struct inode vnode_key(vnode_id node)
{
    return (struct inode){.id = (uint32_t)node - 1, .incarnation = (uint32_t)(node >> 32)};
}

void vnode_expect_asking(struct posix *posix, vnode_id id, bool expects)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);

    if (node)
        node->will_be_asked = expects;
    mutex_unlock(&posix->table);
}

int vnode_stale(struct error *error)
{
    return error_posix(error, ERROR_NOT_FOUND, ESTALE, "it has been removed or replaced");
}

int vnode_get(struct posix *posix, vnode_id node, struct inode *inode, struct buffer *path,
              struct error *error)
{
    if (index_get(posix->store->index, vnode_key(node).id, inode, path) && vnode_of(inode) == node)
        return 0;
    return vnode_stale(error);
}

static struct vnode **bucket_of(struct posix *posix, uint32_t id)
{
    return &posix->buckets[id & (posix->bucket_count - 1)];
}

struct vnode *vnode_next_of(struct posix *posix, uint32_t id, struct vnode *after)
{
    struct vnode *node = after ? after->next : *bucket_of(posix, id);

    while (node && vnode_key(node->id).id != id)
        node = node->next;
    return node;
}

bool vnode_is_known(struct posix *posix, uint32_t id)
{
    const struct vnode *node = vnode_next_of(posix, id, NULL);

    return node && node->mode; /* the root has a node before that */
}

struct vnode *vnode_find(struct posix *posix, vnode_id id)
{
    struct vnode *node = *bucket_of(posix, vnode_key(id).id);

    while (node && node->id != id)
        node = node->next;
    return node;
}

static void insert(struct posix *posix, struct vnode *node)
{
    struct vnode **bucket = bucket_of(posix, vnode_key(node->id).id);

    node->next = *bucket;
    *bucket = node;
}

static void grow_table(struct posix *posix)
{
    struct vnode **old = posix->buckets;
    size_t old_count = posix->bucket_count;

    posix->bucket_count = MAX_OF(old_count * 2, (size_t)FIRST_BUCKETS);
    posix->buckets = xcalloc(posix->bucket_count, sizeof(struct vnode *));
    for (size_t i = 0; i < old_count; i++) {
        for (struct vnode *node = old[i], *next; node; node = next) {
            next = node->next;
            insert(posix, node);
        }
    }
    free(old);
}

static void count_in(struct posix *posix, struct vnode *node)
{
    if (++posix->node_count > posix->bucket_count)
        grow_table(posix);
    insert(posix, node);
}

static struct vnode *add_node(struct posix *posix, vnode_id id)
{
    struct vnode *node = slab_take(posix->vnodes);

    node->id = id;
    count_in(posix, node);
    return node;
}

void vnode_release(struct posix *posix, struct vnode *node, uint64_t references)
{
    node->references -= MIN_OF(references, node->references);
    if (node->references || node->file || node->id == ROOT_VNODE)
        return;

    struct vnode **link = bucket_of(posix, vnode_key(node->id).id);

    while (*link != node)
        link = &(*link)->next;
    *link = node->next;
    posix->node_count--;
    slab_give_back(posix->vnodes, node);
}

void vnodes_init(struct posix *posix)
{
    mutex_init(&posix->table, LOCK_VNODES);
    grow_table(posix);
    EACH_RECORD (struct vnode, node, posix->vnodes) {
        node->file = NULL;
        node->is_inherited = true;
        count_in(posix, node);
    }
    if (!vnode_find(posix, ROOT_VNODE))
        add_node(posix, ROOT_VNODE);
}

void vnodes_free(struct posix *posix)
{
    assert(!posix->files);
    free(posix->buckets);
    mutex_destroy(&posix->table);
}

void posix_forget(struct posix *posix, vnode_id id, uint64_t references)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);

    if (node)
        vnode_release(posix, node, references);
    mutex_unlock(&posix->table);
}

bool vnode_differs(const struct vnode *node, const struct inode *inode)
{
    return node->size != inode->version.size || node->mtime != inode->mtime ||
           node->ctime != inode->ctime || node->atime != inode->atime ||
           node->mode != inode->mode || node->uid != inode->uid || node->gid != inode->gid;
}

static void remember(struct vnode *node, const struct inode *inode)
{
    node->will_be_asked = false;
    node->size = inode->version.size;
    node->mtime = inode->mtime;
    node->ctime = inode->ctime;
    node->atime = inode->atime;
    node->mode = inode->mode;
    node->uid = inode->uid;
    node->gid = inode->gid;
}

static struct inode nameless_inode(const struct vnode *node)
{
    struct inode inode = vnode_key(node->id);

    inode.version.size = node->size;
    inode.mtime = node->mtime;
    inode.ctime = node->ctime;
    inode.atime = node->atime;
    inode.mode = node->mode;
    inode.uid = node->uid;
    inode.gid = node->gid;
    inode.owned = true;
    return inode;
}

void inode_take_writes(struct inode *inode, const struct stored *stored)
{
    if (stored->mtime != inode->mtime || stored->version.size != inode->version.size)
        inode->ctime = MAX_OF(inode->ctime, stored->ctime);
    inode->mtime = stored->mtime;
    inode->version = stored->version;
    inode->footprint = stored->version.size - stored->holes;
}

static void fill_status(const struct inode *inode, struct stat *status)
{
    bool is_folder = S_ISDIR(inode->mode);
    uint64_t bytes = S_ISREG(inode->mode) ? inode->footprint : is_folder ? FOLDER_BYTES : 0;

    *status = (struct stat){
        .st_ino = (ino_t)inode->id + 1,
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->owned ? inode->uid : geteuid(),
        .st_gid = inode->owned ? inode->gid : getegid(),
        .st_rdev = S_ISCHR(inode->mode) || S_ISBLK(inode->mode) ? inode->device : 0,
        .st_size = is_folder ? FOLDER_BYTES : (off_t)inode->version.size,
        .st_blksize = PREFERRED_IO_BYTES,
        .st_blocks = (blkcnt_t)((bytes + S_BLKSIZE - 1) / S_BLKSIZE),
        .st_atim = clock_from_nanos(inode->atime),
        .st_mtim = clock_from_nanos(inode->mtime),
        .st_ctim = clock_from_nanos(inode->ctime),
    };
}

/*
 * The record is read and remembered in one step, so that a commit either comes before it, or finds
 * the node and sends a notice. Sets *is_open.
 */
static bool read_record(struct posix *posix, vnode_id id, unsigned references, struct inode *inode,
                        bool *is_open)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);
    bool named =
        index_get(posix->store->index, vnode_key(id).id, inode, NULL) && vnode_of(inode) == id;
    bool known = named || (node && !references);

    if (named && !node && references)
        node = add_node(posix, id);
    if (named && node) {
        node->references += references;
        node->is_inherited &= !references;
        remember(node, inode);
    } else if (known && node) {
        *inode = nameless_inode(node);
    }
    *is_open = node && node->file;
    mutex_unlock(&posix->table);
    return known;
}

/*
 * The disk knows more than the record of a file that is being written, or has no name. True if it
 * may change behind the kernel's back.
 */
static bool add_writes(struct open_file *file, struct inode *inode)
{
    struct stored stored;
    struct error ignored;
    bool is_open;

    rwlock_read(&file->descriptors);
    read_record(file->posix, file->node, 0, inode, &is_open);

    bool changing = file->writing && file->mappable;
    struct tier *disk = file_descriptor(file) >= 0 ? file->volume->storage : NULL;

    if ((file->writing || !inode->links) && disk &&
        disk->disk->look_at(disk, file_descriptor(file), &stored, &ignored) == 0)
        inode_take_writes(inode, &stored);
    rwlock_unlock(&file->descriptors);
    return changing;
}

static bool describe(struct posix *posix, vnode_id node, unsigned references, struct entry *entry)
{
    struct inode inode;
    bool is_open;

    if (!read_record(posix, node, references, &inode, &is_open))
        return false;

    struct open_file *file = is_open ? file_get(posix, node, false) : NULL;

    entry->node = node;
    entry->changing = file && add_writes(file, &inode);
    if (file)
        file_put(file);
    else if (is_open) /* it has been closed and recorded meanwhile */
        read_record(posix, node, 0, &inode, &is_open);
    fill_status(&inode, &entry->status);
    entry->btime = inode.btime;
    return true;
}

bool vnode_enter(struct posix *posix, vnode_id node, struct entry *entry)
{
    return describe(posix, node, 1, entry);
}

int posix_stat(struct posix *posix, vnode_id node, struct entry *entry, struct error *error)
{
    return describe(posix, node, 0, entry) ? 0 : vnode_stale(error);
}

/* The kernel has forgotten the node, and an NFS client has come back with its handle. */
static int look_up_dots(struct posix *posix, vnode_id node, const char *name, struct entry *entry,
                        struct error *error)
{
    struct index *index = posix->store->index;
    struct inode inode;

    if (vnode_get(posix, node, &inode, NULL, error) < 0)
        return -1;
    if (name[1] && !index_get(index, index_parent(index, inode.id), &inode, NULL))
        return vnode_stale(error);
    return vnode_enter(posix, vnode_of(&inode), entry) ? 1 : vnode_stale(error);
}

int posix_look_up(struct posix *posix, vnode_id folder, const char *name, struct entry *entry,
                  struct error *error)
{
    struct inode inode;

    if (path_is_dots(name))
        return look_up_dots(posix, folder, name, entry, error);
    if (strlen(name) > PATH_MAX_NAME)
        return error_posix(error, ERROR_INVALID, ENAMETOOLONG, "the name is too long");
    if (vnode_get(posix, folder, &inode, NULL, error) < 0)
        return -1;
    while (index_find_child(posix->store->index, vnode_key(folder).id, name, &inode) != NO_INODE) {
        if (vnode_enter(posix, vnode_of(&inode), entry))
            return 1;
    }
    return 0;
}
