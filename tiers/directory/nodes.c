/* Looking at, making and altering files, folders, symlinks and special files in place. */
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/step.h"
#include "tiers/directory/directory.h"

static int find(struct directory *directory, const char *path, int flags, struct stored *stored,
                struct error *error)
{
    SCOPED int fd = directory_resolve(directory, *path ? path : ".", flags);
    struct stat status;
    int64_t btime;

    if (fd < 0 || stat_with_btime(fd, "", &status, &btime) < 0)
        return directory_fail(directory, flags == O_PATH ? "find" : "open", path, error);
    *stored = directory_stored_named(directory, &status);
    stored->btime = btime;
    file_system_check_holes(directory, fd, NULL, stored);
    return fd_take(&fd);
}

int directory_look(struct tier *tier, const char *path, struct stored *stored, struct error *error)
{
    SCOPED int fd = find(directory_of(tier), path, O_PATH, stored, error);

    return fd < 0 ? -1 : 0;
}

int directory_describe(struct tier *tier, const char *path, struct stored *stored,
                       struct attributes *attributes, struct buffer *target, struct error *error)
{
    SCOPED int fd = find(directory_of(tier), path, O_PATH, stored, error);
    char text[PATH_MAX];

    if (fd < 0)
        return -1;
    if (attributes_read(fd, attributes, error) < 0)
        return error_wrap(error, "%s on tier %s", path, tier->name);
    if (!target || !S_ISLNK(stored->mode))
        return 0;
    ssize_t length = readlinkat(fd, "", text, sizeof(text));

    if (length < 0)
        return directory_fail(directory_of(tier), "read the symlink", path, error);
    buffer_add(target, text, (size_t)length);
    return 0;
}

/* Without O_NONBLOCK a FIFO in the file's place would hold the thread, so it is looked at first. */
int directory_open_file(struct tier *tier, const char *path, int flags, struct stored *stored,
                        struct error *error)
{
    struct directory *directory = directory_of(tier);
    bool at_once = flags & O_NONBLOCK;
    SCOPED int found = find(directory, path, at_once ? flags | O_NOCTTY : O_PATH, stored, error);

    if (found < 0)
        return -1;
    if (!S_ISREG(stored->mode))
        return error_set(error, ERROR_NOT_FOUND, "%s on tier %s is no longer a regular file", path,
                         tier->name);
    int fd = at_once ? fd_take(&found)
                     : open(proc_link_of(found).text, (flags & ~O_NOFOLLOW) | O_CLOEXEC);

    directory_note_activity(directory);
    return fd < 0 ? directory_fail(directory, "open", path, error) : fd;
}

bool directory_sees_writers(struct tier *tier)
{
    return directory_of(tier)->leases_work && !tier->hides_writers;
}

