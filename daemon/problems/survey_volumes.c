/* Problems of each volume, and of the room on all of them together. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/problems/survey.h"
#include "daemon/volumes/store_state.h"

#define NEARLY_FULL_SHARE 0.10
#define FULL_SHARE 0.02
/* However large the pool, it is not called full with more than this left on each volume. */
#define FULL_BYTES (64 << 20)

struct subject {
    struct volume *volume;
    struct overview view;
    char *place; /* its directory or its bucket */
    char *title; /* how a sentence names it */
};

static void name_subject(json_t *entry, const struct subject *subject)
{
    entry_about(entry, "tier", volume_config(subject->volume)->name);
    entry_about(entry, "volume", subject->place);
}

static json_t *report_gone(json_t *list, const struct subject *subject)
{
    json_t *entry = entry_add(list, PROBLEM_VOLUME_GONE,
                              "%s is offline: %s. Files with no other copy cannot be read.",
                              subject->title, subject->view.trouble);

    if (subject->view.is_remote)
        entry_remedy(entry, "See that its node runs, can be reached, and has the volume; tierd "
                            "takes it back by itself.");
    else if (subject->volume->is_bucket)
        entry_remedy(entry, "Check the network, the endpoint and the credentials; tierd takes the "
                            "bucket back by itself.");
    else
        entry_remedy(entry,
                     "Connect and mount the disk; tierd takes it back by itself. If it is lost for "
                     "good, mount an empty disk there, and run tierctl replace %s",
                     subject->place);
    return entry;
}

static json_t *report_slow(json_t *list, const struct subject *subject)
{
    json_t *entry;

    if (subject->view.online)
        entry = entry_add(list, PROBLEM_VOLUME_SLOW,
                          "%s is slow: it has stopped answering writes. It serves its files, and "
                          "changes go to other disks.",
                          subject->title);
    else
        entry = entry_add(list, PROBLEM_VOLUME_SLOW,
                          "%s is slow, and counts as offline: %s. Files with no other copy cannot "
                          "be read.",
                          subject->title, subject->view.trouble);
    entry_remedy(entry, "%s; tierd takes it back once it answers.",
                 subject->volume->is_bucket || subject->view.is_remote
                     ? "Check the network and the server"
                     : "Look in dmesg, and check the disk and its cable; thaw it if it is frozen");
    return entry;
}

static json_t *report_read_only(json_t *list, const struct subject *subject)
{
    json_t *entry =
        entry_add(list, PROBLEM_VOLUME_READ_ONLY,
                  "%s is read-only. It serves its files, and takes no new ones.", subject->title);

    entry_remedy(
        entry,
        "Find out why (dmesg tells of a failing disk), and make it writable again; or move "
        "its files off with tierctl drain %s",
        subject->view.name);
    return entry;
}

/* What is on its file system and belongs to none of the volumes there. */
static uint64_t foreign_bytes(const struct subject *subject)
{
    const struct figures *figures = &subject->view.figures;
    uint64_t known = figures->available;

    EACH_VOLUME (other, subject->volume->store) {
        if (other != subject->volume &&
            (!other->file_system || other->file_system != subject->volume->file_system))
            continue;

        struct figures own = volume_figures(other);

        known += own.used + own.copy_bytes + own.reserved + other->storage->held_bytes +
                 other->storage->quarantined_bytes;
    }
    return figures->total - MIN_OF(known, figures->total);
}

/*
 * A disk that tierd has filled is doing its job. Up to a sixteenth of any may be the file system's
 * own reserve, and tierd leaves a margin, so it does not take the last byte.
 */
static json_t *report_full(json_t *list, const struct subject *subject)
{
    const struct figures *figures = &subject->view.figures;
    uint64_t foreign = foreign_bytes(subject);

    if (foreign <= figures->total / (figures->available ? 8 : 16))
        return NULL;

    json_t *entry = entry_add(
        list, PROBLEM_VOLUME_FULL,
        "%s takes no new files, as its file system is full: %s of its %s are not the pool's.",
        subject->title, units_size((double)foreign).text, units_size((double)figures->total).text);

    entry_remedy(entry, "Remove what other programs have put on that file system, or enlarge it.");
    return entry;
}

static void check_quarantine(json_t *list, const struct subject *subject)
{
    const struct overview *view = &subject->view;

    if (!view->quarantined_files || view->is_remote)
        return;

    json_t *entry =
        entry_add(list, PROBLEM_FILES_SET_ASIDE,
                  "%s has %s (%s) in quarantine, which tierd would not trust or delete.",
                  subject->title, units_count(view->quarantined_files, "file").text,
                  units_size((double)view->quarantined_bytes).text);

    entry_remedy(
        entry,
        "The log says why. Keep what you need from .tierd/quarantine in %s, and delete the "
        "rest%s.",
        subject->place, subject->volume->is_bucket ? "; then run tierctl rescan" : "");
    name_subject(entry, subject);
    entry_count(entry, view->quarantined_files);
}

void survey_volumes(json_t *list, struct store *store)
{
    static json_t *(*const reports[HEALTH_KINDS])(json_t *, const struct subject *) = {
        [HEALTH_FULL] = report_full,
        [HEALTH_READ_ONLY] = report_read_only,
        [HEALTH_SLOW] = report_slow,
        [HEALTH_GONE] = report_gone,
    };

    EACH_VOLUME (volume, store) {
        struct subject subject = {volume, .place = store_volume_place(store, volume->position)};
        const char *tier = volume_config(volume)->name;

        store_view_volume(store, volume->position, &subject.view);
        subject.title = store->tiers[volume->tier].count > 1
                            ? xasprintf("%s: the volume %s", tier, subject.place)
                            : xstrdup(tier);

        json_t *entry =
            reports[subject.view.health] ? reports[subject.view.health](list, &subject) : NULL;

        if (entry)
            name_subject(entry, &subject);
        check_quarantine(list, &subject);
        free(subject.title);
        free(subject.place);
    }
}

/* It goes by what df shows as free, against what is on the volumes that take files. */
void survey_pool(json_t *list, struct store *store)
{
    double left = (double)store_totals(store).available, size = left;
    unsigned open = 0;

    EACH_VOLUME (volume, store) {
        struct figures figures = volume_figures(volume);

        if (volume_is_open(volume)) {
            size += (double)(figures.used + figures.needed_bytes);
            open++;
        }
    }
    if (!open || left > NEARLY_FULL_SHARE * size)
        return;

    bool full = left <= MIN_OF(FULL_SHARE * size, (double)open * FULL_BYTES);

    entry_remedy(
        entry_add(list, full ? PROBLEM_POOL_FULL : PROBLEM_POOL_NEARLY_FULL,
                  "The pool is %s: %s of %s are free%s, and a write that does not fit fails.",
                  full ? "full" : "nearly full", units_size(left).text, units_size(size).text,
                  open < store_list_volumes(store).count ? " on the volumes that take files" : ""),
        "Delete files, raise a tier's capacity and reload, or add a disk as another path.");
}
