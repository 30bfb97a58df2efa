/* What /proc tells of other programs. It shows only those that this user may inspect. */
#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/names.h"
#include "tiers/directory/directory.h"

static void add_open_files(const char *process, const char *folder, struct names *found)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "/proc/%s/fd", process);

    DIR *descriptors = opendir(path);

    if (!descriptors)
        return;
    for (const struct dirent *entry; (entry = readdir(descriptors));) {
        ssize_t length = readlinkat(dirfd(descriptors), entry->d_name, path, sizeof(path) - 1);

        path[length < 0 ? 0 : length] = '\0';
        if (strstr(path, folder))
            names_add(found, path_name(path), NULL);
    }
    closedir(descriptors);
}

struct names *open_files_in(const char *folder)
{
    struct names *found = names_new();
    DIR *processes = opendir("/proc");

    if (!processes)
        return found;
    for (const struct dirent *entry; (entry = readdir(processes));) {
        if (isdigit((unsigned char)entry->d_name[0]))
            add_open_files(entry->d_name, folder, found);
    }
    closedir(processes);
    return found;
}

bool process_bytes_read(pid_t process, uint64_t *bytes)
{
    static const char label[] = "rchar: ";
    char text[64];

    snprintf(text, sizeof(text), "/proc/%d/io", (int)process);

    SCOPED int fd = process > 0 ? open(text, O_RDONLY | O_CLOEXEC) : -1;
    ssize_t length = fd < 0 ? -1 : read(fd, text, sizeof(text) - 1);

    if (length < (ssize_t)sizeof(label) || strncmp(text, label, strlen(label)) != 0)
        return false;
    text[length] = '\0';
    *bytes = strtoull(text + strlen(label), NULL, 10);
    return true;
}
