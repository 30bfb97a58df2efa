/*
 * A controller is known by its seat: this machine and this state directory. So a restart is welcome
 * at once, and a copy started anywhere else is not. The epoch tells a seat's runs apart.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "daemon/cluster/cluster.h"

#define EPOCH_FILE "epoch"

static int name_seat(const char *state_dir, struct remote_link *link, struct error *error)
{
    char *resolved = realpath(state_dir, NULL), host[256] = "";
    struct buffer identity = {0};

    if (!resolved)
        return error_errno(error, "cannot resolve state_dir %s", state_dir);
    if ((read_small_file(AT_FDCWD, "/etc/machine-id", 256, &identity) < 0 || !identity.length) &&
        gethostname(host, sizeof(host) - 1) == 0)
        buffer_add_text(&identity, host);
    buffer_add_text(&identity, resolved);
    memcpy(link->seat, checksum_text(checksum_of(identity.data, identity.length)).text,
           sizeof(link->seat));
    buffer_free(&identity);
    free(resolved);
    return 0;
}

/* By the clock, so that losing the file does no harm; by the file, in case the clock went back. */
static int count_start(int folder, struct remote_link *link)
{
    struct buffer text = {0};
    int result = read_small_file(folder, EPOCH_FILE, 64, &text) < 0 && errno != ENOENT ? -1 : 0;
    uint64_t last = strtoull(buffer_text(&text), NULL, 10);
    uint64_t now = (uint64_t)clock_wall_nanos() / 1000000;

    link->epoch = MAX_OF(last + 1, now);
    buffer_truncate(&text, 0);
    buffer_printf(&text, "%020" PRIu64 "\n", link->epoch);

    SCOPED int fd = openat(folder, EPOCH_FILE, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    if (fd < 0 || write_at(fd, text.data, text.length, 0) < 0 || fsync(fd) < 0)
        result = -1;
    buffer_free(&text);
    return result;
}

int seat_take(const char *state_dir, struct remote_link *link, struct error *error)
{
    SCOPED int folder = open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0 || count_start(folder, link) < 0)
        return error_errno(error, "cannot write %s/" EPOCH_FILE, state_dir);
    return name_seat(state_dir, link, error);
}
