/* Setting files aside under .tierd/quarantine/, and counting what is there. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "tiers/directory/directory.h"

#define RECOUNT_SECONDS 60.0

char *directory_quarantine_place(const char *path)
{
    char stamp[32] = "", unique[9];
    time_t now = time(NULL);
    struct tm utc;

    if (gmtime_r(&now, &utc))
        strftime(stamp, sizeof(stamp), "%Y%m%dT%H%M%SZ", &utc);
    random_hex(unique, sizeof(unique) - 1);

    return xasprintf(QUARANTINE "/%s-%s/%s", stamp, unique,
                     strlen(path) < PATH_MAX_BYTES - 64 ? path : path_name(path));
}

/* Moves `name` to .tierd/quarantine/TIME-RANDOM/`path`. Hold `naming`. */
static int set_aside(struct directory *directory, int folder, const char *name, const char *path,
                     struct buffer *where, struct error *error)
{
    char *target = directory_quarantine_place(path);
    struct path_attrs defaults = {0};
    struct stage_plan plan = {.path = target, .path_attrs = &defaults};
    SCOPED int home = directory_make_parents(directory, &plan, error);
    int result = home < 0 ? -1 : 0;

    if (result == 0 &&
        (rename_no_replace(folder, name, home, path_name(path)) < 0 ||
         directory_sync(directory, home) < 0 || directory_sync(directory, folder) < 0))
        result = directory_fail(directory, "quarantine", path, error);
    directory->tier.quarantined_files += result == 0; /* at once, for a drain that is ending */
    directory_note_activity(directory);
    directory->quarantine_is_stale = true;
    buffer_printf(where, "%s/%s", directory->path, target);
    free(target);
    return result;
}

int directory_quarantine(struct tier *tier, const char *path, struct buffer *where,
                         struct error *error)
{
    struct directory *directory = directory_of(tier);
    struct stored stored;

    if (directory_look(tier, path, &stored, error) < 0)
        return -1;
    if (S_ISDIR(stored.mode))
        return error_set(error, ERROR_EXISTS, "%s on tier %s is a folder", path, tier->name);
    SCOPED int folder = directory_resolve_parent(directory, path);
    if (folder < 0)
        return directory_fail(directory, "quarantine", path, error);
    mutex_lock(&directory->naming);
    int result = set_aside(directory, folder, path_name(path), path, where, error);
    mutex_unlock(&directory->naming);
    return result;
}

int quarantine_private(struct directory *directory, const char *parked, const char *path,
                       struct error *error)
{
    struct buffer where = {0};
    int result = set_aside(directory, directory->root, parked, path, &where, error);

    if (result == 0)
        log_warning("a file changed while it was being removed; it is kept as %s", where.data);
    buffer_free(&where);
    return result;
}

struct tally {
    uint64_t files, bytes;
    struct buffer path, *paths;
    int failure; /* the errno of something that could not be read */
};

static void count_entry(int parent, const char *name, unsigned depth, struct tally *tally);

/* What cannot be read counts as one file, so that the quarantine never passes for empty. */
static void count_unreadable(struct tally *tally)
{
    if (errno == ENOENT)
        return;
    tally->failure = errno;
    tally->files++;
}

static void count_below(int parent, const char *name, unsigned depth, struct tally *tally)
{
    errno = ENAMETOOLONG;

    SCOPED int fd = depth <= PATH_MAX_DEPTH + 2 ? open_folder(parent, name) : -1;
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    size_t length = tally->path.length;

    if (!listing) {
        count_unreadable(tally);
        return;
    }
    fd_take(&fd);
    for (const struct dirent *entry; (errno = 0, entry = readdir(listing));) {
        if (path_is_dots(entry->d_name))
            continue;
        buffer_printf(&tally->path, "/%s", entry->d_name);
        count_entry(dirfd(listing), entry->d_name, depth, tally);
        buffer_truncate(&tally->path, length);
    }
    if (errno)
        count_unreadable(tally);
    closedir(listing);
}

static void count_entry(int parent, const char *name, unsigned depth, struct tally *tally)
{
    struct stat status;

    if (fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) < 0) {
        count_unreadable(tally);
    } else if (S_ISDIR(status.st_mode)) {
        count_below(parent, name, depth + 1, tally);
    } else if (!file_system_is_remnant(name)) {
        tally->files++;
        tally->bytes += (uint64_t)status.st_size;
        if (tally->paths)
            buffer_add_string(tally->paths, tally->path.data);
    }
}

/* Returns 0, or an errno. */
static int count(struct directory *directory, struct buffer *paths)
{
    struct tally tally = {.paths = paths};

    directory->quarantine_is_stale = false;
    directory->quarantine_counted = clock_steady();
    buffer_add_text(&tally.path, QUARANTINE);
    count_below(directory->root, QUARANTINE, 0, &tally);
    buffer_free(&tally.path);
    directory->tier.quarantined_files = tally.files;
    directory->tier.quarantined_bytes = tally.bytes;
    return tally.failure;
}

void quarantine_count(struct directory *directory)
{
    count(directory, NULL);
}

int directory_list_quarantine(struct tier *tier, struct buffer *paths, struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (directory_present(directory, error) < 0)
        return -1;
    errno = count(directory, paths);
    return errno ? directory_fail(directory, "list all of", QUARANTINE, error) : 0;
}

/* A person who clears the quarantine changes its folder's time, or at least one further down. */
void quarantine_tend(struct directory *directory)
{
    struct stat status;
    int64_t mtime = fstatat(directory->root, QUARANTINE, &status, AT_SYMLINK_NOFOLLOW) < 0
                        ? 0
                        : clock_to_nanos(status.st_mtim);

    if (atomic_exchange(&directory->quarantine_mtime, mtime) != mtime ||
        directory->quarantine_is_stale ||
        (directory->tier.quarantined_files && directory_is_awake(&directory->tier) &&
         clock_steady() - directory->quarantine_counted > RECOUNT_SECONDS))
        quarantine_count(directory);
}
