/*
 * The one list of what needs an administrator, from which the status, the metrics and the alerts
 * all draw. It is made afresh for each reader, from counts in memory: that waits for no disk, and
 * passes over no files. A thread of its own posts the alerts. Calls are safe from any thread.
 */
#pragma once

#include "daemon/cluster/cluster.h"
#include "daemon/control/controller.h"
#include "daemon/problems/alerts.h"

struct problems;

struct problems *problems_start(struct cluster *cluster, struct controller *controller,
                                struct error *error);
/* Interrupt the store first. `problems` may be NULL. */
void problems_stop(struct problems *problems);

struct mount_health {
    bool is_mounted;
    char *hidden; /* the name of something beneath the mount, which the caller frees; or NULL */
};

/* Must not block. */
typedef struct mount_health mount_probe(void *mount);
/* Call it once, when the tree has been mounted. `mount` must last until problems_stop(). */
void problems_watch_mount(struct problems *problems, mount_probe *probe, void *mount);

/* An array of entries as in entry.h, which the caller releases. `view` is the controller's. */
json_t *problems_list(struct problems *problems, const struct controller_view *view);
struct alerts_view problems_view_alerts(struct problems *problems);
/* Blocks. Takes the files found missing off the list, and gives their number. */
int problems_dismiss(struct problems *problems, uint64_t *count, struct error *error);
