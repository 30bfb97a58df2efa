/* Turning paths into descriptors without leaving the tier (invariant 6). */
#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "tiers/directory/directory.h"

int open_folder(int parent, const char *name)
{
    return openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
}

/* For kernels and sandboxes without openat2(). */
static int resolve_by_steps(int folder, const char *path, int flags)
{
    const char *slash = strchr(path, '/');
    char name[PATH_MAX_NAME + 1];

    if (!slash)
        return openat(folder, path, flags);
    snprintf(name, sizeof(name), "%.*s", (int)(slash - path), path);
    SCOPED int next = openat(folder, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return next < 0 ? -1 : resolve_by_steps(next, slash + 1, flags);
}

/* A path that is too long for the kernel is taken in parts. */
static int resolve_at_once(int root, const char *path, int flags, unsigned more)
{
    struct open_how how = {
        .flags = (unsigned)(flags | O_NOFOLLOW | O_CLOEXEC),
        .resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV | more,
    };
    const char *cut = strnlen(path, PATH_MAX) < PATH_MAX ? NULL : memrchr(path, '/', PATH_MAX);
    char head[PATH_MAX];

    if (!cut)
        return (int)syscall(SYS_openat2, root, path, &how, sizeof(how));
    snprintf(head, sizeof(head), "%.*s", (int)(cut - path), path);
    SCOPED int middle = resolve_at_once(root, head, O_PATH | O_DIRECTORY, more);
    return middle < 0 ? -1 : resolve_at_once(middle, cut + 1, flags, more);
}

int directory_resolve_cached(const struct directory *directory, const char *path, int flags)
{
    return resolve_at_once(directory->root, path, flags, RESOLVE_CACHED);
}

int directory_resolve(const struct directory *directory, const char *path, int flags)
{
    int fd = resolve_at_once(directory->root, path, flags, 0);

    if (fd < 0 && (errno == ENOSYS || errno == EPERM))
        return resolve_by_steps(directory->root, path, flags | O_NOFOLLOW | O_CLOEXEC);
    return fd;
}

int directory_resolve_parent(const struct directory *directory, const char *path)
{
    int length = (int)(path_name(path) - path);
    char folder[PATH_MAX_BYTES + 1] = ".";

    if (length)
        snprintf(folder, sizeof(folder), "%.*s", length - 1, path);
    return directory_resolve(directory, folder, O_RDONLY | O_DIRECTORY);
}

int rename_no_replace(int from_folder, const char *from, int to_folder, const char *to)
{
    struct stat status;

    if (renameat2(from_folder, from, to_folder, to, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS)
        return -1;

    /* NFS and many FUSE file systems lack the flag. A link refuses to replace just as well. */
    if (linkat(from_folder, from, to_folder, to, 0) == 0)
        return unlinkat(from_folder, from, 0);
    if (errno != EPERM && errno != ENOTSUP && errno != ENOSYS)
        return -1;
    if (fstatat(to_folder, to, &status, AT_SYMLINK_NOFOLLOW) == 0)
        errno = EEXIST;
    return errno == ENOENT ? renameat(from_folder, from, to_folder, to) : -1;
}

void restore_mtime(int folder, const struct stat *before)
{
    int saved = errno;

    futimens(folder, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, before->st_mtim});
    errno = saved;
}

struct proc_link proc_link_of(int fd)
{
    struct proc_link link;

    snprintf(link.text, sizeof(link.text), "/proc/self/fd/%d", fd);
    return link;
}
