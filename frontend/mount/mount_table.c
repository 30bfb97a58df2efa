/*
 * Looks for the mount in the kernel's table. After a lazy unmount the connection lives on while any
 * program has a file open, so only the table tells.
 */
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/path.h"
#include "frontend/mount/mount_point.h"

static enum listed kind_of(const char *type)
{
    if (strcmp(type, "fuse.tierd") == 0)
        return LISTED_TIERD;
    return strncmp(type, "fuse", strlen("fuse")) == 0 ? LISTED_FUSE : LISTED_NONE;
}

static struct listed_mount describe(const struct mntent *entry, unsigned beneath)
{
    const char *owner = hasmntopt(entry, "user_id");
    enum listed kind = kind_of(entry->mnt_type);

    return (struct listed_mount){
        kind, owner ? (uid_t)strtoul(owner + strlen("user_id="), NULL, 10) : geteuid(),
        hasmntopt(entry, "allow_other") != NULL, beneath + (kind == LISTED_TIERD)};
}

struct listed_mount mount_table_entry(const char *point)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    char line[4 * PATH_MAX_BYTES]; /* an escaped byte takes four */
    struct mntent entry;
    struct listed_mount topmost = {LISTED_NONE, .owner = geteuid()};

    if (!table)
        return (struct listed_mount){LISTED_UNKNOWN, .owner = geteuid()};
    while (getmntent_r(table, &entry, line, sizeof(line))) {
        if (strcmp(entry.mnt_dir, point) == 0) /* a later one covers an earlier */
            topmost = describe(&entry, topmost.depth);
    }
    if (ferror(table))
        topmost.kind = LISTED_UNKNOWN;
    endmntent(table);
    return topmost;
}

enum listed mount_table_find(const char *point)
{
    return mount_table_entry(point).kind;
}

bool mount_table_lacks(const char *point, unsigned depth)
{
    struct listed_mount topmost = mount_table_entry(point);

    return topmost.kind != LISTED_UNKNOWN &&
           (topmost.kind != LISTED_TIERD || topmost.depth < depth);
}
