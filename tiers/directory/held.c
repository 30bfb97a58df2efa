/*
 * Where tierd cannot prove that nobody is writing to the source of a move, the source is renamed
 * into .tierd/held/ instead of being unlinked. A writer keeps its descriptor through the rename,
 * so a late write shows there, and the file then gets its name back.
 *
 *   held/TIME-RANDOM-SIZE-TAG-LEASED        the file; its name says which version it should be
 *   held/TIME-RANDOM-SIZE-TAG-LEASED.note   its ctime, its path and its folders' attributes
 *
 * 1. A held file is deleted only just after it was seen unchanged, and with no writer in sight.
 * 2. Notes are not synced, and a full disk may refuse one. Without its note, a file that was
 *    written goes to the quarantine.
 * 3. Looking at a file needs only its inode, which frequent looks keep in memory. Deleting needs
 *    the disk, and so waits until the disk is in use or short of space.
 */
#include "tiers/directory/held.h"

#include <assert.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/names.h"
#include "tiers/directory/directory.h"
#include "tiers/remote/wire.h"

#define NOTE_SUFFIX ".note"
#define LARGEST_NOTE (16 << 20)
/* After a lease, the only writer left to fear is one that was stalled inside open(). */
#define LONGEST_GRACE_AFTER_LEASE 60.0
#define SHORTEST_GRACE 10.0
/* Held files may take as much as one part in this many of the free space. */
#define FREE_SPACE_SHARE 4
#define LONGEST_LOOK_INTERVAL 30.0
/* A file is looked at again when it has grown older by this part. */
#define LOOK_INTERVAL_SHARE 0.05

struct held_file {
    char place[sizeof(HELD) + 80];
    double since, next_look; /* seconds since 1970, and the steady clock */
    double kept_until;       /* on the steady clock: it was seen open, and is not tried sooner */
    struct version version;
    int64_t ctime; /* or 0 if its note is lost */
    uint64_t bytes;
    bool leased;
    TAILQ_ENTRY(held_file) link;
};

struct held {
    struct directory *directory;
    struct mutex passing; /* held for a whole pass, and only a pass removes from the list */
    uint64_t loaded;      /* the attachment that the list belongs to */
    struct mutex listing;
    TAILQ_HEAD(, held_file) files; /* oldest first */
};

/* One walk through the list. */
struct pass {
    struct held *held;
    tier_visitor *returned; /* NULL leaves files that were written to a later pass */
    void *context;
    uint64_t wanted;          /* bytes that a write is waiting for */
    uint64_t free, inodes;    /* left on the file system */
    struct names *open_files; /* NULL until it is needed */
};

struct held *held_new(struct directory *directory)
{
    struct held *held = xcalloc(1, sizeof(*held));

    held->directory = directory;
    mutex_init(&held->passing, LOCK_HELD_PASS);
    mutex_init(&held->listing, LOCK_LEAF);
    TAILQ_INIT(&held->files);
    return held;
}

static void remember(struct held *held, const struct held_file *file)
{
    struct held_file *copy = xmalloc(sizeof(*copy));

    *copy = *file;
    mutex_lock(&held->listing);
    TAILQ_INSERT_TAIL(&held->files, copy, link);
    held->directory->tier.held_files++;
    held->directory->tier.held_bytes += copy->bytes;
    mutex_unlock(&held->listing);
}

static void forget(struct held *held, struct held_file *file)
{
    mutex_lock(&held->listing);
    assert(held->directory->tier.held_bytes >= file->bytes);
    TAILQ_REMOVE(&held->files, file, link);
    held->directory->tier.held_files--;
    held->directory->tier.held_bytes -= file->bytes;
    mutex_unlock(&held->listing);
    free(file);
}

/* The first if `file` is NULL. */
static struct held_file *next_file(struct held *held, struct held_file *file)
{
    mutex_lock(&held->listing);
    struct held_file *next = file ? TAILQ_NEXT(file, link) : TAILQ_FIRST(&held->files);
    mutex_unlock(&held->listing);
    return next;
}

