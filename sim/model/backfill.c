/* Schedules queued batch jobs on the nodes by conservative backfilling. */
#include "sim/model/backfill.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

/* A job that overruns is expected to need this part of its time so far again. */
#define OVERRUN_GRACE 0.1

struct booking {
    uint32_t job;
    int64_t nodes;
    double walltime, start, end;
};

struct bookings {
    struct booking *at;
    size_t count, capacity;
};

/* From `time` until the next step, `free` nodes are neither in use nor promised. */
struct step {
    double time;
    int64_t free;
};

struct backfill {
    int64_t nodes;
    struct bookings running, promised, waiting;
    size_t first_waiting;
    struct step *steps;
    size_t step_count, step_capacity;
    bool stale; /* the steps count jobs that have ended */
};

static void bookings_add(struct bookings *list, struct booking booking)
{
    list->at = xgrow(list->at, &list->capacity, list->count + 1, sizeof booking);
    list->at[list->count++] = booking;
}

static void bookings_remove(struct bookings *list, size_t at)
{
    memmove(list->at + at, list->at + at + 1, (--list->count - at) * sizeof *list->at);
}

struct backfill *backfill_new(uint64_t nodes)
{
    struct backfill *backfill = xmalloc(sizeof *backfill);

    *backfill = (struct backfill){.nodes = (int64_t)nodes, .stale = true};
    return backfill;
}

void backfill_free(struct backfill *backfill)
{
    if (!backfill)
        return;
    free(backfill->running.at);
    free(backfill->promised.at);
    free(backfill->waiting.at);
    free(backfill->steps);
    free(backfill);
}

void backfill_submit(struct backfill *backfill, uint32_t job, uint64_t nodes, double walltime)
{
    bookings_add(&backfill->waiting, (struct booking){job, (int64_t)nodes, .walltime = walltime});
}

void backfill_finish(struct backfill *backfill, uint32_t job)
{
    size_t at = 0;

    while (backfill->running.at[at].job != job)
        at++;
    bookings_remove(&backfill->running, at);
    backfill->stale = true;
}

/* The position of the step that starts at `time`, which is added if need be. */
static size_t step_at(struct backfill *backfill, double time)
{
    size_t at = backfill->step_count;

    while (backfill->steps[at - 1].time > time)
        at--;
    if (backfill->steps[at - 1].time == time)
        return at - 1;
    backfill->steps = xgrow(backfill->steps, &backfill->step_capacity, backfill->step_count + 1,
                            sizeof *backfill->steps);
    memmove(backfill->steps + at + 1, backfill->steps + at,
            (backfill->step_count++ - at) * sizeof *backfill->steps);
    backfill->steps[at] = (struct step){time, backfill->steps[at - 1].free};
    return at;
}

static void book(struct backfill *backfill, const struct booking *booking, int sign)
{
    size_t from = step_at(backfill, booking->start), until = step_at(backfill, booking->end);

    for (size_t i = from; i < until; i++)
        backfill->steps[i].free -= sign * booking->nodes;
}

static void book_earliest(struct backfill *backfill, struct booking *booking, double now)
{
    size_t first = step_at(backfill, now);

    booking->start = now;
    for (size_t i = first; i + 1 < backfill->step_count &&
                           backfill->steps[i].time < booking->start + booking->walltime;
         i++) {
        if (backfill->steps[i].free < booking->nodes)
            booking->start = backfill->steps[i + 1].time;
    }
    booking->end = booking->start + booking->walltime;
    book(backfill, booking, 1);
}

static bool extend_overruns(struct backfill *backfill, double now)
{
    bool any = false;

    for (size_t i = 0; i < backfill->running.count; i++) {
        struct booking *booking = &backfill->running.at[i];

        if (booking->end <= now) {
            booking->end = nextafter(now + OVERRUN_GRACE * (now - booking->start), INFINITY);
            any = true;
        }
    }
    return any;
}

static void replan(struct backfill *backfill, double now, bool keep_promises)
{
    struct bookings *promised = &backfill->promised;

    backfill->steps = xgrow(backfill->steps, &backfill->step_capacity, 1, sizeof *backfill->steps);
    backfill->steps[0] = (struct step){-INFINITY, backfill->nodes};
    backfill->step_count = 1;
    backfill->stale = false;
    for (size_t i = 0; i < backfill->running.count; i++)
        book(backfill, &backfill->running.at[i], 1);
    for (size_t i = 0; keep_promises && i < promised->count; i++)
        book(backfill, &promised->at[i], 1);
    for (size_t i = 0; i < promised->count; i++) {
        if (keep_promises)
            book(backfill, &promised->at[i], -1);
        book_earliest(backfill, &promised->at[i], now);
    }
}

bool backfill_take(struct backfill *backfill, double now, uint32_t *job)
{
    struct bookings *promised = &backfill->promised;
    bool overrun = extend_overruns(backfill, now);

    if (overrun || backfill->stale)
        replan(backfill, now, !overrun);
    while (backfill->first_waiting < backfill->waiting.count && promised->count < BACKFILL_DEPTH) {
        bookings_add(promised, backfill->waiting.at[backfill->first_waiting++]);
        book_earliest(backfill, &promised->at[promised->count - 1], now);
    }
    for (size_t i = 0; i < promised->count; i++) {
        if (promised->at[i].start <= now) {
            *job = promised->at[i].job;
            bookings_add(&backfill->running, promised->at[i]);
            bookings_remove(promised, i);
            return true;
        }
    }
    return false;
}

double backfill_next_time(const struct backfill *backfill)
{
    double next = INFINITY;

    for (size_t i = 0; i < backfill->promised.count; i++)
        next = fmin(next, backfill->promised.at[i].start);
    for (size_t i = 0; backfill->promised.count && i < backfill->running.count; i++)
        next = fmin(next, backfill->running.at[i].end);
    return next;
}
