#include "daemon/problems/problems.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/problems/losses.h"
#include "daemon/problems/survey.h"
#include "daemon/volumes/store_state.h"

#define LOOK_SECONDS 1.0

struct problems {
    struct store *store;
    struct cluster *cluster;
    struct controller *controller;
    struct losses *losses;
    struct alerts *alerts;
    void *mount;
    _Atomic(mount_probe *) probe_mount; /* set after `mount` */
    pthread_t thread;
    bool has_thread;
    struct bell bell;
};

static void survey_mount(json_t *list, const struct problems *problems)
{
    mount_probe *probe = problems->probe_mount;
    struct mount_health health = probe ? probe(problems->mount) : (struct mount_health){true, NULL};
    const char *path = store_config(problems->store)->server.mount;

    if (!health.is_mounted)
        entry_remedy(entry_add(list, PROBLEM_MOUNT_LOST,
                               "The pool is no longer mounted on %s: it was unmounted, covered or "
                               "cut off. What programs write there does not reach the pool.",
                               path),
                     "Restart tierd, which mounts it again. First move away whatever has been "
                     "written or mounted there since.");
    if (health.hidden)
        entry_remedy(entry_add(list, PROBLEM_FILES_HIDDEN,
                               "The mount on %s hides files that were put there while the pool was "
                               "not mounted, such as %s.",
                               path, health.hidden),
                     "Bind the folder above it elsewhere with mount --bind, which shows them, and "
                     "move them into the pool.");
    free(health.hidden);
}

/* All but the alerts' own trouble, which is over by the time that an alert arrives. */
static json_t *survey(struct problems *problems, const struct controller_view *view)
{
    json_t *list = must(json_array());

    survey_mount(list, problems);
    survey_catalog(list, problems->store);
    survey_cluster(list, problems->cluster);
    survey_volumes(list, problems->store);
    survey_pool(list, problems->store);
    losses_survey(problems->losses, list);
    survey_files(list, problems->store, view);
    survey_bounds(list, problems->controller);
    return list;
}

json_t *problems_list(struct problems *problems, const struct controller_view *view)
{
    json_t *list = survey(problems, view);

    alerts_survey(problems->alerts, list);
    return list;
}

static void tend_alerts(struct problems *problems)
{
    const char *url = store_config(problems->store)->server.alert_url;
    struct controller_view view;
    json_t *list = NULL;

    if (url) {
        controller_view(problems->controller, &view);
        list = survey(problems, &view);
    }
    if (!problems->store->stopping) /* what tierd itself takes down is no problem */
        alerts_tend(problems->alerts, url, list);
    json_decref(list);
}

static void *keep_watch(void *argument)
{
    struct problems *problems = argument;
    struct store *store = problems->store;
    /* A controller that has just started has yet to hear from its nodes. */
    double alerts_from =
        clock_steady() + (problems->cluster->members ? store_config(store)->cluster.timeout : 0);
    struct error error;

    for (; !store->stopping; bell_wait(&problems->bell, LOOK_SECONDS)) {
        losses_save(problems->losses);
        if (clock_steady() >= alerts_from)
            tend_alerts(problems);
        /* Only a write shows that a failing catalog works again, and no client may try one. */
        if (catalog_require_writable(store->catalog, &error) < 0)
            log_debug("%s", error.message);
    }
    return NULL;
}

struct problems *problems_start(struct cluster *cluster, struct controller *controller,
                                struct error *error)
{
    struct problems *problems = xcalloc(1, sizeof(*problems));

    problems->store = cluster->store;
    problems->cluster = cluster;
    problems->controller = controller;
    problems->alerts = alerts_new(cluster->store);
    problems->losses = losses_open(cluster->store, error);
    bell_init(&problems->bell);
    problems->has_thread = problems->losses && thread_start(&problems->thread, "alerts", keep_watch,
                                                            problems, error) == 0;
    if (problems->has_thread)
        return problems;
    problems_stop(problems);
    return NULL;
}

void problems_stop(struct problems *problems)
{
    if (!problems)
        return;
    bell_ring(&problems->bell);
    if (problems->has_thread)
        pthread_join(problems->thread, NULL);
    losses_close(problems->losses);
    alerts_free(problems->alerts);
    bell_destroy(&problems->bell);
    free(problems);
}

void problems_watch_mount(struct problems *problems, mount_probe *probe, void *mount)
{
    problems->mount = mount;
    problems->probe_mount = probe;
}

struct alerts_view problems_view_alerts(struct problems *problems)
{
    return alerts_view(problems->alerts);
}

int problems_dismiss(struct problems *problems, uint64_t *count, struct error *error)
{
    return losses_dismiss(problems->losses, count, error);
}
