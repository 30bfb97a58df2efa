#include "frontend/mount/herald.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "frontend/mount/helpers.h"

static bool is_on_mount(int fd, const struct herald_order *order)
{
    struct statx status;

    return statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) == 0 &&
           status.stx_dev_major == order->device_major &&
           status.stx_dev_minor == order->device_minor;
}

/* Nothing stays open between orders, since that would keep the mount from being unmounted. */
static int open_folder(const char *point, const struct herald_order *order,
                       struct herald_place *place)
{
    int folder = *place->name ? open(point, O_PATH | O_DIRECTORY) : -1;
    char *rest = NULL;

    for (char *name = strtok_r(place->folder, "/", &rest); folder >= 0;
         name = strtok_r(NULL, "/", &rest)) {
        SCOPED int above = folder;

        if (!is_on_mount(above, order))
            break;
        if (!name)
            return fd_take(&above);
        folder = openat(above, name, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    }
    return -1;
}

static void look_up(int folder, const char *name)
{
    SCOPED int found = openat(folder, name, O_PATH | O_NOFOLLOW); /* it need not be there */
}

static int carry_out(const char *point, struct herald_order *order)
{
    SCOPED int from = open_folder(point, order, &order->from);
    SCOPED int to = open_folder(point, order, &order->to);

    if (order->only_looks) {
        look_up(from, order->from.name);
        look_up(to, order->to.name);
        return 0;
    }
    if (*order->from.name && *order->to.name)
        return renameat2(from, order->from.name, to, order->to.name, RENAME_NOREPLACE);
    if (*order->from.name)
        return unlinkat(from, order->from.name, order->is_folder ? AT_REMOVEDIR : 0);
    if (order->is_folder)
        return mkdirat(to, order->to.name, 0);

    SCOPED int file = openat(to, order->to.name, O_WRONLY | O_CREAT | O_EXCL, 0);

    return file;
}

void herald_run(const char *point)
{
    struct herald_order order;

    while (link_receive(HELPER_LINK, &order, sizeof(order), NULL)) {
        int32_t number = carry_out(point, &order) < 0 ? errno : 0;

        if (!link_send(HELPER_LINK, &number, sizeof(number), -1))
            return;
    }
}
