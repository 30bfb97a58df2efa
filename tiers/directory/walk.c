/* Listing a directory tier. Other file systems are passed by. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "common/base/log.h"
#include "tiers/directory/directory.h"

struct walk {
    struct directory *directory;
    tier_visitor *visit;
    void *context;
    struct error *error;
    struct buffer path;
    struct statx root;
};

static int walk_folder(struct walk *walk, int fd);

static int pass_by(const struct walk *walk, const char *why)
{
    log_warning("tier %s: leaving %s alone: %s", walk->directory->tier.name, walk->path.data, why);
    return 0;
}

static int walk_failed(struct walk *walk)
{
    return directory_fail(walk->directory, "list", walk->path.length ? walk->path.data : ".",
                          walk->error);
}

static int visit_folder(struct walk *walk, int fd)
{
    struct stat status;
    int64_t btime;

    if (stat_with_btime(fd, "", &status, &btime) < 0)
        return walk_failed(walk);
    struct stored stored = directory_stored(&status);

    stored.btime = btime;
    return walk->visit(walk->context, buffer_text(&walk->path), &stored, walk->error);
}

static int enter(struct walk *walk, int parent, const char *name)
{
    SCOPED int fd = open_folder(parent, name);
    struct statx place;
    struct stat marker;

    if (fd < 0 && errno == EACCES)
        return strcmp(name, "lost+found") ? pass_by(walk, "this user may not read it") : 0;
    if (fd < 0 || file_system_locate(fd, &place) < 0)
        return errno == ENOENT ? 0 : walk_failed(walk);
    if (file_system_boundary(&walk->root, &place))
        return pass_by(walk, "it is another file system or subvolume");
    if (fstatat(fd, MARKER, &marker, AT_SYMLINK_NOFOLLOW) == 0)
        log_warning("tier %s: %s looks like the root of another tier; no two daemons may share it",
                    walk->directory->tier.name, walk->path.data);

    if (strcmp(walk->path.data, "lost+found") != 0 && visit_folder(walk, fd) < 0)
        return -1;
    return walk_folder(walk, fd_take(&fd));
}

static int walk_entry(struct walk *walk, int folder, const struct dirent *entry)
{
    struct error problem;
    struct stat status;
    int64_t btime;

    if (strcmp(walk->path.data, PRIVATE_FOLDER) == 0)
        return 0;
    if (path_check(walk->path.data, &problem) < 0)
        return pass_by(walk, problem.message);
    if (entry->d_type == DT_DIR)
        return enter(walk, folder, entry->d_name);
    if (stat_with_btime(folder, entry->d_name, &status, &btime) < 0) {
        if (errno == EACCES)
            return pass_by(walk, "this user may not read it");
        return errno == ENOENT ? 0 : walk_failed(walk);
    }
    if (S_ISDIR(status.st_mode))
        return enter(walk, folder, entry->d_name);
    if (file_system_is_remnant(entry->d_name))
        return 0;

    struct stored stored = directory_stored_named(walk->directory, &status);

    stored.btime = btime;
    file_system_check_holes(walk->directory, folder, entry->d_name, &stored);
    return walk->visit(walk->context, walk->path.data, &stored, walk->error);
}

/* Takes over `fd`. */
static int walk_folder(struct walk *walk, int fd)
{
    DIR *listing = fdopendir(fd);
    size_t length = walk->path.length;
    int result = 0;

    if (!listing) {
        close_quietly(&fd);
        return walk_failed(walk);
    }
    while (result == 0) {
        errno = 0;
        const struct dirent *entry = readdir(listing);
        if (!entry) {
            result = errno ? walk_failed(walk) : 0;
            break;
        }
        if (path_is_dots(entry->d_name))
            continue;
        if (length)
            buffer_add_char(&walk->path, '/');
        buffer_add_text(&walk->path, entry->d_name);
        result = walk_entry(walk, fd, entry);
        buffer_truncate(&walk->path, length);
    }
    closedir(listing);
    return result;
}

int directory_list(struct tier *tier, tier_visitor *visit, void *context, struct error *error)
{
    struct walk walk = {directory_of(tier), visit, context, .error = error};
    SCOPED int root = open_folder(walk.directory->root, ".");

    if (root < 0 || file_system_locate(root, &walk.root) < 0)
        return walk_failed(&walk);
    /* The whole listing could come from memory, and vouch for a disk that has died. */
    if (file_system_probe(walk.directory, root, error) < 0)
        return -1;
    directory_note_activity(walk.directory);
    quarantine_count(walk.directory);

    int64_t began = horizon_now();
    int result = visit_folder(&walk, root) < 0 ? -1 : walk_folder(&walk, fd_take(&root));
    buffer_free(&walk.path);
    if (result < 0 || directory_present(walk.directory, error) < 0)
        return -1;
    horizon_listed(walk.directory->edits, began);
    return 0;
}
