#include "common/config/policy.h"

#include "common/config/tier.h"

#define ROW(...) OPTION(policy_config, __VA_ARGS__)

static const char *const learnings[] = {"on", "frozen", "frozen-price", "frozen-demand", NULL};
static const char *const paper_inequalities[] = {"less", "greater", NULL};

const struct option_row policy_options[] = {
    {ROW(name, TEXT, "rl", "The placement policy.")},
    {ROW(interval, DURATION, "5s", "A decision round starts after this long."), .min = 0.001,
     .max = 365 * 86400.0},
    {ROW(interval_requests, COUNT, "1000", "Or after this many requests, if that comes first."),
     .min = 1, .max = 1e12},
    {ROW(move_cost, NUMBER, "0.25",
         "What a second spent moving costs, against a second that a client waits."),
     .max = 1e6},
    {ROW(move_bandwidth, RATE, NULL, "The most that all moves together may transfer."), .min = 1,
     .max = 1e15},
    {ROW(move_hours, HOURS, NULL, "When the policy may move files, such as 22:00-06:00.")},
    {ROW(copies, COUNT, "1",
         "Keep at least this many copies of every file, each on another disk. A rule can ask for "
         "another number."),
     .min = 1, .max = MOST_WANTED_COPIES},
    {ROW(copy_within, DURATION, "5s",
         "How soon after a write, or the loss of a disk, those copies are begun."),
     .max = 30 * 86400},
    {ROW(write_back_after, DURATION, "10s",
         "A written file is copied to the tier below once it has been left alone for this long, so "
         "that its room can be had at once. 0 turns that off."),
     .max = 30 * 86400},
    {ROW(price_waiting_second, NUMBER, "0.0001",
         "The money that one second of a client's waiting is worth. It weighs the tiers' prices "
         "against their speed."),
     .min = 1e-12, .max = 1e12},
    {ROW(learning, CHOICE, "on",
         "Stops the agents learning, or only the price or only the demand. They go on deciding by "
         "what they know."),
     .choices = learnings},
    {ROW(anticipate, BOOL, "yes",
         "rl: fetch files before they are asked for, going by their names and by the order in "
         "which they were read before.")},

    {ROW(paper_inequality, CHOICE, "greater",
         "rl-ft, rl-dt, rl-st: promote when the left side of the paper's equation 3 is less, as "
         "printed, or greater, as in its authors' code."),
     .choices = paper_inequalities},
    {ROW(admit_after, COUNT, "1",
         "lru, lfu, gdsf, s3fifo: the accesses before a file is promoted."),
     .min = 1, .max = 1e9},
    {ROW(admit_always, BOOL, "no",
         "lfu, gdsf: promote a file even if it displaces files that rank above it.")},
    {ROW(popularity_period, COUNT, "1000", "popularity: the requests between two sorts."), .min = 1,
     .max = 1e12},
    {ROW(popularity_half_life, COUNT, "100000",
         "popularity: the requests after which an access counts half."),
     .min = 1, .max = 1e15},
    {ROW(popularity_per_byte, BOOL, "yes", "popularity: divide a file's popularity by its size.")},
    {0},
};