/* The kernel or the keeper may share `held`. A lease on that would outlive a daemon that dies. */
bool directory_has_writer(struct tier *tier, int held)
{
    SCOPED int own = open(proc_link_of(held).text, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    int fd = own >= 0 ? own : held;
    struct error refusal;
    int leased = lease_take(directory_of(tier), fd, &refusal);

    step_reached("close.leased");
    if (leased > 0)
        fcntl(fd, F_SETLEASE, F_UNLCK);
    return leased < 0;
}

/* Returns a descriptor of what it made. Only its owner can use that, if it is to get a mode. */
static int create(int folder, const char *name, const struct node_plan *node)
{
    mode_t mode = node->plan.path_attrs->file.known ? S_IRWXU : ACCESSPERMS;

    if (node->type == S_IFREG)
        return openat(folder, name, O_RDONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode & DEFFILEMODE);
    if (node->type == S_IFDIR)
        return mkdirat(folder, name, mode) < 0 ? -1 : open_folder(folder, name);
    if ((node->type == S_IFLNK
             ? symlinkat(node->target, folder, name)
             : mknodat(folder, name, node->type | (mode & DEFFILEMODE), node->device)) < 0)
        return -1;
    return openat(folder, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
}

static struct timespec time_or_omit(bool given, int64_t nanos)
{
    return given ? clock_from_nanos(nanos) : (struct timespec){.tv_nsec = UTIME_OMIT};
}

/* `fd` may have been opened with O_PATH. */
static int apply(int fd, uint32_t type, const struct alteration *change)
{
    struct timespec times[] = {time_or_omit(change->has_atime, change->atime),
                               time_or_omit(change->has_mtime, change->mtime)};
    const struct xattr *xattr = &change->xattr;
    struct proc_link link = proc_link_of(fd);

    if ((change->has_uid || change->has_gid) &&
        fchownat(fd, "", change->has_uid ? change->uid : (uid_t)-1,
                 change->has_gid ? change->gid : (gid_t)-1, AT_EMPTY_PATH) < 0)
        return -1;
    if (change->has_mode && !S_ISLNK(type) && chmod(link.text, change->mode & ALLPERMS) < 0)
        return -1;
    if (xattr->name &&
        (xattr->value ? setxattr(link.text, xattr->name, xattr->value, xattr->length, 0) < 0
                      : removexattr(link.text, xattr->name) < 0 && errno != ENODATA))
        return -1;
    return change->has_atime || change->has_mtime ? utimensat(AT_FDCWD, link.text, times, 0) : 0;
}

static int dress_special(int fd, const struct node_plan *node, struct error *error)
{
    const struct attributes *attributes = &node->plan.path_attrs->file;
    struct alteration owner = {
        .has_uid = true, .has_gid = true, .uid = attributes->uid, .gid = attributes->gid};
    struct alteration rest = {.has_mode = attributes->known,
                              .mode = attributes->mode,
                              .has_mtime = true,
                              .mtime = attributes->mtime};
    struct cursor xattrs = cursor_over(&attributes->xattrs);

    if (attributes->known && apply(fd, node->type, &owner) < 0 &&
        (node->plan.faithful || errno != EPERM))
        return error_errno(error, "cannot set its owner");
    if (attributes->known && !S_ISLNK(node->type) &&
        apply(fd, node->type, &(struct alteration){.xattr.name = ACCESS_ACL}) < 0 &&
        errno != ENOTSUP)
        return error_errno(error, "cannot drop an inherited ACL");
    for (struct alteration one = {0}; xattrs_next(&xattrs, &one.xattr);) {
        if (apply(fd, node->type, &one) < 0 && errno != EPERM && errno != ENOTSUP)
            return error_errno(error, "cannot set its attribute %s", one.xattr.name);
    }
    return apply(fd, node->type, &rest) < 0 ? error_errno(error, "cannot set its mode and time")
                                            : 0;
}

/* Most new files lack only their mode, and programs make many. */
static int dress_new(struct directory *directory, int fd, struct attributes attributes,
                     struct error *error)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return error_errno(error, "cannot read its owner and mode");
    attributes.mtime = clock_to_nanos(status.st_mtim);
    if (attributes.known && status.st_uid == attributes.uid && status.st_gid == attributes.gid &&
        !attributes.xattrs.length && flistxattr(fd, NULL, 0) == 0 &&
        fchmod(fd, attributes.mode) == 0)
        return 0;
    return attributes_apply_on(directory, fd, &attributes, 0, error);
}

static int dress(struct directory *directory, int folder, int fd, const struct node_plan *node,
                 unsigned flags, struct error *error)
{
    const struct stage_plan *plan = &node->plan;
    bool special = node->type != S_IFREG && node->type != S_IFDIR;

    if ((special        ? dress_special(fd, node, error)
         : node->is_new ? dress_new(directory, fd, plan->path_attrs->file, error)
                        : attributes_apply_on(directory, fd, &plan->path_attrs->file,
                                              apply_flags_of(plan), error)) < 0)
        return error_wrap(error, "%s on tier %s", plan->path, directory->tier.name);
    if ((flags & NAME_DURABLE) &&
        ((!special && fsync(fd) < 0) || directory_sync(directory, folder) < 0))
        return directory_fail(directory, "sync", plan->path, error);
    return 0;
}

int directory_make(struct tier *tier, const struct node_plan *node, unsigned flags,
                   struct stored *stored, int *opened, struct error *error)
{
    struct directory *directory = directory_of(tier);
    const char *path = node->plan.path, *name = path_name(path);
    struct stat before;

    mutex_lock(&directory->naming);
    SCOPED int folder = directory_make_parents(directory, &node->plan, error);
    bool keeps_time = folder >= 0 && node->keeps_folder_time && fstat(folder, &before) == 0;
    SCOPED int fd = folder < 0 ? -1 : create(folder, name, node);

    /* Folders whose files have all been deleted or moved away give way. */
    if (fd < 0 && folder >= 0 && errno == EEXIST) {
        if (remove_empty_tree(folder, name) == 0)
            fd = create(folder, name, node);
        else
            errno = EEXIST;
    }
    if (fd < 0 && folder >= 0)
        directory_fail(directory, "create", path, error);
    if (fd >= 0 && keeps_time)
        restore_mtime(folder, &before);
    mutex_unlock(&directory->naming);
    if (fd < 0)
        return -1;
    if (dress(directory, folder, fd, node, flags, error) < 0 ||
        directory_look_at(tier, fd, stored, error) < 0) {
        unlinkat(folder, name, node->type == S_IFDIR ? AT_REMOVEDIR : 0); /* or a scan adopts it */
        return -1;
    }
    directory_note_own(directory, folder, name);
    if (opened && node->type == S_IFREG)
        *opened = fd_take(&fd);
    return 0;
}

int directory_alter(struct tier *tier, const char *path, const struct alteration *alteration,
                    struct stored *before, struct error *error)
{
    struct directory *directory = directory_of(tier);
    SCOPED int fd = find(directory, path, O_PATH, before, error);

    if (fd < 0)
        return -1;
    if (apply(fd, before->mode, alteration) == 0) {
        directory_note_own(directory, fd, "");
        return 0;
    }

    int number = errno;

    if (alteration->xattr.value && xattr_is_too_large(fd, number))
        return error_posix(error, ERROR_REFUSED, E2BIG,
                           "tier %s cannot hold attributes of that size on %s", tier->name, path);
    errno = number;
    return directory_fail(directory, "change the attributes of", path, error);
}

int directory_sync_folder(struct tier *tier, const char *path, struct error *error)
{
    struct directory *directory = directory_of(tier);
    SCOPED int folder = directory_resolve(directory, *path ? path : ".", O_RDONLY | O_DIRECTORY);

    if (folder < 0 || directory_sync(directory, folder) < 0)
        return directory_fail(directory, "sync the folder", path, error);
    return 0;
}
