#include "daemon/problems/alerts.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/problems/damper.h"
#include "daemon/problems/webhook.h"
#include "daemon/volumes/store_state.h"

#define STATE_KEY "alerted"
#define LONGEST_RETRY 300.0
/* A receiver that is only restarting is no problem of its own. */
#define FAILING_SECONDS 60.0

struct alerts {
    struct store *store;
    char *url; /* the one that the next three are for, or NULL */
    struct damper damper;
    bool owed; /* the receiver lacks the newest list */
    double retry_at;
    char *unsaved; /* the body that arrived last, until the catalog has it */

    struct mutex mutex; /* guards the rest */
    struct alerts_view view;
    double failing_since;
};

struct alerts *alerts_new(struct store *store)
{
    struct alerts *alerts = xcalloc(1, sizeof(*alerts));

    alerts->store = store;
    mutex_init(&alerts->mutex, LOCK_LEAF);
    return alerts;
}

void alerts_free(struct alerts *alerts)
{
    if (!alerts)
        return;
    damper_free(&alerts->damper);
    mutex_destroy(&alerts->mutex);
    free(alerts->unsaved);
    free(alerts->url);
    free(alerts);
}

/* The catalog is copied to the volumes, so it gets only a checksum of the URL. */
static struct checksum_text mark_of(const char *url)
{
    return checksum_text(checksum_of(url, strlen(url)));
}

static void save(struct alerts *alerts)
{
    struct buffer fields = {0};
    struct error error;

    buffer_add_string(&fields, mark_of(alerts->url).text);
    buffer_add_string(&fields, alerts->unsaved);
    if (catalog_set_state(alerts->store->catalog, STATE_KEY, fields.data, fields.length, &error) <
        0) {
        log_debug("cannot record the last alert: %s", error.message);
    } else {
        free(alerts->unsaved);
        alerts->unsaved = NULL;
    }
    buffer_free(&fields);
}

/* Without a record for this URL, its receiver is taken to know of no problem. */
static void recall(struct alerts *alerts)
{
    struct buffer stored = {0};
    struct error error;

    if (catalog_get_state(alerts->store->catalog, STATE_KEY, &stored, &error) < 0)
        log_warning("cannot read the last alert: %s", error.message);

    struct cursor fields = cursor_over(&stored);

    if (strcmp(cursor_string(&fields), mark_of(alerts->url).text) == 0) {
        json_t *body = json_loads(cursor_string(&fields), 0, NULL);

        damper_resume(&alerts->damper, json_object_get(body, "problems"), clock_steady());
        json_decref(body);
    }
    buffer_free(&stored);
}

static void change_receiver(struct alerts *alerts, const char *url)
{
    damper_free(&alerts->damper);
    free(alerts->unsaved);
    free(alerts->url);
    alerts->unsaved = NULL;
    alerts->url = url ? xstrdup(url) : NULL;
    alerts->owed = false;
    mutex_lock(&alerts->mutex);
    *alerts->view.trouble = '\0';
    mutex_unlock(&alerts->mutex);
    if (url)
        recall(alerts);
}

/* `failure` is NULL if the post arrived. The wait is half as long as the posts have failed. */
static void note_outcome(struct alerts *alerts, const struct error *failure)
{
    double now = clock_steady();

    mutex_lock(&alerts->mutex);

    bool was_failing = *alerts->view.trouble;

    if (!was_failing)
        alerts->failing_since = now;
    alerts->view.sent += !failure;
    alerts->view.failed += !!failure;
    snprintf(alerts->view.trouble, sizeof(alerts->view.trouble), "%.127s",
             failure ? failure->message : "");
    alerts->retry_at = now + MIN_OF((now - alerts->failing_since) / 2, LONGEST_RETRY);
    mutex_unlock(&alerts->mutex);
    alerts->owed = failure;
    if (failure && !was_failing)
        log_warning("an alert did not reach alert_url, and tierd keeps trying: %s",
                    failure->message);
    else if (!failure && was_failing)
        log_info("alerts reach alert_url again");
}

static void post(struct alerts *alerts)
{
    json_t *body = must(json_pack("{so}", "problems", damper_raised(&alerts->damper)));
    char *text = must(json_dumps(body, JSON_COMPACT));
    struct error error;

    if (webhook_post(alerts->url, text, &alerts->store->stopping, &error) == 0) {
        note_outcome(alerts, NULL);
        free(alerts->unsaved);
        alerts->unsaved = xstrdup(text);
    } else if (error.code == ERROR_BUSY) {
        log_info("an alert is cut off, since %s", error.message);
    } else {
        note_outcome(alerts, &error);
    }
    free(text);
    json_decref(body);
}

void alerts_tend(struct alerts *alerts, const char *url, const json_t *list)
{
    if (strcmp(url ?: "", alerts->url ?: "") != 0)
        change_receiver(alerts, url);
    if (!alerts->url)
        return;
    if (damper_look(&alerts->damper, list, clock_steady()) ||
        (alerts->owed && clock_steady() >= alerts->retry_at))
        post(alerts);
    if (alerts->unsaved)
        save(alerts);
}

struct alerts_view alerts_view(struct alerts *alerts)
{
    mutex_lock(&alerts->mutex);

    struct alerts_view view = alerts->view;

    view.failing_seconds = *view.trouble ? clock_steady() - alerts->failing_since : 0;
    mutex_unlock(&alerts->mutex);
    return view;
}

void alerts_survey(struct alerts *alerts, json_t *list)
{
    struct alerts_view view = alerts_view(alerts);

    if (view.failing_seconds >= FAILING_SECONDS)
        entry_remedy(entry_add(list, PROBLEM_ALERTS_FAILING, "Alerts do not reach alert_url: %s.",
                               view.trouble),
                     "Start the receiver, or correct alert_url and reload. tierd keeps trying.");
}
