/* Changing names in place: renames, hard links, unlinks, and clearing away emptied folders. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tiers/directory/directory.h"

struct entry {
    int folder;
    const char *name;
};

void directory_note_own(struct directory *directory, int folder, const char *name)
{
    struct stat status;

    if (directory->watched &&
        fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) == 0)
        horizon_note_own(directory->edits, &status);
    directory_note_activity(directory);
}

/* What cannot go because its name is taken stays where it is, and the next scan finds it. */
static int join_folders(struct entry from, struct entry to, unsigned depth)
{
    SCOPED int source = open_folder(from.folder, from.name);
    SCOPED int target = open_folder(to.folder, to.name);
    struct dirent **entries;
    int result = 0;

    errno = EEXIST;
    int count = source < 0 || target < 0 || depth > PATH_MAX_DEPTH
                    ? -1
                    : scandirat(source, ".", &entries, NULL, NULL);

    if (count < 0)
        return -1;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;

        if (result == 0 && !path_is_dots(name) &&
            rename_no_replace(source, name, target, name) < 0 &&
            (errno != EEXIST || (join_folders((struct entry){source, name},
                                              (struct entry){target, name}, depth + 1) < 0 &&
                                 errno != EEXIST)))
            result = -1;
        free(entries[i]);
    }
    free(entries);
    if (result < 0 || fsync(target) < 0 || fsync(source) < 0)
        return -1;
    return unlinkat(from.folder, from.name, AT_REMOVEDIR) < 0 && errno != ENOTEMPTY ? -1 : 0;
}

static int move_entry(struct entry from, struct entry to, bool replace)
{
    struct stat there;

    if (fstatat(to.folder, to.name, &there, AT_SYMLINK_NOFOLLOW) == 0) {
        if (!S_ISDIR(there.st_mode) && replace)
            return renameat(from.folder, from.name, to.folder, to.name);
        if (S_ISDIR(there.st_mode) && remove_empty_tree(to.folder, to.name) < 0)
            return join_folders(from, to, 0);
    }
    return rename_no_replace(from.folder, from.name, to.folder, to.name);
}

static int link_entry(struct entry from, struct entry to, bool replace)
{
    struct stat ours, theirs;

    (void)replace;
    if (fstatat(from.folder, from.name, &ours, AT_SYMLINK_NOFOLLOW) == 0 &&
        fstatat(to.folder, to.name, &theirs, AT_SYMLINK_NOFOLLOW) == 0) {
        if (ours.st_ino == theirs.st_ino)
            return 0;
        if (S_ISDIR(theirs.st_mode))
            remove_empty_tree(to.folder, to.name); /* if it stays, the link fails */
    }
    return linkat(from.folder, from.name, to.folder, to.name, 0);
}

static int give_name(struct directory *directory, const char *from, const struct stage_plan *to,
                     unsigned flags, int (*act)(struct entry, struct entry, bool),
                     struct error *error)
{
    const char *verb = act == move_entry ? "rename" : "link";
    SCOPED int source = -1;
    SCOPED int target = -1;
    struct stat before;
    int result = -1;

    if (directory_present(directory, error) < 0)
        return -1;
    mutex_lock(&directory->naming);
    source = directory_resolve_parent(directory, from);
    if (source < 0 || fstatat(source, path_name(from), &before, AT_SYMLINK_NOFOLLOW) < 0)
        directory_fail(directory, verb, from, error);
    else if ((target = directory_make_parents(directory, to, error)) >= 0 &&
             (fstat(target, &before) < 0 ||
              (result = act((struct entry){source, path_name(from)},
                            (struct entry){target, path_name(to->path)}, flags & NAME_REPLACE)) <
                  0))
        error_errno(error, "cannot %s %s as %s on tier %s", verb, from, to->path,
                    directory->tier.name);
    if (result == 0 && to->faithful)
        restore_mtime(target, &before);
    if (result == 0)
        directory_note_own(directory, target, path_name(to->path));
    mutex_unlock(&directory->naming);
    if (result == 0 && (flags & NAME_DURABLE) &&
        (directory_sync(directory, target) < 0 ||
         (act == move_entry && directory_sync(directory, source) < 0)))
        return directory_fail(directory, "sync the folder of", to->path, error);
    return result;
}

int directory_rename(struct tier *tier, const char *from, const struct stage_plan *to,
                     unsigned flags, struct error *error)
{
    return give_name(directory_of(tier), from, to, flags, move_entry, error);
}

int directory_link(struct tier *tier, const char *from, const struct stage_plan *to, unsigned flags,
                   struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (give_name(directory, from, to, flags, link_entry, error) < 0)
        return -1;
    /* Not every file system writes the link count with the new name. */
    SCOPED int found = flags & NAME_DURABLE ? directory_resolve(directory, from, O_PATH) : -1;
    struct stat status;
    SCOPED int fd = found >= 0 && fstat(found, &status) == 0 && S_ISREG(status.st_mode)
                        ? open(proc_link_of(found).text, O_RDONLY | O_NONBLOCK | O_CLOEXEC)
                        : -1;

    return fd >= 0 && fsync(fd) < 0 ? directory_fail(directory, "sync", from, error) : 0;
}

int directory_unlink(struct tier *tier, const char *path, struct error *error)
{
    struct directory *directory = directory_of(tier);
    SCOPED int folder = directory_resolve_parent(directory, path);

    directory_note_activity(directory);
    if (folder < 0 || unlinkat(folder, path_name(path), 0) < 0)
        return directory_fail(directory, "remove", path, error);
    return 0;
}

/* It may be the only directory with them, since other disks may not hold so much. */
static bool has_large_xattrs(int parent, const char *name)
{
    SCOPED int folder = open_folder(parent, name);
    struct attributes attributes = {0};
    struct error ignored; /* then it cannot be removed either */
    bool has = folder >= 0 && attributes_read(folder, &attributes, &ignored) == 0 &&
               xattrs_are_large(&attributes.xattrs);

    buffer_free(&attributes.xattrs);
    return has;
}

static bool remove_if_empty(struct directory *directory, const char *path)
{
    SCOPED int parent = directory_resolve_parent(directory, path);
    struct stat before;

    if (parent < 0 || fstat(parent, &before) < 0 || has_large_xattrs(parent, path_name(path)) ||
        unlinkat(parent, path_name(path), AT_REMOVEDIR) < 0)
        return false;
    restore_mtime(parent, &before);
    return true;
}

void directory_prune(struct tier *tier, const char *path)
{
    struct directory *directory = directory_of(tier);
    char *folder = xstrdup(path);

    mutex_lock(&directory->naming);
    for (char *slash; (slash = strrchr(folder, '/'));) {
        *slash = '\0';
        if (!remove_if_empty(directory, folder))
            break;
    }
    mutex_unlock(&directory->naming);
    free(folder);
}
