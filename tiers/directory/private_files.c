/* Small files of tierd's own, in folders within .tierd/. Each is replaced whole or not at all. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tiers/directory/directory.h"

#define PIECE (1 << 20)

struct private_path {
    char text[sizeof(PRIVATE_FOLDER) + PATH_MAX_BYTES];
};

static struct private_path path_of(const char *name)
{
    struct private_path path;

    snprintf(path.text, sizeof(path.text), PRIVATE_FOLDER "/%s", name);
    return path;
}

static int copy_all(int from, int to)
{
    char *piece = xmalloc(PIECE);
    ssize_t got;

    for (uint64_t at = 0; (got = read_at(from, piece, PIECE, at)) > 0; at += (uint64_t)got) {
        if (write_at(to, piece, (size_t)got, at) < 0)
            break;
    }
    free(piece);
    return got == 0 ? 0 : -1;
}

static int write_and_name(struct directory *directory, const char *staged, const char *path,
                          int from, const struct buffer *text, struct error *error)
{
    SCOPED int fd = openat(directory->root, staged, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0 || (from < 0 ? write_at(fd, text->data, text->length, 0) : copy_all(from, fd)) < 0 ||
        fsync(fd) < 0)
        return directory_fail(directory, "write", path, error);
    struct path_attrs defaults = {0};

    mutex_lock(&directory->naming);
    SCOPED int folder = directory_make_parents(
        directory, &(struct stage_plan){path, .path_attrs = &defaults}, error);

    mutex_unlock(&directory->naming);
    if (folder < 0)
        return -1;
    if (renameat(directory->root, staged, folder, path_name(path)) < 0 ||
        directory_sync(directory, folder) < 0)
        return directory_fail(directory, "write", path, error);
    return 0;
}

int directory_save_private(struct tier *tier, const char *name, int fd, const struct buffer *text,
                           struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (directory_present(directory, error) < 0)
        return -1;
    char *staged = directory_stage_name(directory);
    int result = write_and_name(directory, staged, path_of(name).text, fd, text, error);

    if (result < 0)
        unlinkat(directory->root, staged, 0); /* or else the next sweep does */
    free(staged);
    return result;
}

int directory_open_private(struct tier *tier, const char *name, struct error *error)
{
    struct private_path path = path_of(name);
    int fd = directory_resolve(directory_of(tier), path.text, O_RDONLY | O_NONBLOCK);

    return fd < 0 ? directory_fail(directory_of(tier), "open", path.text, error) : fd;
}

int directory_remove_private(struct tier *tier, const char *name, struct error *error)
{
    struct directory *directory = directory_of(tier);
    struct private_path path = path_of(name);
    SCOPED int folder = directory_resolve_parent(directory, path.text);

    if (folder >= 0 && unlinkat(folder, path_name(path.text), 0) == 0 &&
        directory_sync(directory, folder) == 0)
        return 0;
    directory_fail(directory, "remove", path.text, error);
    return error->code == ERROR_NOT_FOUND ? 0 : -1;
}

int directory_list_private(struct tier *tier, const char *folder, struct buffer *names,
                           struct error *error)
{
    struct private_path path = path_of(folder);
    struct dirent **entries;
    int count = scandirat(directory_of(tier)->root, path.text, &entries, NULL, alphasort);

    if (count < 0) {
        directory_fail(directory_of(tier), "list", path.text, error);
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    }
    for (int i = 0; i < count; i++) {
        if (!path_is_dots(entries[i]->d_name))
            buffer_printf(names, "%s/%s%c", folder, entries[i]->d_name, 0);
        free(entries[i]);
    }
    free(entries);
    return 0;
}
