/* Tells what kind of disk a folder lies on, from what the kernel says. It reads no file there. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"

/* Fastest first. */
enum medium {
    MEDIUM_NVME,
    MEDIUM_SSD,
    MEDIUM_HDD,
    MEDIUM_NETWORK,
    MEDIA,
};

/*
 * `folder` is absolute, without symlinks. ERROR_REFUSED is for a place that makes a bad tier; any
 * other error says why the kind cannot be told.
 */
int medium_find(const char *folder, enum medium *medium, struct error *error);