static void forget_all(struct held *held)
{
    for (struct held_file *file = next_file(held, NULL), *next; file; file = next) {
        next = next_file(held, file);
        forget(held, file);
    }
}

void held_free(struct held *held)
{
    forget_all(held);
    mutex_destroy(&held->passing);
    mutex_destroy(&held->listing);
    free(held);
}

/* FUSE and NFS would otherwise answer from what they were told a while ago. */
static int look(const struct held *held, const struct held_file *file, struct stat *status)
{
    struct statx found;

    if (statx(held->directory->root, file->place, AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC,
              STATX_BASIC_STATS, &found) < 0)
        return -1;
    *status = (struct stat){.st_size = (off_t)found.stx_size,
                            .st_blocks = (blkcnt_t)found.stx_blocks,
                            .st_mtim = {found.stx_mtime.tv_sec, found.stx_mtime.tv_nsec},
                            .st_ctim = {found.stx_ctime.tv_sec, found.stx_ctime.tv_nsec}};
    return 0;
}

struct note_place {
    char text[sizeof(((struct held_file *)0)->place) + sizeof(NOTE_SUFFIX)];
};

static struct note_place note_of(const struct held_file *file)
{
    struct note_place note;

    snprintf(note.text, sizeof(note.text), "%s" NOTE_SUFFIX, file->place);
    return note;
}

static void write_note(const struct held *held, const struct held_file *file, const char *path)
{
    int root = held->directory->root;
    struct path_attrs path_attrs = {0};
    struct buffer note = {0};
    struct error ignored; /* its folders are then made with the defaults, should they be gone */

    if (attributes_read_parents(root, path, &path_attrs, &ignored) < 0)
        path_attrs_free(&path_attrs);
    buffer_add_u64(&note, (uint64_t)file->ctime);
    buffer_add_string(&note, path);
    wire_add_path_attrs(&note, &path_attrs);

    SCOPED int fd = openat(root, note_of(file).text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0 || write_at(fd, note.data, note.length, 0) < 0)
        log_debug("tier %s: %s is held without a note", held->directory->tier.name, path);
    buffer_free(&note);
    path_attrs_free(&path_attrs);
}

/* Returns the file's path, which the caller frees; or NULL if the note is lost. */
static char *read_note(const struct held *held, struct held_file *file,
                       struct path_attrs *path_attrs)
{
    struct buffer note = {0};
    char *path = NULL;

    if (read_small_file(held->directory->root, note_of(file).text, LARGEST_NOTE, &note) == 0) {
        struct cursor cursor = cursor_over(&note);
        int64_t ctime = (int64_t)cursor_u64(&cursor);
        const char *noted = wire_take_path(&cursor);

        wire_take_path_attrs(&cursor, path_attrs);
        if (!cursor.overrun) {
            file->ctime = ctime;
            path = xstrdup(noted);
        }
    }
    buffer_free(&note);
    return path;
}

int held_add(struct held *held, const char *parked, const char *path, struct version version,
             bool leased)
{
    int root = held->directory->root;
    struct held_file file = {.since = clock_wall(), .version = version, .leased = leased};
    struct stat status;
    char unique[9];

    random_hex(unique, sizeof(unique) - 1);
    snprintf(file.place, sizeof(file.place), HELD "/%010" PRIx64 "-%s-%" PRIx64 "-%" PRIx64 "-%d",
             (uint64_t)file.since + 1, unique, version.size, version.tag, leased);
    if (renameat(root, parked, root, file.place) < 0)
        return -1;
    if (look(held, &file, &status) == 0) {
        file.ctime = clock_to_nanos(status.st_ctim);
        file.bytes = (uint64_t)status.st_blocks * S_BLKSIZE;
    }
    write_note(held, &file, path);
    remember(held, &file);
    return 0;
}

static bool parse_name(const char *name, struct held_file *file)
{
    uint64_t fields[5];
    const char *at = name;

    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        char *end;

        fields[i] = strtoull(at, &end, 16);
        if (end == at || *end != (i + 1 < COUNT_OF(fields) ? '-' : '\0'))
            return false;
        at = end + 1;
    }
    *file = (struct held_file){.since = MIN_OF((double)fields[0], clock_wall()),
                               .version = {fields[2], fields[3]},
                               .leased = fields[4]};
    return snprintf(file->place, sizeof(file->place), HELD "/%s", name) < (int)sizeof(file->place);
}

