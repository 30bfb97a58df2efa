/*
 * Taking files out of the tree.
 *
 * There is no "unlink if unchanged", and between a check and an unlink another program could put a
 * new file at the path. So the file is first renamed into .tierd/leaving/, where nobody else finds
 * it, and checked there. The right file is unlinked, and any other goes back (invariant 4). The
 * parked name follows from the path, so repeating the removal after a crash finishes it.
 *
 * The source of a move is held instead of unlinked if a writer could still reach it: see held.c.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "common/base/thread.h"
#include "tiers/directory/directory.h"

/* For a writer that found the file by its name just before it was parked to reach the lease. */
#define STRAGGLER_SECONDS 0.02

struct removal {
    struct directory *directory;
    const char *path;
    struct version version;
    unsigned moved;
    int folder; /* -1 if the file's folder is gone */
    char parked[sizeof(LEAVING) + sizeof(struct checksum_text)];
};

static bool is_expected(const struct removal *removal, const struct stat *status)
{
    return !S_ISDIR(status->st_mode) && (!removal->moved || status->st_nlink == removal->moved) &&
           version_equal(directory_stored(status).version, removal->version);
}

static int refuse_changed(const struct removal *removal, struct error *error)
{
    return error_set(error, ERROR_CHANGED, "%s was changed on tier %s by another program",
                     removal->path, removal->directory->tier.name);
}

static int dispose(const struct removal *removal, bool leased)
{
    struct directory *directory = removal->directory;
    bool proven = leased && !directory->tier.hides_writers;

    if (removal->moved == 1 && (!proven || directory->watched)) {
        if (held_add(directory->held, removal->parked, removal->path, removal->version, proven) ==
            0)
            return 0;
        /* A full disk must be relieved, and may have had no room for the folder either. */
        if (errno != ENOSPC && errno != EDQUOT && errno != ENOENT)
            return -1;
    }
    return unlinkat(directory->root, removal->parked, 0);
}

