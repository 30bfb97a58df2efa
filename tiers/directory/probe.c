/* Asking a disk for something small, to see whether it answers and whether it takes writes. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tiers/directory/directory.h"

#define SCRATCH_BYTES 4096

/* By its path, which also tells of one that hangs before it is attached. */
static void probe_reads(struct directory *directory, bool thorough)
{
    struct statvfs system;
    struct error ignored; /* a failure is an answer too, and check() reports it */

    if (statvfs(directory->path, &system) == 0 && thorough)
        file_system_probe(directory, directory->root, &ignored);
}

/* An ext4 that has gone read-only after an error refuses this, though statvfs() may not show it. */
static bool refuses_writers(const struct directory *directory)
{
    SCOPED int marker = openat(directory->root, MARKER, O_WRONLY | O_NONBLOCK | O_CLOEXEC);

    return marker < 0 && errno == EROFS;
}

/* None of this touches the disk. */
static bool seems_read_only(struct directory *directory)
{
    struct statvfs system;

    if (!directory->tier.hides_writers) /* it is there already, but this waits while it is frozen */
        mkdirat(directory->root, PRIVATE_FOLDER, 0700);
    return (fstatvfs(directory->root, &system) == 0 && (system.f_flag & ST_RDONLY)) ||
           (directory->is_local && refuses_writers(directory));
}

/* Past the cache, but with no sync, which on a busy disk would wait for everyone else's writes. */
static bool refuses_scratch_file(struct directory *directory)
{
    char *name = directory_stage_name(directory);
    SCOPED int fd = openat(directory->root, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    bool refuses = fd < 0 && errno == EROFS;

    if (fd >= 0) {
        void *page = must(aligned_alloc(SCRATCH_BYTES, SCRATCH_BYTES));

        unlinkat(directory->root, name, 0); /* or else the next sweep does */
        fcntl(fd, F_SETFL, O_DIRECT);       /* where that is refused, the cache has to do */
        refuses =
            write_at(fd, memset(page, 0, SCRATCH_BYTES), SCRATCH_BYTES, 0) < 0 && errno == EROFS;
        free(page);
    }
    free(name);
    return refuses;
}

void directory_probe(struct tier *tier, enum probe kind, bool thorough)
{
    struct directory *directory = directory_of(tier);

    if (kind == PROBE_READS)
        probe_reads(directory, thorough);
    else if (directory_present(directory, &(struct error){0}) < 0)
        tier->vitals.read_only = false;
    else if (seems_read_only(directory))
        tier->vitals.read_only = true;
    else if (thorough || tier->vitals.read_only)
        tier->vitals.read_only = refuses_scratch_file(directory);
}
