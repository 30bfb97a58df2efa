/*
 * inotify hears only of calls that are made on the mount. So for a name that has come or gone by
 * another way, the herald makes the matching call, and echo.c answers it without doing anything.
 */
#pragma once

#include <stdint.h>

#include "common/base/path.h"

#define HERALD_ROLE "herald"
#define HERALD_NAME "tierd-herald"

/* An empty name did not come, or did not go. The herald answers with an int32_t errno. */
struct herald_order {
    uint32_t device_major, device_minor; /* of the mount: it makes no call on any other */
    uint32_t is_folder;
    uint32_t only_looks; /* it looks both names up, and makes no other call */
    struct herald_place {
        char name[PATH_MAX_NAME + 1];
        char folder[PATH_MAX_BYTES + 1];
    } from, to;
};

void herald_run(const char *point);
