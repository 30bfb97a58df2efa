#include "common/config/tier.h"

#define ROW(...) OPTION(tier_config, __VA_ARGS__)

const char *const tier_type_names[] = {"directory", "s3", NULL};
const char *const watch_method_names[] = {"fanotify", "inotify", "scans", NULL};
static const char *const addressings[] = {"auto", "path", "virtual", NULL};
static const char *const contentions[] = {"flat", "linear", "table", "log", NULL};
static const char *const allocations[] = {"auto", "round-robin", "weighted", NULL};

const struct option_row tier_options[] = {
    {ROW(type, CHOICE, "directory", "Where the tier keeps its bytes."), .choices = tier_type_names},
    {ROW(path, PATHS, NULL,
         "A directory of the tier. Give one line for each disk, up to 64. Files already in them "
         "are adopted in place.")},
    {ROW(capacity, SHARE, NULL,
         "The most it may hold: a size for all its disks together, or a percentage of each one's "
         "file system. The last tier may omit it.")},
    {ROW(headroom, SHARE, NULL,
         "Kept free for new writes: a size, or a percentage of the capacity. The daemon and the "
         "timed model keep 5% on every tier but the last; the other models none.")},
    {ROW(latency, DURATION, NULL, "Unloaded time to the first byte. Measured if omitted."),
     .max = 86400},
    {ROW(bandwidth, RATE, NULL, "Unloaded transfer rate. Measured if omitted."), .min = 1,
     .max = 1e15},
    {ROW(daily_budget, SIZE, NULL, "The most that the policy may move onto it in a day."), .min = 1,
     .max = 1e19},
    {ROW(price_gb_month, NUMBER, NULL, "Money to store 1 GB for a month.")},
    {ROW(price_request, NUMBER, NULL, "Money for one request.")},
    {ROW(price_write, NUMBER, NULL, "Money for a request that writes. If omitted, price_request.")},
    {ROW(price_egress_gb, NUMBER, NULL, "Money to read 1 GB out.")},
    {ROW(price_min_size, SIZE, NULL, "A smaller file is billed as if it had this size."),
     .max = 1e15},
    {ROW(price_min_stay, DURATION, NULL, "A file that leaves sooner is billed for this long."),
     .max = 1e10},
    {ROW(sleep_after, DURATION, NULL,
         "Its disks spin down when idle this long. Background work then waits until they wake."),
     .max = 1e10},
    {ROW(spin_up, DURATION, NULL, "How long a request waits for a sleeping disk."), .max = 86400},

    {ROW(patience, DURATION, "1s",
         "How long a call waits for a volume that it can do without. That one follows later."),
     .min = 0.01, .max = 86400},
    {ROW(hung_after, DURATION, "25s",
         "A volume that leaves a probe unanswered for this long counts as hung, and calls on it "
         "fail. "
         "Keep it above the time that a disk takes to spin up."),
     .min = 0.1, .max = 86400},

    {ROW(throttle, BOOL, "no",
         "Slow the tier down to its latency and bandwidth. For experiments and demonstrations.")},
    {ROW(node, TEXT, NULL, "Cluster: the URL at which the other roles reach this tier's node.")},
    {ROW(public_node, TEXT, NULL, "Cluster: the URL at which clients reach it, if that differs.")},

    {ROW(watch, BOOL, "no",
         "Follow what other programs do in the directory, and keep its files on watched tiers.")},
    {ROW(watch_method, CHOICE, "fanotify",
         "The first way of watching to try. If it is not to be had, the next one is."),
     .choices = watch_method_names},
    {ROW(watch_interval, DURATION, "60s", "The time between scans, when watching by scans."),
     .min = 0.1, .max = 30 * 86400},
    {ROW(removal_grace, DURATION, "1h",
         "How long the source of a move is kept where a writer could go unseen, as on FUSE or NFS. "
         "If it is written meanwhile, it becomes the file again."),
     .min = 0.1, .max = 365 * 86400},
    {ROW(leave_attributes, TEXT, NULL,
         "Extended attributes that a file loses when it comes to this directory, as globs with "
         "commas between them.")},

    {ROW(endpoint, TEXT, NULL, "S3: the service's URL.")},
    {ROW(region, TEXT, "us-east-1", "S3: the region that requests are signed for.")},
    {ROW(bucket, TEXT, NULL, "S3: the bucket, which must exist.")},
    {ROW(prefix, TEXT, NULL, "S3: goes before every key.")},
    {ROW(credentials_file, PATH, NULL,
         "S3: a file in the AWS credentials format. If omitted, AWS_ACCESS_KEY_ID and its "
         "companions come from the environment.")},
    {ROW(profile, TEXT, "default", "S3: the section of the credentials file to use.")},
    {ROW(ca_file, PATH, NULL, "S3: certificates to trust in place of the system's.")},
    {ROW(addressing, CHOICE, "auto", "S3: whether the bucket goes in the path or the host name."),
     .choices = addressings},
    {ROW(storage_class, TEXT, NULL, "S3: sent with uploads only if set.")},
    {ROW(part_size, SIZE, "8MiB", "S3: the smallest part of a multipart upload."), .min = 5 << 20,
     .max = 5.0 * (1 << 30)},
    {ROW(retries, COUNT, "5", "S3: further tries of a request before the tier goes offline."),
     .max = 20},
    {ROW(timeout, DURATION, "30s", "S3: how long a request may make no progress."), .min = 1,
     .max = 3600},
    {ROW(presign, BOOL, "yes",
         "S3: send clients straight to the bucket. With no, tierd relays the bytes.")},
    {ROW(keep_copies, BOOL, "yes",
         "A promoted file leaves a spare copy here, so that demoting it unchanged copies nothing. "
         "Spares give way when their room is needed. A watched tier keeps none.")},

#undef ROW
#define ROW(...) OPTION(tier_config, __VA_ARGS__), .simulator_only = true

    {ROW(write_latency, DURATION, NULL, "Fluid model: the latency of a write, if it differs."),
     .max = 86400},
    {ROW(write_bandwidth, RATE, NULL, "Fluid model: the bandwidth of writes, if it differs."),
     .min = 1, .max = 1e15},
    {ROW(mixed_bandwidth, RATE, NULL,
         "Fluid model: the most for reads and writes together. If omitted, the larger of the two."),
     .min = 1, .max = 1e15},
    {ROW(contention, CHOICE, "flat",
         "Fluid model: how the bandwidth changes with n transfers at once."),
     .choices = contentions},
    {ROW(contention_slope, NUMBER, "0",
         "linear: the bandwidth is multiplied by 1 + slope * (n - 1)."),
     .min = -1, .max = 1000},
    {ROW(contention_constant, NUMBER, "1", "log: the bandwidth is divided by this plus ln n."),
     .min = 0.001, .max = 1e6},
    {ROW(contention_table, TEXT, NULL,
         "table: the factor for each n, such as 1:1, 2:1.6, 16:1.2.")},
    {ROW(read_samples, PATH, NULL,
         "Fluid model: a CSV of measured bandwidths, from which each read draws its own.")},
    {ROW(write_samples, PATH, NULL, "Fluid model: likewise for writes.")},
    {ROW(via, TEXT, NULL, "Fluid model: the links and controllers that all its transfers cross.")},
    {ROW(targets, COUNT, "1",
         "Fluid model: its disks. Each has the tier's latency and bandwidth, and a share of its "
         "capacity."),
     .min = 1, .max = MAX_TARGETS},
    {ROW(servers, TEXT, NULL,
         "Fluid model: controllers or links that the targets are dealt out to.")},
    {ROW(stripe_size, SIZE, "1MiB", "Fluid model: the piece of a file that goes to one target."),
     .min = 1, .max = 1e15},
    {ROW(stripe_count, COUNT, "1", "Fluid model: the targets that a file is spread over."),
     .min = 1, .max = MAX_TARGETS},
    {ROW(allocation, CHOICE, "auto",
         "Fluid model: how a file's targets are chosen. auto is round-robin until free space is "
         "uneven."),
     .choices = allocations},
    {ROW(imbalance, NUMBER, "0.17",
         "auto: how far, as a part, the least free space may fall below the most."),
     .max = 1},
    {0},
};