static void load_entry(struct held *held, char *name)
{
    char *suffix = strstr(name, NOTE_SUFFIX);
    struct path_attrs path_attrs = {0};
    struct held_file file;
    struct stat status = {0};

    if (suffix)
        *suffix = '\0';
    if (!parse_name(name, &file))
        return;

    bool gone = look(held, &file, &status) < 0 && errno == ENOENT;

    if (suffix && gone)
        unlinkat(held->directory->root, note_of(&file).text, 0); /* or else the next start does */
    if (suffix || gone)
        return;
    free(read_note(held, &file, &path_attrs));
    path_attrs_free(&path_attrs);
    file.bytes = (uint64_t)status.st_blocks * S_BLKSIZE;
    remember(held, &file);
}

static int load(struct held *held, struct error *error)
{
    struct directory *directory = held->directory;
    uint64_t attachment = directory->attachments;
    struct dirent **entries = NULL;

    if (held->loaded == attachment)
        return 0;
    mutex_lock(&directory->naming);
    forget_all(held);

    int count = scandirat(directory->root, HELD, &entries, NULL, alphasort);
    int result = count < 0 && errno != ENOENT ? directory_fail(directory, "list", HELD, error) : 0;

    for (int i = 0; i < count; i++) {
        load_entry(held, entries[i]->d_name);
        free(entries[i]);
    }
    mutex_unlock(&directory->naming);
    free(entries);
    if (result == 0)
        held->loaded = attachment;
    return result;
}

static void drop(struct held *held, struct held_file *file)
{
    unlinkat(held->directory->root, note_of(file).text, 0); /* or else the next start does */
    forget(held, file);
}

/* Hold `naming`. */
static bool give_name_back(struct directory *directory, const struct held_file *file,
                           const char *path, const struct path_attrs *path_attrs)
{
    struct stage_plan plan = {.path = path, .path_attrs = path_attrs};
    struct error ignored; /* it is quarantined instead */
    SCOPED int folder = directory_make_parents(directory, &plan, &ignored);

    if (folder < 0 || rename_no_replace(directory->root, file->place, folder, path_name(path)) < 0)
        return false;
    directory_sync(directory, folder); /* if the rename is lost, it is done again */
    log_warning("tier %s: %s was written to after it had been moved away, and is back",
                directory->tier.name, path);
    return true;
}

static int put_back(struct pass *pass, struct held_file *file, const struct stat *status,
                    struct error *error)
{
    struct directory *directory = pass->held->directory;
    struct stored stored = directory_stored(status);
    struct path_attrs path_attrs = {0};
    char *path = read_note(pass->held, file, &path_attrs);

    mutex_lock(&directory->naming);
    bool named = path && give_name_back(directory, file, path, &path_attrs);
    int result = named ? 0
                       : quarantine_private(directory, file->place,
                                            path ? path : path_name(file->place), error);
    mutex_unlock(&directory->naming);
    if (result == 0)
        drop(pass->held, file);
    if (named)
        result = pass->returned(pass->context, path, &stored, error);
    path_attrs_free(&path_attrs);
    free(path);
    return result;
}

/* The held files take so much of what is left that deleting them would matter. */
static bool is_short_of_space(const struct pass *pass)
{
    const struct tier *tier = &pass->held->directory->tier;

    if (pass->wanted)
        return pass->free < pass->wanted;
    return pass->free / FREE_SPACE_SHARE < tier->held_bytes || pass->inodes < 2 * tier->held_files;
}

static bool is_due(const struct pass *pass, const struct held_file *file, double age)
{
    struct directory *directory = pass->held->directory;
    double grace = directory->grace;

    if (file->kept_until > clock_steady())
        return false;
    if (is_short_of_space(pass))
        return file->leased || age >= MIN_OF(grace, SHORTEST_GRACE);
    if (file->leased)
        grace = MIN_OF(grace, LONGEST_GRACE_AFTER_LEASE);
    return !pass->wanted && age >= grace && directory_is_awake(&directory->tier);
}

