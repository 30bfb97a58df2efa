/* Reading a file's or folder's attributes, and giving them to another. */
#include <errno.h>
#include <fnmatch.h>
#include <linux/limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/directory/directory.h"

#define COARSEST_MTIME_SECONDS 2
/* With this many free blocks, it is not for lack of one that an attribute is refused. */
#define SOME_BLOCKS 64

/* These say where or how one file system stores that very inode. On another they would mislead. */
#define NEVER_COPIED                                                                          \
    "security.evm trusted.SGI_* trusted.gfid* trusted.glusterfs.* trusted.afr.* trusted.lov " \
    "trusted.lma trusted.lmv trusted.link trusted.som lustre.* ceph.* user.mergerfs.* "       \
    "bcachefs_effective.*"
/* These mean something only to one kind of file system, or to its security module. */
#define COPIED_IF_POSSIBLE                                                                      \
    "btrfs.* bcachefs.* xfs.* zfs.* gluster.* system.nfs4* system.richacl system.cifs_* "       \
    "system.smb3_* system.ntfs_* system.dos_* system.gpfs* security.selinux security.SMACK64* " \
    "security.apparmor security.ima"
/* New contents must not inherit the old ones' capabilities, label or signature. */
#define OF_THE_CONTENTS \
    "security.capability security.ima security.selinux security.SMACK64* security.apparmor"

/* By `fd`, or where there is one by `link`. */
static int read_xattrs(int fd, const char *link, char *names, char *value, struct buffer *out)
{
    ssize_t total =
        link ? listxattr(link, names, XATTR_LIST_MAX) : flistxattr(fd, names, XATTR_LIST_MAX);

    for (const char *name = names; total > 0 && name < names + total; name += strlen(name) + 1) {
        ssize_t length = link ? getxattr(link, name, value, XATTR_SIZE_MAX)
                              : fgetxattr(fd, name, value, XATTR_SIZE_MAX);

        if (length < 0)
            return -1;
        buffer_add(out, name, strlen(name) + 1);
        buffer_add_u32(out, (uint32_t)length);
        buffer_add(out, value, (size_t)length);
    }
    return total < 0 ? -1 : 0;
}

int attributes_read(int fd, struct attributes *attributes, struct error *error)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return error_errno(error, "cannot read its owner and mode");
    attributes->known = true;
    attributes->uid = status.st_uid;
    attributes->gid = status.st_gid;
    attributes->mode = status.st_mode & ALLPERMS;
    attributes->mtime = clock_to_nanos(status.st_mtim);
    attributes->far_mtime = status.st_mtim;

    ssize_t listed = flistxattr(fd, NULL, 0);
    bool by_link = listed < 0 && errno == EBADF; /* it was opened with O_PATH */
    struct proc_link link = {""};

    if (by_link) {
        link = proc_link_of(fd);
        listed = listxattr(link.text, NULL, 0);
    }
    if (listed == 0 || (listed < 0 && errno == ENOTSUP))
        return 0;
    char *scratch = xmalloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
    int result = read_xattrs(fd, by_link ? link.text : NULL, scratch, scratch + XATTR_LIST_MAX,
                             &attributes->xattrs);

    if (result < 0)
        error_errno(error, "cannot read its extended attributes");
    free(scratch);
    return result;
}

static int describe_parents(int folder, const char *path, struct path_attrs *path_attrs,
                            struct error *error)
{
    const char *slash = strchr(path, '/');

    if (!slash)
        return 0;
    char *name = xstrndup(path, (size_t)(slash - path));
    SCOPED int next = open_folder(folder, name);
    if (next < 0)
        error_errno(error, "cannot open its folder %s", name);
    free(name);
    if (next < 0 ||
        attributes_read(next, &path_attrs->parents[path_attrs->parent_count++], error) < 0)
        return -1;
    return describe_parents(next, slash + 1, path_attrs, error);
}

int attributes_read_parents(int root, const char *path, struct path_attrs *path_attrs,
                            struct error *error)
{
    path_attrs->parents = xcalloc(path_depth(path), sizeof(*path_attrs->parents));
    return describe_parents(root, path, path_attrs, error);
}

/* `patterns` are globs, with commas or spaces between them. */
static bool is_among(const char *name, const char *patterns)
{
    bool found = false;

    for (const char *at = patterns; !found && *(at += strspn(at, ", \t"));) {
        char *pattern = xstrndup(at, strcspn(at, ", \t"));

        found = fnmatch(pattern, name, 0) == 0;
        at += strlen(pattern);
        free(pattern);
    }
    return found;
}

/* For a client's write, a lack of privilege or support is no failure. A failing disk still is. */
static bool excused(bool faithful)
{
    return !faithful && (errno == EPERM || errno == EACCES || errno == ENOTSUP || errno == EINVAL);
}

static int next_xattr(struct cursor *cursor, struct xattr *xattr, struct error *error)
{
    if (!xattrs_next(cursor, xattr))
        return error_set(error, ERROR_CORRUPT, "its extended attributes are cut short");
    return 0;
}

/* ext4 says ENOSPC of attributes that do not fit its one block, however empty the disk is. */
bool xattr_is_too_large(int fd, int number)
{
    struct statvfs system;

    return number == E2BIG || number == ERANGE ||
           (number == ENOSPC && fstatvfs(fd, &system) == 0 && system.f_bavail > SOME_BLOCKS);
}

