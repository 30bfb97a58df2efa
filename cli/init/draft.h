/* A first config: what goes into it, and its text. */
#pragma once

#include "cli/init/medium.h"
#include "common/config/config.h"

/* The part of each disk that a tier may fill, where there is a slower tier to take the rest. */
#define DRAFT_FLASH_PERCENT 80
#define DRAFT_DISK_PERCENT 90
#define DRAFT_BUCKET_TIER "cloud"

/* All zeros is an empty one. It owns its texts. */
struct draft {
    struct path_list folders[MEDIA];
    char *state_dir, *mount, *tokens_file; /* the last two may be NULL */
    /* Without `bucket`, the others are NULL too. */
    char *bucket, *prefix, *endpoint, *region, *credentials_file;
};

/* The name of the tier that these disks make. */
const char *draft_tier_name(const struct draft *draft, enum medium medium);
/* How full those disks may get, or zero for the last tier. */
unsigned draft_percent(const struct draft *draft, enum medium medium);
/* Appends the config. ERROR_INVALID for a name that no config line can hold. */
int draft_format(const struct draft *draft, struct buffer *out, struct error *error);
void draft_free(struct draft *draft);
