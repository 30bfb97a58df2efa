/* Reading a file's or folder's attributes, and giving them to another. */
#include <errno.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/directory/directory.h"

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"
#define COARSEST_MTIME (2 * NANOS_PER_SECOND)

static int read_xattrs(int fd, char *names, char *value, struct buffer *out)
{
    ssize_t total = flistxattr(fd, names, XATTR_LIST_MAX);

    for (const char *name = names; total > 0 && name < names + total; name += strlen(name) + 1) {
        ssize_t length = fgetxattr(fd, name, value, XATTR_SIZE_MAX);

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

    ssize_t listed = flistxattr(fd, NULL, 0);
    if (listed == 0 || (listed < 0 && errno == ENOTSUP))
        return 0;
    char *scratch = xmalloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
    int result = read_xattrs(fd, scratch, scratch + XATTR_LIST_MAX, &attributes->xattrs);
    if (result < 0)
        error_errno(error, "cannot read its extended attributes");
    free(scratch);
    return result;
}

/* For a client's write, a lack of privilege or support is no failure. A failing disk still is. */
static bool excused(bool faithful)
{
    return !faithful && (errno == EPERM || errno == EACCES || errno == ENOTSUP || errno == EINVAL);
}

/* Sets either the ACLs or the others. An ACL goes last, as it may take away our write access. */
static int write_xattrs(int fd, const struct buffer *xattrs, bool acls, bool faithful,
                        struct error *error)
{
    struct cursor cursor = cursor_over(xattrs);

    while (cursor.left) {
        const char *name = cursor_bytes(&cursor, strnlen((const char *)cursor.at, cursor.left) + 1);
        uint32_t length = cursor_u32(&cursor);
        const void *value = cursor_bytes(&cursor, length);

        if (!name || cursor.overrun)
            return error_set(error, ERROR_CORRUPT, "its extended attributes are cut short");
        if ((strncmp(name, "system.", strlen("system.")) == 0) != acls)
            continue;
        /* New contents must not inherit the old ones' capabilities. */
        if (!faithful && strncmp(name, "security.", strlen("security.")) == 0)
            continue;
        /* A file system mounted with one SELinux context gives its own label. */
        if (fsetxattr(fd, name, value, length, 0) < 0 && !excused(faithful) &&
            !(errno == ENOTSUP && strcmp(name, "security.selinux") == 0))
            return error_errno(error, "cannot keep its attribute %s", name);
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
    if (llabs(clock_to_nanos(status.st_mtim) - attributes->mtime) > COARSEST_MTIME)
        return error_set(error, ERROR_REFUSED, "the file system cannot hold its mtime");
    return 0;
}

int attributes_apply(int fd, const struct attributes *attributes, bool faithful,
                     struct error *error)
{
    struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, clock_from_nanos(attributes->mtime)};

    if (attributes->known) {
        /* The owner goes first, because chown() clears set-uid bits and capabilities. */
        if (attributes_apply_owner(fd, attributes, faithful, error) < 0 ||
            drop_inherited_acl(fd, ACCESS_ACL, error) < 0 ||
            drop_inherited_acl(fd, DEFAULT_ACL, error) < 0 ||
            write_xattrs(fd, &attributes->xattrs, false, faithful, error) < 0 ||
            write_xattrs(fd, &attributes->xattrs, true, faithful, error) < 0)
            return -1;
        if (fchmod(fd, attributes->mode) < 0 && !excused(faithful))
            return error_errno(error, "cannot keep its mode %04o", attributes->mode);
    }
    if (futimens(fd, times) < 0)
        return error_errno(error, "cannot set its mtime");
    return faithful ? verify(fd, attributes, error) : 0;
}
