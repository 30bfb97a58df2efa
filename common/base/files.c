#include "common/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

void close_quietly(const int *fd)
{
    int saved = errno;

    if (*fd >= 0)
        close(*fd);
    errno = saved;
}

int fd_duplicate(int fd)
{
    return fcntl(fd, F_DUPFD_CLOEXEC, 0);
}

char *real_path(const char *path)
{
    SCOPED int fd = open(path, O_PATH | O_CLOEXEC);
    char link[sizeof("/proc/self/fd/-2147483648")], real[PATH_MAX];

    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);

    ssize_t length = fd < 0 ? -1 : readlink(link, real, sizeof(real));

    return length < 0 ? NULL : xstrndup(real, (size_t)length);
}

ssize_t read_at(int fd, void *data, size_t length, uint64_t offset)
{
    size_t done = 0;

    while (done < length) {
        ssize_t got = pread(fd, (char *)data + done, length - done, (off_t)(offset + done));

        if (got == 0)
            break;
        if (got < 0 && errno != EINTR)
            return -1;
        done += got > 0 ? (size_t)got : 0;
    }
    return (ssize_t)done;
}

int write_at(int fd, const void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t put = pwrite(fd, (const char *)data + done, length - done, (off_t)(offset + done));

        if (put < 0 && errno != EINTR)
            return -1;
        done += put > 0 ? (size_t)put : 0;
    }
    return 0;
}

int read_small_file(int folder, const char *path, size_t limit, struct buffer *out)
{
    SCOPED int fd = openat(folder, path, O_RDONLY | O_CLOEXEC);
    char piece[4096];

    for (size_t total = 0; fd >= 0;) {
        ssize_t got = read(fd, piece, sizeof(piece));

        if (got < 0 && errno == EINTR)
            continue;
        if (got <= 0)
            return (int)got;
        total += (size_t)got;
        if (total > limit) {
            errno = EFBIG;
            break;
        }
        buffer_add(out, piece, (size_t)got);
    }
    return -1;
}

int sync_folder(int parent, const char *path)
{
    SCOPED int fd = openat(parent, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    return fd < 0 ? -1 : fsync(fd);
}

int make_folders(const char *path, mode_t mode)
{
    if (access(path, F_OK) == 0)
        return 0;
    if (errno != ENOENT)
        return -1;

    char *copy = xstrdup(path);
    const char *above = dirname(copy);
    int result = strcmp(above, path) == 0 ? -1 : make_folders(above, 0777);

    if (result == 0 && mkdir(path, mode) < 0 && errno != EEXIST)
        result = -1;
    if (result == 0)
        result = sync_folder(AT_FDCWD, above);
    free(copy);
    return result;
}

void random_hex(char *out, size_t digits)
{
    unsigned char bytes[32];

    if (digits > 2 * sizeof(bytes) || getentropy(bytes, sizeof(bytes)) < 0)
        abort();
    hex_encode(out, bytes, digits / 2);
}

bool same_file(const char *path, const char *other)
{
    struct stat a, b;

    if (!path || !other || strcmp(path, "-") == 0)
        return false;
    if (stat(path, &a) < 0 || stat(other, &b) < 0)
        return strcmp(path, other) == 0;
    return S_ISREG(a.st_mode) && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

bool close_written(FILE *stream)
{
    bool failed = ferror(stream);

    return fclose(stream) == 0 && !failed;
}
