/*
 * A version is a size and an mtime, and some programs put the mtime back after writing. They cannot
 * put back the ctime, and a failing disk does not advance it. So tierd keeps one time for a watched
 * tier, up to which it knows of every write: the horizon. A file with a later ctime is a suspect.
 *
 * The horizon is saved in .tierd/watched. If that file has itself been copied or restored, so has
 * the rest of the tier, whose ctimes then mean nothing; there are no suspects until the next scan.
 */
#include "tiers/directory/horizon.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "tiers/directory/directory.h"

#define HORIZON_FILE PRIVATE_FOLDER "/watched"
/* A horizon is saved only when it is this old, so that the catalog has stored what it covers. */
#define SAVE_SECONDS 5.0
/* A change that is crowded out makes its file a suspect, which costs at most its checksum. */
#define OWN_SLOTS 16384

struct edit_horizon {
    struct directory *directory;
    struct mutex mutex;
    int64_t horizon; /* 0 if there is none */
    int64_t listed, watch_began, last_change;
    int64_t saved, next_to_save;
    double next_save; /* on the steady clock */
    uint64_t own[OWN_SLOTS];
};

struct edit_horizon *horizon_new(struct directory *directory)
{
    struct edit_horizon *edits = xcalloc(1, sizeof(*edits));

    edits->directory = directory;
    mutex_init(&edits->mutex, LOCK_LEAF);
    return edits;
}

int64_t horizon_now(void)
{
    struct timespec now = {0};

    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return clock_to_nanos(now);
}

static int64_t read_horizon(int root)
{
    struct buffer text = {0};
    struct stat status;
    int64_t horizon = 0;

    if (fstatat(root, HORIZON_FILE, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        clock_to_nanos(status.st_ctim) == clock_to_nanos(status.st_mtim) &&
        read_small_file(root, HORIZON_FILE, 64, &text) == 0)
        horizon = strtoll(buffer_text(&text), NULL, 10);
    buffer_free(&text);
    return horizon;
}

void horizon_load(struct edit_horizon *edits)
{
    int64_t horizon = edits->directory->watched ? read_horizon(edits->directory->root) : 0;

    mutex_lock(&edits->mutex);
    edits->horizon = edits->saved = edits->next_to_save = horizon;
    edits->listed = 0;
    mutex_unlock(&edits->mutex);
}

/* Only after a change, so that an idle disk sleeps on. A horizon that stays behind is safe. */
static void save(struct edit_horizon *edits, int64_t horizon)
{
    mutex_lock(&edits->mutex);
    bool needed = horizon > edits->saved && edits->last_change >= edits->saved;
    if (needed)
        edits->saved = horizon;
    mutex_unlock(&edits->mutex);
    if (!needed || !edits->directory->watched)
        return;

    char text[32];
    int length = snprintf(text, sizeof(text), "%019" PRId64 "\n", horizon);
    SCOPED int fd = openat(edits->directory->root, HORIZON_FILE,
                           O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);

    if (fd >= 0)
        write_at(fd, text, (size_t)length, 0);
}

void horizon_free(struct edit_horizon *edits)
{
    if (edits->next_save > 0) /* or else this is fsck, which may have stored nothing */
        save(edits, edits->horizon);
    mutex_destroy(&edits->mutex);
    free(edits);
}

void horizon_tend(struct edit_horizon *edits)
{
    if (clock_steady() < edits->next_save)
        return;
    edits->next_save = clock_steady() + SAVE_SECONDS;
    mutex_lock(&edits->mutex);
    int64_t aged = edits->saved ? edits->next_to_save : edits->horizon;
    edits->next_to_save = edits->horizon;
    mutex_unlock(&edits->mutex);
    save(edits, aged);
}

static uint64_t key_of(const struct stat *status)
{
    uint64_t parts[] = {status->st_ino, (uint64_t)clock_to_nanos(status->st_ctim)}, key;

    memcpy(&key, checksum_of(parts, sizeof(parts)).bytes, sizeof(key));
    return key;
}

void horizon_note_change(struct edit_horizon *edits)
{
    mutex_lock(&edits->mutex);
    edits->last_change = clock_wall_nanos();
    mutex_unlock(&edits->mutex);
}

void horizon_note_own(struct edit_horizon *edits, const struct stat *status)
{
    uint64_t key = key_of(status);

    mutex_lock(&edits->mutex);
    edits->own[key % OWN_SLOTS] = key;
    mutex_unlock(&edits->mutex);
    horizon_note_change(edits);
}

bool horizon_is_own(struct edit_horizon *edits, const struct stat *status)
{
    uint64_t key = key_of(status);

    mutex_lock(&edits->mutex);
    bool own = edits->own[key % OWN_SLOTS] == key;
    mutex_unlock(&edits->mutex);
    return own;
}

bool horizon_suspect(struct edit_horizon *edits, const struct stat *status)
{
    int64_t ctime = clock_to_nanos(status->st_ctim);

    /* An ordinary write sets both times at once, and shows in the version. */
    if (!edits->directory->watched || ctime == clock_to_nanos(status->st_mtim))
        return false;
    mutex_lock(&edits->mutex);
    bool later = edits->horizon && ctime >= edits->horizon;
    if (later)
        edits->last_change = MAX_OF(edits->last_change, MIN_OF(ctime, clock_wall_nanos()));
    mutex_unlock(&edits->mutex);
    return later && !horizon_is_own(edits, status);
}

void horizon_listed(struct edit_horizon *edits, int64_t began)
{
    mutex_lock(&edits->mutex);
    edits->horizon = edits->listed = began;
    mutex_unlock(&edits->mutex);
}

void horizon_watch_began(struct edit_horizon *edits)
{
    mutex_lock(&edits->mutex);
    edits->watch_began = horizon_now();
    mutex_unlock(&edits->mutex);
}

/* Events carry the horizon on only from a listing that they overlap, and only if none is hidden. */
void horizon_watched(struct edit_horizon *edits, int64_t until)
{
    mutex_lock(&edits->mutex);
    if (edits->listed >= edits->watch_began && !edits->directory->tier.hides_writers)
        edits->horizon = MAX_OF(edits->horizon, until);
    mutex_unlock(&edits->mutex);
}