static int write_xattr(int fd, const struct xattr *xattr, unsigned how, struct error *error)
{
    const char *name = xattr->name;
    bool faithful = how & APPLY_FAITHFULLY;

    if (is_among(name, NEVER_COPIED) || (!faithful && is_among(name, OF_THE_CONTENTS)) ||
        fsetxattr(fd, name, xattr->value, xattr->length, 0) == 0)
        return 0;

    int number = errno;

    if (excused(faithful && !is_among(name, COPIED_IF_POSSIBLE)))
        return 0;

    bool is_too_large = xattr_is_too_large(fd, number);

    if (is_too_large && (how & APPLY_WHAT_FITS))
        return 0;
    errno = is_too_large ? E2BIG : number;
    if (number == EPERM && is_among(name, "security.* trusted.*"))
        return error_errno(error,
                           "cannot keep its attribute %s (tierd needs %s; or name it in the tier's "
                           "leave_attributes)",
                           name,
                           strcmp(name, "security.capability") == 0
                               ? "CAP_SETFCAP"
                               : "CAP_SYS_ADMIN, which the drop-in samba.conf grants");
    error_errno(error,
                "cannot keep its attribute %s (the tier's leave_attributes can leave it "
                "behind)",
                name);
    if (is_too_large || number == EINVAL)
        error->code = ERROR_REFUSED;
    return -1;
}

/* Sets either the ACLs or the others. An ACL goes last, as it may take away our write access. */
static int write_xattrs(int fd, const struct buffer *xattrs, bool acls, unsigned how,
                        struct error *error)
{
    struct xattr xattr;

    for (struct cursor cursor = cursor_over(xattrs); cursor.left;) {
        if (next_xattr(&cursor, &xattr, error) < 0 ||
            (is_among(xattr.name, "system.*") == acls && write_xattr(fd, &xattr, how, error) < 0))
            return -1;
    }
    return 0;
}

static int drop_inherited_acl(int fd, const char *name, struct error *error)
{
    ssize_t length = fgetxattr(fd, name, NULL, 0);

    if (length < 0 ? errno != ENODATA && errno != ENOTSUP : fremovexattr(fd, name) < 0)
        return error_errno(error, "cannot drop an inherited ACL");
    return 0;
}

int attributes_apply_owner(int fd, const struct attributes *attributes, bool faithful,
                           struct error *error)
{
    if (attributes->known && fchown(fd, attributes->uid, attributes->gid) < 0 && !excused(faithful))
        return error_errno(error,
                           "cannot keep its owner %u:%u (tierd needs CAP_CHOWN and CAP_FOWNER for "
                           "other users' files)",
                           attributes->uid, attributes->gid);
    return 0;
}

static struct timespec mtime_of(const struct attributes *attributes)
{
    return clock_is_clamped(attributes->mtime) && attributes->far_mtime.tv_sec
               ? attributes->far_mtime
               : clock_from_nanos(attributes->mtime);
}

/* Some file systems accept a change and ignore it, and chmod() may drop set-gid in silence. */
static int verify(int fd, const struct attributes *attributes, struct error *error)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return error_errno(error, "cannot read back its attributes");
    if (attributes->known &&
        (status.st_uid != attributes->uid || status.st_gid != attributes->gid ||
         (status.st_mode & ALLPERMS) != attributes->mode))
        return error_set(error, ERROR_REFUSED, "cannot keep its owner %u:%u and mode %04o",
                         attributes->uid, attributes->gid, attributes->mode);
    /* A far date on a folder is not worth holding back every file in it. */
    if (clock_is_clamped(attributes->mtime) && S_ISDIR(status.st_mode))
        return 0;
    if (clock_is_clamped(attributes->mtime) && !attributes->far_mtime.tv_sec)
        return attributes_refuse_far_mtime(error);
    if (fabs((double)status.st_mtime - (double)mtime_of(attributes).tv_sec) >
        COARSEST_MTIME_SECONDS)
        return error_set(error, ERROR_REFUSED,
                         "the file system cannot hold its mtime; touch the file to let it move");
    return 0;
}

static int apply(int fd, const struct attributes *attributes, unsigned how, struct error *error)
{
    bool faithful = how & APPLY_FAITHFULLY;
    struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, mtime_of(attributes)};

    if (attributes->known) {
        /* The owner goes first, because chown() clears set-uid bits and capabilities. */
        if (attributes_apply_owner(fd, attributes, faithful, error) < 0 ||
            drop_inherited_acl(fd, ACCESS_ACL, error) < 0 ||
            drop_inherited_acl(fd, DEFAULT_ACL, error) < 0 ||
            write_xattrs(fd, &attributes->xattrs, false, how, error) < 0 ||
            write_xattrs(fd, &attributes->xattrs, true, how, error) < 0)
            return -1;
        if (fchmod(fd, attributes->mode) < 0 && !excused(faithful))
            return error_errno(error, "cannot keep its mode %04o", attributes->mode);
    }
    if (futimens(fd, times) < 0)
        return error_errno(error, "cannot set its mtime");
    return faithful ? verify(fd, attributes, error) : 0;
}

int attributes_apply_on(const struct directory *directory, int fd,
                        const struct attributes *attributes, unsigned how, struct error *error)
{
    struct attributes kept = *attributes;
    struct xattr xattr;
    int result = 0;

    if (!directory->leave_attributes)
        return apply(fd, attributes, how, error);
    kept.xattrs = (struct buffer){0};
    for (struct cursor cursor = cursor_over(&attributes->xattrs); result == 0 && cursor.left;) {
        const unsigned char *start = cursor.at;

        result = next_xattr(&cursor, &xattr, error);
        if (result == 0 && !is_among(xattr.name, directory->leave_attributes))
            buffer_add(&kept.xattrs, start, (size_t)(cursor.at - start));
    }
    if (result == 0)
        result = apply(fd, &kept, how, error);
    buffer_free(&kept.xattrs);
    return result;
}
