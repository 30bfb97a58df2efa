/*
 * Looks for the mount in the kernel's table. After a lazy unmount the connection lives on while any
 * program has a file open, so only the table tells.
 */
#include <mntent.h>
#include <stdio.h>
#include <string.h>

#include "common/base/path.h"
#include "frontend/mount/mount_point.h"

static enum listed kind_of(const char *type)
{
    if (strcmp(type, "fuse.tierd") == 0)
        return LISTED_TIERD;
    return strncmp(type, "fuse", strlen("fuse")) == 0 ? LISTED_FUSE : LISTED_NONE;
}

enum listed mount_table_find(const char *point)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    char line[4 * PATH_MAX_BYTES]; /* an escaped byte takes four */
    struct mntent entry;
    enum listed topmost = LISTED_NONE;

    if (!table)
        return LISTED_UNKNOWN;
    while (getmntent_r(table, &entry, line, sizeof(line))) {
        if (strcmp(entry.mnt_dir, point) == 0) /* a later one covers an earlier */
            topmost = kind_of(entry.mnt_type);
    }
    if (ferror(table))
        topmost = LISTED_UNKNOWN;
    endmntent(table);
    return topmost;
}

bool mount_table_lacks(const char *point)
{
    enum listed topmost = mount_table_find(point);

    return topmost != LISTED_TIERD && topmost != LISTED_UNKNOWN;
}
