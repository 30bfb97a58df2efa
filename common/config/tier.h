/* The [tier NAME] and [rule NAME] sections. */
#pragma once

#include "common/config/option.h"

#define MAX_TIERS 16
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

    char *path;
    bool watch;
    enum watch_method watch_method;
    double watch_interval;
    char *node, *public_node;
    bool throttle;

    char *endpoint, *region, *bucket, *prefix;
    char *credentials_file, *profile, *ca_file, *storage_class;
    enum s3_addressing addressing;
    uint64_t part_size, retries;
    double timeout;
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

struct rule_config {
    char *name;
    /* Which files. Zero or NULL: no such condition. */
    char *match;
    uint64_t larger_than, smaller_than;
    double older_than, newer_than;
    /* What holds for them. Each names a tier, or is NULL. */
    char *keep_on, *never_below, *never_above, *land_on;
    bool never_move, may_leave_watched;
};

extern const char *const tier_type_names[];
extern const struct option_row tier_options[];
extern const struct option_row rule_options[];