/* Disposes of the parked file or puts it back. `leased` is its descriptor, or -1. */
static int judge_parked(const struct removal *removal, int leased, struct error *error)
{
    struct directory *directory = removal->directory;
    struct stat status;

    if (fstatat(directory->root, removal->parked, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : directory_fail(directory, "remove", removal->path, error);
    if (is_expected(removal, &status) && (leased < 0 || !lease_wanted_back(leased))) {
        if (dispose(removal, leased >= 0) < 0)
            return directory_fail(directory, "remove", removal->path, error);
        return 0;
    }
    if (rename_no_replace(directory->root, removal->parked, removal->folder,
                          path_name(removal->path)) < 0 &&
        quarantine_private(directory, removal->parked, removal->path, error) < 0)
        return -1;
    return refuse_changed(removal, error);
}

/* On a watched tier even replaced bytes stay while they have a writer, unless by another link. */
static bool needs_lease(const struct removal *removal, const struct stat *status)
{
    return S_ISREG(status->st_mode) &&
           (removal->moved || (removal->directory->watched && status->st_nlink == 1));
}

/* A writer that was waiting for the lease when tierd died now has the parked file open. */
static int finish_earlier(const struct removal *removal, struct error *error)
{
    struct directory *directory = removal->directory;
    SCOPED int fd =
        removal->moved ? directory_resolve(directory, removal->parked, O_RDONLY | O_NONBLOCK) : -1;

    /* A lease that was refused reads as one that is wanted back. */
    return judge_parked(removal, fd >= 0 && lease_take(directory, fd, error) != 0 ? fd : -1, error);
}

/* `held` is left open, so that the blocks of a large file are freed after `naming` is released. */
static int remove_named(const struct removal *removal, int *held, struct error *error)
{
    struct directory *directory = removal->directory;
    const char *name = path_name(removal->path);
    struct stat status;

    if (fstatat(removal->folder, name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return errno == ENOENT ? 0 : directory_fail(directory, "remove", removal->path, error);
    if (!is_expected(removal, &status))
        return refuse_changed(removal, error);

    if (S_ISREG(status.st_mode))
        *held = openat(removal->folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (*held < 0 && needs_lease(removal, &status))
        return directory_fail(directory, "open", removal->path, error);
    int leased = needs_lease(removal, &status) ? lease_take(directory, *held, error) : 0;
    if (leased < 0)
        return -1;
    step_reached("tier.checked");
    bool keeps_time = removal->moved && fstat(removal->folder, &status) == 0;

    if (renameat(removal->folder, name, directory->root, removal->parked) < 0) {
        /* Deleting must work on a full disk, where even a rename may need a block. */
        if ((errno == ENOSPC || errno == EDQUOT) && unlinkat(removal->folder, name, 0) == 0)
            return 0;
        if (errno == EXDEV)
            return error_set(error, ERROR_REFUSED,
                             "tier %s cannot rename %s into " PRIVATE_FOLDER "; a pool must allow "
                             "renames between its folders (mergerfs: ignorepponrename=true)",
                             directory->tier.name, removal->path);
        return directory_fail(directory, "remove", removal->path, error);
    }
    if (keeps_time) /* at once, or it could hide what another program does next */
        restore_mtime(removal->folder, &status);
    step_reached("tier.parked");
    if (leased && removal->moved == 1 && directory->watched) {
        mutex_unlock(&directory->naming);
        clock_sleep(STRAGGLER_SECONDS);
        mutex_lock(&directory->naming);
    }
    return judge_parked(removal, leased ? *held : -1, error);
}

int directory_remove(struct tier *tier, const char *path, struct version version, unsigned moved,
                     struct error *error)
{
    struct directory *directory = directory_of(tier);
    SCOPED int folder = directory_resolve_parent(directory, path);
    SCOPED int held = -1;
    struct removal removal = {directory, path, version, moved, .folder = folder};

    if (folder < 0) {
        directory_fail(directory, "remove", path, error);
        if (error->code != ERROR_NOT_FOUND)
            return -1;
    }
    if (directory_present(directory, error) < 0)
        return -1;
    directory_note_activity(directory);
    snprintf(removal.parked, sizeof(removal.parked), LEAVING "/%s",
             checksum_text(checksum_of(path, strlen(path))).text);

    mutex_lock(&directory->naming);
    int result = finish_earlier(&removal, error);
    if (result == 0 && folder >= 0)
        result = remove_named(&removal, &held, error);
    mutex_unlock(&directory->naming);

    step_reached("tier.unlinked");
    thread_await_company();
    if (folder >= 0 && directory_sync(directory, folder) < 0 && result == 0)
        return directory_fail(directory, "sync the folder of", path, error);
    return result;
}

static bool is_old_stage(const struct directory *directory, const char *name)
{
    size_t run_length = strlen(directory->run);
    const char *suffix = strrchr(name, '.');

    return strspn(name, "0123456789abcdef") == run_length && name[run_length] == '-' && suffix &&
           strcmp(suffix, ".stage") == 0 && strncmp(name, directory->run, run_length) != 0;
}

/* Stages were never acknowledged, so they go. A parked file that nobody came for is kept. */
static int sweep_entry(struct directory *directory, bool staging, const char *name,
                       struct error *error)
{
    char *path = xasprintf("%s/%s", staging ? STAGING : LEAVING, name);
    int result = 0;

    if (!staging)
        result = quarantine_private(directory, path, name, error);
    else if (unlinkat(directory->root, path, 0) < 0 &&
             (errno != EISDIR || unlinkat(directory->root, path, AT_REMOVEDIR) < 0))
        result = directory_fail(directory, "remove", path, error);
    free(path);
    return result;
}

static int sweep_folder(struct directory *directory, bool staging, bool discard, uint64_t *count,
                        struct error *error)
{
    struct dirent **entries;
    const char *folder = staging ? STAGING : LEAVING;
    int total = scandirat(directory->root, folder, &entries, NULL, NULL), result = 0;

    if (total < 0)
        return errno == ENOENT ? 0 : directory_fail(directory, "list", folder, error);
    for (int i = 0; i < total; i++) {
        const char *name = entries[i]->d_name;

        if (staging ? is_old_stage(directory, name)
                    : !path_is_dots(name) && !file_system_is_remnant(name)) {
            ++*count;
            if (discard && sweep_entry(directory, staging, name, error) < 0)
                result = -1;
        }
        free(entries[i]);
    }
    free(entries);
    return result;
}

int directory_sweep(struct tier *tier, bool discard, uint64_t *count, struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (sweep_folder(directory, true, discard, count, error) < 0)
        return -1;
    mutex_lock(&directory->naming);
    int result = sweep_folder(directory, false, discard, count, error);
    mutex_unlock(&directory->naming);
    return result;
}