/* Leaves a leased descriptor in *fd, so that no writer gets in before the file is unlinked. */
static bool is_in_use(struct pass *pass, const struct held_file *file, int *fd)
{
    struct directory *directory = pass->held->directory;
    struct error busy;

    if (!file->leased) {
        if (!pass->open_files)
            pass->open_files = open_files_in("/" HELD "/");
        if (names_find(pass->open_files, path_name(file->place)) != NAME_NONE)
            return true;
    }
    *fd = directory_resolve(directory, file->place, O_RDONLY | O_NONBLOCK);
    return *fd >= 0 && lease_take(directory, *fd, &busy) < 0;
}

static int review(struct pass *pass, struct held_file *file, struct error *error)
{
    struct directory *directory = pass->held->directory;
    double age = clock_wall() - file->since, now = clock_steady();
    bool due = is_due(pass, file, age);
    SCOPED int fd = -1;
    struct stat status;

    if (!due && (!pass->returned || now < file->next_look))
        return 0;
    file->next_look = now + MIN_OF(age * LOOK_INTERVAL_SHARE, LONGEST_LOOK_INTERVAL);
    if (due && is_in_use(pass, file, &fd)) {
        file->kept_until = file->next_look;
        due = false;
    }
    if (look(pass->held, file, &status) < 0) {
        file->kept_until = file->next_look;
        directory_fail(directory, "check", file->place, error);
        if (error->code != ERROR_NOT_FOUND)
            return -1;
        drop(pass->held, file);
        return 0;
    }
    if (!version_equal(directory_stored(&status).version, file->version) ||
        (file->ctime && file->ctime != clock_to_nanos(status.st_ctim)))
        return pass->returned ? put_back(pass, file, &status, error) : 0;
    if (!due)
        return 0;
    if (unlinkat(directory->root, file->place, 0) < 0) {
        file->kept_until = now + LONGEST_LOOK_INTERVAL;
        return directory_fail(directory, "remove", file->place, error);
    }
    pass->free += file->bytes;
    pass->inodes += 2;
    drop(pass->held, file);
    return 0;
}

/* One file's failure does not stop the rest. */
static int review_all(struct pass *pass, struct error *error)
{
    struct held *held = pass->held;
    struct statvfs system;
    struct error problem;
    int result = 0;

    if (!held->directory->tier.held_files)
        return 0;
    if (fstatvfs(held->directory->root, &system) < 0)
        return directory_fail(held->directory, "read the free space for", HELD, error);
    pass->free = system.f_blocks ? (uint64_t)system.f_bavail * system.f_frsize : INT64_MAX;
    pass->inodes = system.f_files ? system.f_ffree : INT64_MAX;
    for (struct held_file *file = next_file(held, NULL), *next; file; file = next) {
        if (held->directory->tier.vitals.stopping || (pass->wanted && !is_short_of_space(pass)))
            break;
        next = next_file(held, file);
        if (review(pass, file, &problem) < 0) {
            *error = problem;
            result = -1;
        }
    }
    if (pass->open_files)
        names_free(pass->open_files);
    return result;
}

int held_tend(struct held *held, tier_visitor *returned, void *context, struct error *error)
{
    struct pass pass = {.held = held, .returned = returned, .context = context};

    mutex_lock(&held->passing);
    int result = load(held, error) < 0 ? -1 : review_all(&pass, error);
    mutex_unlock(&held->passing);
    return result;
}

void held_make_room(struct held *held, uint64_t bytes)
{
    struct pass pass = {.held = held, .wanted = bytes};
    struct error ignored; /* the write then fails for want of space */

    /* A pass under way may be waiting for a path that the caller has locked. */
    if (!bytes || !held->directory->tier.held_files || !mutex_try(&held->passing))
        return;
    review_all(&pass, &ignored);
    mutex_unlock(&held->passing);
}
