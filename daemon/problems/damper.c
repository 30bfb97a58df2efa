#include "daemon/problems/damper.h"

#include <stdlib.h>

#include "common/base/memory.h"

#define LOOKS_TO_RAISE 3
#define FIRST_CALM 6.0
#define LONGEST_CALM 900.0
/* A problem that has stayed away this long starts afresh when it comes back. */
#define MEMORY_SECONDS 3600.0
#define RECOUNT_SECONDS 3600.0

struct sighting {
    json_t *entry;
    bool raised;
    unsigned looks; /* in which it was seen, since it was last lowered or long away */
    double calm;    /* how long it must stay away to be lowered; zero if it was never raised */
    double seen_at, told_at;
    json_int_t told_count;
};

void damper_free(struct damper *damper)
{
    for (size_t i = 0; i < damper->count; i++)
        json_decref(damper->sightings[i].entry);
    free(damper->sightings);
    *damper = (struct damper){0};
}

static struct sighting *note_sighting(struct damper *damper, json_t *entry, double now)
{
    size_t i = 0;

    while (i < damper->count && !entries_match(damper->sightings[i].entry, entry))
        i++;
    if (i == damper->count) {
        damper->sightings =
            xgrow(damper->sightings, &damper->capacity, i + 1, sizeof(*damper->sightings));
        damper->sightings[damper->count++] = (struct sighting){0};
    }

    struct sighting *sighting = &damper->sightings[i];

    json_decref(sighting->entry);
    sighting->entry = json_incref(entry);
    sighting->seen_at = now;
    sighting->looks++;
    return sighting;
}

static json_int_t count_of(const struct sighting *sighting)
{
    return json_integer_value(json_object_get(sighting->entry, "count"));
}

static void tell(struct sighting *sighting, double now)
{
    if (!sighting->raised)
        sighting->calm = sighting->calm > 0 ? MIN_OF(2 * sighting->calm, LONGEST_CALM) : FIRST_CALM;
    sighting->raised = true;
    sighting->told_at = now;
    sighting->told_count = count_of(sighting);
}

void damper_resume(struct damper *damper, const json_t *raised, double now)
{
    json_t *entry;
    size_t i;

    json_array_foreach (raised, i, entry)
        tell(note_sighting(damper, entry, now), now);
}

static bool is_news(const struct sighting *sighting, double now)
{
    if (!sighting->raised)
        return sighting->looks >= LOOKS_TO_RAISE;
    return count_of(sighting) > sighting->told_count && now - sighting->told_at >= RECOUNT_SECONDS;
}

/* True if any was lowered. Those that are long gone are forgotten. */
static bool lower_absent(struct damper *damper, double now)
{
    bool lowered = false;
    size_t kept = 0;

    for (size_t i = 0; i < damper->count; i++) {
        struct sighting *sighting = &damper->sightings[i];
        double away = now - sighting->seen_at;

        if (away >= (sighting->raised ? sighting->calm : FIRST_CALM)) {
            lowered |= sighting->raised;
            sighting->raised = false;
            sighting->looks = 0;
        }
        if (away >= (sighting->calm > 0 ? MEMORY_SECONDS : FIRST_CALM))
            json_decref(sighting->entry);
        else
            damper->sightings[kept++] = *sighting;
    }
    damper->count = kept;
    return lowered;
}

bool damper_look(struct damper *damper, const json_t *list, double now)
{
    bool news = false;
    json_t *entry;
    size_t i;

    json_array_foreach (list, i, entry) {
        struct sighting *sighting = note_sighting(damper, entry, now);

        if (is_news(sighting, now)) {
            tell(sighting, now);
            news = true;
        }
    }
    return lower_absent(damper, now) || news;
}

json_t *damper_raised(const struct damper *damper)
{
    json_t *list = must(json_array());

    for (size_t i = 0; i < damper->count; i++) {
        if (damper->sightings[i].raised && json_array_append(list, damper->sightings[i].entry) < 0)
            abort(); /* out of memory */
    }
    return list;
}
