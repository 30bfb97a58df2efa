/* The [tier NAME] and [rule NAME] sections. */
#pragma once

#include "common/config/option.h"

#define MAX_TIERS 16
#define MAX_VOLUMES 255 /* in all tiers together */
#define MOST_WANTED_COPIES 4
#define MAX_RULES 256
#define MAX_TARGETS 4096

enum tier_type {
    TIER_DIRECTORY,
    TIER_S3,
};

enum s3_addressing {
    S3_ADDRESSING_AUTO,
    S3_ADDRESSING_PATH,
    S3_ADDRESSING_VIRTUAL,
};

enum watch_method {
    WATCH_FANOTIFY,
    WATCH_INOTIFY,
    WATCH_SCANS,
};

enum contention {
    CONTENTION_FLAT,
    CONTENTION_LINEAR,
    CONTENTION_TABLE,
    CONTENTION_LOG,
};

enum allocation {
    ALLOCATION_AUTO,
    ALLOCATION_ROUND_ROBIN,
    ALLOCATION_WEIGHTED,
};

struct tier_config {
    char *name;
    enum tier_type type;
    struct share capacity, headroom;
    double latency, bandwidth; /* zero: not given */
    uint64_t daily_budget;     /* bytes moved onto the tier; zero: no budget */
    double price_gb_month, price_request, price_egress_gb;
    double price_write, price_min_stay; /* zero: not given */
    uint64_t price_min_size;
    double sleep_after, spin_up; /* zero: it never sleeps */

    union {
        struct path_list paths; /* one for each volume */
        char *path;             /* the first of them */
    };
    bool watch;
    enum watch_method watch_method;
    double watch_interval, removal_grace;
    char *leave_attributes;
    char *node, *public_node;
    bool throttle;

    char *endpoint, *region, *bucket, *prefix;
    char *credentials_file, *profile, *ca_file, *storage_class;
    enum s3_addressing addressing;
    uint64_t part_size, retries;
    double timeout, patience, hung_after;
    bool presign, keep_copies;

    /* For the simulator's fluid model. Zero or NULL: not given. */
    double write_latency, write_bandwidth, mixed_bandwidth;
    enum contention contention;
    enum allocation allocation;
    double contention_slope, contention_constant;
    char *contention_table, *read_samples, *write_samples, *via, *servers;
    uint64_t targets, stripe_size, stripe_count;
    double imbalance;
};

/* A bucket is one volume. */
static inline unsigned tier_volume_count(const struct tier_config *tier)
{
    return tier->paths.count ? tier->paths.count : 1;
}

struct rule_config {
    char *name;
    /* Which files. Zero or NULL: no such condition. */
    char *match;
    uint64_t larger_than, smaller_than;
    double older_than, newer_than, unread_for;
    /* What holds for them. Each names a tier, or is NULL. */
    char *keep_on, *never_below, *never_above, *land_on;
    uint64_t copies; /* or zero */
    bool never_move, may_leave_watched;
};

extern const char *const tier_type_names[];
extern const char *const watch_method_names[];
extern const struct option_row tier_options[];
extern const struct option_row rule_options[];