#undef ROW
#define ROW(...) OPTION(rule_config, __VA_ARGS__)

const struct option_row rule_options[] = {
    {ROW(match, TEXT, NULL,
         "A glob. Without a slash it matches the file's name in any folder; ** crosses folders.")},
    {ROW(larger_than, SIZE, NULL, "Only files larger than this.")},
    {ROW(smaller_than, SIZE, NULL, "Only files smaller than this.")},
    {ROW(older_than, DURATION, NULL, "Only files last written longer ago than this.")},
    {ROW(newer_than, DURATION, NULL, "Only files last written more recently than this.")},
    {ROW(unread_for, DURATION, NULL, "Only files neither read nor written for this long.")},
    {ROW(keep_on, TEXT, NULL, "Keep these files on this tier.")},
    {ROW(never_below, TEXT, NULL, "Keep them on this tier or a faster one.")},
    {ROW(never_above, TEXT, NULL, "Keep them on this tier or a slower one.")},
    {ROW(land_on, TEXT, NULL, "Write new ones to this tier first.")},
    {ROW(copies, COUNT, NULL, "Keep at least this many copies of them, each on another disk."),
     .min = 1, .max = MOST_WANTED_COPIES},
    {ROW(never_move, BOOL, "no", "Leave them wherever they are.")},
    {ROW(may_leave_watched, BOOL, "no", "Let them move to tiers that are not watched.")},
    {0},
};
