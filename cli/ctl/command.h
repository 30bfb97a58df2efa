/* The commands of tierctl. A new one is a function here and a row in cli/tierctl.c. */
#pragma once

#include "cli/ctl/api.h"
#include "cli/ctl/output.h"
#include "cli/ctl/progress.h"

enum flag {
    FLAG_URL,
    FLAG_TOKEN_FILE,
    FLAG_CACERT,
    FLAG_JSON,
    FLAG_QUIET,
    FLAG_HELP,
    FLAG_VERSION,
    /* Only for the commands that list them. */
    FLAG_RECURSIVE,
    FLAG_JOBS,
    FLAG_SKIP_UNCHANGED,
    FLAG_CHECK,
    FLAG_COSTS,
    FLAG_FOLLOW,
    FLAG_NO_WAIT,
    FLAG_CANCEL,
    FLAG_FOR,
    FLAG_CLIENTS,
    FLAG_SPEED,
    FLAG_CREATE,
    FLAG_PREFIX,
    FLAG_NUMBERED,
    FLAG_OVERWRITE,
    FLAG_OUT,
    FLAG_COUNT,
};

struct invocation {
    struct client *client;
    struct client_options connection; /* for a command that wants more clients */
    const char *flags[FLAG_COUNT];    /* NULL if not given; "" if it takes no value */
    char **arguments;                 /* as many as the command's row allows, then NULL */
    int count;
};

/* Returns 0 or -1. ERROR_INVALID exits with 2, and any other error with 1. */
typedef int command_function(const struct invocation *invocation, struct error *error);

command_function ctl_status, ctl_agents, ctl_dismiss; /* status.c */
command_function ctl_ls, ctl_stat, ctl_rm;            /* files.c */
command_function ctl_put;                             /* put.c */
command_function ctl_get, ctl_backup;                 /* get.c */
command_function ctl_explain;                         /* explain.c */
command_function ctl_moves, ctl_mv_tier;              /* moves.c */
command_function ctl_pin, ctl_unpin, ctl_pins;        /* control.c */
command_function ctl_prefetch, ctl_pause, ctl_resume; /* control.c */
command_function ctl_rebalance;                       /* rebalance.c */
command_function ctl_drain;                           /* drain.c */
command_function ctl_rescan, ctl_scrub, ctl_replace;  /* checks.c */
command_function ctl_replay;                          /* replay.c */

/* A path in the tree as it was typed, less any "./" and slashes at its ends. Changes `typed`. */
char *command_path(char *typed);
/* The same, but what exists under a mount of tierd gives its path in the tree, until the next call.
 */
const char *command_mounted_path(char *typed);
/*
 * Prints a reply: as JSON, through `describe`, or with --quiet not at all. Releases it. A NULL
 * reply is a failure passed on, and returns -1.
 */
int command_report(const struct invocation *invocation, json_t *reply,
                   void (*describe)(const json_t *reply));
/* The tier of this name in a reply of /v1/status, or NULL. */
const json_t *status_tier(const json_t *status, const char *name);
/* The volume with this path in one of that reply's tiers, or NULL. */
const json_t *status_volume(const json_t *tier, const char *path);
/* A body that names a tier or, if the word has a slash or a colon, one volume. */
json_t *command_tier_or_volume(const char *word);

/* Work on many files, where one failure does not stop the rest. Threads may share it. */
struct batch {
    const struct invocation *invocation;
    struct progress progress;
    double started;
    _Atomic uint64_t files, bytes, skipped, unchanged, failed;
    json_t *failures;
};

struct batch batch_start(const struct invocation *invocation);
/* Reports a file's failure. Returns -1 if the rest would fail too, and leaves that unreported. */
int batch_fail(struct batch *batch, const char *path, struct error *error);
/* Prints the totals after `verb`, if given, and frees the batch. Fails if `result` or a file did.
 */
int batch_finish(struct batch *batch, const char *verb, int result, struct error *error);
