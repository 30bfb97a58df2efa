/*
 * Steers each file towards the tier that the plan has it on. A move that needs a copy waits in its
 * destination's queue for room, a mover and bandwidth. See copier.h for the invariants.
 */
#include "sim/model/copier.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/heap.h"
#include "common/base/memory.h"
#include "sim/model/id_queue.h"

/* With more moves than this waiting, the policy pauses. */
#define LONGEST_QUEUE 1000
#define LONGEST_WRITE_BACK_WAIT 3600

struct route {
    uint32_t copy;  /* the place of its copy under way; 0 for none */
    uint8_t target; /* the tier that it is bound for, if `moving` */
    bool moving, prefetch;
    double written; /* when its latest write was */
    double ask_at;  /* when to ask about writing it back; 0 for never */
};

struct copy {
    uint32_t file; /* NO_FILE once it is called off; it still keeps its mover until it ends */
    uint8_t to;
    bool fill, awaits_read;
    bool spare;  /* it writes the file back */
    double ends; /* the timed model */
    uint32_t next_unused;
};

struct traffic {
    struct id_queue waiting; /* files bound for the tier, and some that no longer are */
    struct id_queue spares;  /* likewise, files with a spare on it */
    uint64_t arriving;       /* bytes of copies under way */
    uint64_t leaving;        /* bytes of its files that are bound elsewhere */
};

struct copier {
    struct inventory *inventory;
    struct placement *placement;
    struct move_log *log;
    struct route *routes;
    struct traffic tiers[MAX_TIERS];

    struct copy *copies;
    size_t copy_count, copy_capacity;
    uint32_t first_unused;
    struct heap endings;
    struct heap unwritten; /* files by their `ask_at`, and some that have another by now */
    unsigned running, movers_busy;

    size_t pending;
    double backlog;             /* bytes of pending moves that have not begun */
    double credit, credited_at; /* bytes that move_bandwidth allows by now */
    double needed;              /* the credit that the next copy waits for */
    bool paused;
};

struct copier *copier_new(struct inventory *inventory, struct placement *placement,
                          struct move_log *log)
{
    struct copier *copier = xmalloc(sizeof *copier);

    *copier = (struct copier){inventory, placement, log,
                              .routes = xcalloc(names_limit(log->names), sizeof *copier->routes)};
    return copier;
}

void copier_free(struct copier *copier)
{
    if (!copier)
        return;
    for (unsigned tier = 0; tier < MAX_TIERS; tier++) {
        free(copier->tiers[tier].waiting.ids);
        free(copier->tiers[tier].spares.ids);
    }
    heap_free(&copier->endings);
    heap_free(&copier->unwritten);
    free(copier->copies);
    free(copier->routes);
    free(copier);
}

static const struct stored_file *file_of(const struct copier *copier, uint32_t id)
{
    return &copier->inventory->files[id];
}

static struct copy *copy_of(const struct copier *copier, uint32_t id)
{
    uint32_t place = copier->routes[id].copy;

    return place ? &copier->copies[place] : NULL;
}

static tier_set spares_of(const struct copier *copier, uint32_t id)
{
    const struct copy *copy = copy_of(copier, id);

    return (tier_set)(file_of(copier, id)->others & ~(copy ? 1U << copy->to : 0));
}

static bool keeps_spares(const struct copier *copier, unsigned tier)
{
    return copier->inventory->terms[tier].keeps_spares && placement_keeps_copies(copier->placement);
}

/* While a promotion is under way, the copy that it will leave is as good as a spare. */
static void report_copies(struct copier *copier, uint32_t id)
{
    const struct route *route = &copier->routes[id];
    unsigned tier = file_of(copier, id)->tier;
    bool left = route->moving && route->target < tier && keeps_spares(copier, tier);

    placement_set_copies(copier->placement, id, (tier_set)(spares_of(copier, id) | left << tier));
}

static void set_moving(struct copier *copier, uint32_t id, bool moving)
{
    const struct stored_file *file = file_of(copier, id);
    struct route *route = &copier->routes[id];

    if (route->moving == moving)
        return;
    route->moving = moving;
    copier->pending += moving ? 1 : (size_t)-1;
    copier->tiers[file->tier].leaving += moving ? file->size : -file->size;
}

static void drop(struct copier *copier, uint32_t id, unsigned tier)
{
    move_log_step(copier->log, "drop", id, tier);
    inventory_drop(copier->inventory, id, tier);
}

static void list_spare(struct copier *copier, uint32_t id, unsigned tier)
{
    if (copier->inventory->terms[tier].capacity != UNLIMITED)
        id_queue_push(&copier->tiers[tier].spares, id);
}

/* The copy on `to`, which is whole, becomes the primary. No faster copy outlives that. */
static void make_primary(struct copier *copier, uint32_t id, unsigned to)
{
    struct inventory *inventory = copier->inventory;
    unsigned from = file_of(copier, id)->tier;

    set_moving(copier, id, false);
    move_log_move(copier->log, id, to);
    inventory_switch(inventory, id, to);
    for (unsigned tier = 0; tier < to; tier++) {
        if (inventory_has_other(inventory, id, tier))
            drop(copier, id, tier);
    }
    if (to < from && !keeps_spares(copier, from))
        drop(copier, id, from);
    else if (to < from)
        list_spare(copier, id, from);
    inventory_settle(inventory);
}

static void detach_copy(struct copier *copier, uint32_t id)
{
    struct copy *copy = copy_of(copier, id);

    copier->tiers[copy->to].arriving -= file_of(copier, id)->size;
    copier->routes[id].copy = 0;
    copy->file = NO_FILE;
}

static void release_copy(struct copier *copier, uint32_t place)
{
    struct copy *copy = &copier->copies[place];

    assert(copy->file == NO_FILE && copier->running > 0);
    copier->running--;
    copier->movers_busy -= !copy->fill;
    copy->next_unused = copier->first_unused;
    copier->first_unused = place;
}

static void call_off(struct copier *copier, uint32_t id)
{
    uint32_t place = copier->routes[id].copy;

    detach_copy(copier, id);
    if (copier->copies[place].awaits_read)
        release_copy(copier, place);
}

/* Does what takes no copy, and queues the rest. */
static void steer(struct copier *copier, uint32_t id, unsigned target)
{
    const struct stored_file *file = file_of(copier, id);
    const struct copy *copy = copy_of(copier, id);
    bool at_hand = target == file->tier || spares_of(copier, id) >> target & 1;

    if (copy && copy->to != target &&
        (copy->spare ? copy->to < target : at_hand || copy->to < target)) {
        unsigned to = copy->to;

        call_off(copier, id);
        drop(copier, id, to);
    }
    if (at_hand && target != file->tier) {
        copier->inventory->figures->drops++;
        make_primary(copier, id, target);
    }
    copier->routes[id].target = (uint8_t)target;
    set_moving(copier, id, !at_hand);
    if (!at_hand && !copy_of(copier, id)) {
        id_queue_push(&copier->tiers[target].waiting, id);
        copier->backlog += (double)file->size;
    }
    report_copies(copier, id);
}

static void end_copy(struct copier *copier, uint32_t place)
{
    uint32_t id = copier->copies[place].file;

    if (id != NO_FILE) {
        const struct route *route = &copier->routes[id];
        unsigned to = copier->copies[place].to;
        unsigned target = route->moving ? route->target : file_of(copier, id)->tier;

        detach_copy(copier, id);
        if (!copier->copies[place].spare || to == target)
            make_primary(copier, id, to);
        else
            list_spare(copier, id, to);
        steer(copier, id, target);
    }
    release_copy(copier, place);
}

uint64_t copier_held(const struct copier *copier, unsigned tier, uint32_t id)
{
    const struct stored_file *file = file_of(copier, id);
    const struct copy *copy = copy_of(copier, id);
    bool own = file->present && (file->tier == tier || (copy && copy->to == tier));

    return copier->inventory->used[tier] + copier->tiers[tier].arriving - (own ? file->size : 0);
}

/* Drops spares, though none of `kept`, until all copies on the tier take up at most `most`. */
static void drop_spares(struct copier *copier, unsigned tier, uint64_t most, uint32_t kept)
{
    struct inventory *inventory = copier->inventory;

    while (inventory->used[tier] + inventory->others[tier] > most) {
        uint32_t id = id_queue_pop(&copier->tiers[tier].spares);

        if (id != kept && spares_of(copier, id) >> tier & 1) {
            drop(copier, id, tier);
            report_copies(copier, id);
        }
    }
}

void copier_make_room(struct copier *copier, unsigned tier, uint32_t id, uint64_t size)
{
    const struct stored_file *file = file_of(copier, id);
    uint64_t capacity = copier->inventory->terms[tier].capacity;
    bool own = file->present && (file->tier == tier || file->others >> tier & 1);

    if (capacity != UNLIMITED)
        drop_spares(copier, tier, capacity - size + (own ? file->size : 0), id);
}

/* Whether the file would fit on the tier, once `freed` bytes have left. */
static bool fits(const struct copier *copier, uint32_t id, unsigned tier, uint64_t freed)
{
    return copier_held(copier, tier, id) - freed + file_of(copier, id)->size <=
           copier->inventory->terms[tier].capacity;
}

static void start_transfer(struct copier *copier, uint32_t place, unsigned tier, bool write)
{
    struct inventory *inventory = copier->inventory;
    uint32_t id = copier->copies[place].file;
    uint64_t size = file_of(copier, id)->size;

    fluid_start(inventory->fluid,
                &(struct transfer){id, tier, size, write, .owner = place,
                                   .delay = inventory_wake(inventory, tier, size, inventory->now)});
}

/* Charges for a request of the timed model that begins `at`, and returns when it ends. */
static double spend(struct copier *copier, unsigned tier, uint64_t size, double at)
{
    struct inventory *inventory = copier->inventory;
    double seconds = inventory_wake(inventory, tier, size, at) +
                     inventory_unloaded_seconds(inventory, tier, size);

    inventory->figures->move_seconds += seconds;
    return at + seconds;
}

static uint32_t new_copy(struct copier *copier, struct copy copy)
{
    uint32_t place = copier->first_unused ? copier->first_unused : (uint32_t)++copier->copy_count;

    copier->copies = xgrow(copier->copies, &copier->copy_capacity, place + 1, sizeof copy);
    copier->first_unused = copier->copies[place].next_unused;
    copier->copies[place] = copy;
    copier->running++;
    copier->movers_busy += !copy.fill;
    return place;
}

/* With a `read`, it is a fill. For a file that is not moving, it makes a spare. */
static void begin_copy(struct copier *copier, uint32_t id, unsigned to,
                       const struct client_read *read)
{
    struct inventory *inventory = copier->inventory;
    const struct stored_file *file = file_of(copier, id);
    struct route *route = &copier->routes[id];

    assert(!route->copy && fits(copier, id, to, 0));
    copier_make_room(copier, to, id, file->size);
    route->copy = new_copy(copier, (struct copy){id, (uint8_t)to, read != NULL,
                                                 .awaits_read = read && inventory->fluid,
                                                 .spare = !route->moving});
    copier->tiers[to].arriving += file->size;
    copier->credit -= (double)file->size;
    if (route->moving)
        copier->backlog -= (double)file->size;
    else
        inventory->figures->write_backs++;
    if (route->moving && route->prefetch && !read) {
        inventory->figures->prefetches++;
        inventory->figures->prefetched_bytes += (double)file->size;
    }
    move_log_step(copier->log, read ? "fill" : "copy", id, to);
    inventory_copy(inventory, id, to, read != NULL);
    inventory_settle(inventory);
    if (!inventory->fluid) {
        double at_hand = read ? read->ends : spend(copier, file->tier, file->size, inventory->now);

        copy_of(copier, id)->ends = spend(copier, to, file->size, at_hand);
        heap_push(&copier->endings, copy_of(copier, id)->ends, route->copy);
    } else if (!read) {
        start_transfer(copier, route->copy, file->tier, false);
    }
}

static bool is_waiting(const struct copier *copier, uint32_t id)
{
    return copier->routes[id].moving && !copier->routes[id].copy;
}

static void give_up(struct copier *copier, uint32_t id)
{
    copier->backlog -= (double)file_of(copier, id)->size;
    set_moving(copier, id, false);
    placement_relocate(copier->placement, id, file_of(copier, id)->tier);
    report_copies(copier, id);
}

/* The first file that waits for the tier and can still hope for room there, or NO_FILE. */
static uint32_t first_waiting(struct copier *copier, unsigned tier)
{
    struct traffic *traffic = &copier->tiers[tier];

    for (; id_queue_length(&traffic->waiting); id_queue_pop(&traffic->waiting)) {
        uint32_t id = traffic->waiting.ids[traffic->waiting.head];

        if (!is_waiting(copier, id) || copier->routes[id].target != tier)
            continue;
        if (fits(copier, id, tier, traffic->leaving + traffic->arriving))
            return id;
        give_up(copier, id);
    }
    return NO_FILE;
}

/* The slowest tiers go first, since moves onto them make the room for the others. */
static void begin_copies(struct copier *copier)
{
    uint32_t stuck = NO_FILE;

    do {
        if (stuck != NO_FILE)
            give_up(copier, stuck);
        stuck = NO_FILE;
        copier->needed = 0;
        for (unsigned tier = copier->inventory->last + 1; tier-- > 0;) {
            for (uint32_t id; copier->movers_busy < copier->inventory->config->simulation.movers &&
                              (id = first_waiting(copier, tier)) != NO_FILE;) {
                if (!fits(copier, id, tier, 0)) {
                    stuck = id;
                    break;
                }
                if ((double)file_of(copier, id)->size > copier->credit) {
                    copier->needed = (double)file_of(copier, id)->size;
                    return;
                }
                begin_copy(copier, id, tier, NULL);
            }
        }
    } while (stuck != NO_FILE && !copier->running);
}

/* Writing back takes only movers and bandwidth that no move wants, and leaves half the movers. */
static bool can_write_back(const struct copier *copier)
{
    return 2 * copier->movers_busy < copier->inventory->config->simulation.movers &&
           copier->needed == 0 && copier->credit > 0;
}

static void ask_at(struct copier *copier, uint32_t id, double time)
{
    copier->routes[id].ask_at = time;
    heap_push(&copier->unwritten, time, id);
}

static void write_back(struct copier *copier)
{
    double now = copier->inventory->now;

    while (heap_least(&copier->unwritten) <= now && can_write_back(copier)) {
        struct heap_entry due = heap_pop(&copier->unwritten);
        uint32_t id = due.item;
        struct route *route = &copier->routes[id];

        if (route->ask_at != due.key)
            continue;

        double idle = fmax(now - route->written, WRITE_BACK_IDLE);
        int to =
            route->moving ? WRITE_BACK_LATER : placement_write_back(copier->placement, id, idle);

        route->ask_at = 0;
        if (to >= 0 && fits(copier, id, (unsigned)to, 0))
            begin_copy(copier, id, (unsigned)to, NULL);
        else if (to != WRITE_BACK_NEVER)
            ask_at(copier, id, now + fmin(idle, LONGEST_WRITE_BACK_WAIT));
    }
}

void copier_note_write(struct copier *copier, uint32_t id)
{
    copier->routes[id].written = copier->inventory->now;
    ask_at(copier, id, copier->inventory->now + WRITE_BACK_IDLE);
}

static void earn_credit(struct copier *copier)
{
    const struct policy_config *policy = &copier->inventory->config->policy;
    double now = copier->inventory->now, rate = policy->move_bandwidth;

    copier->credit =
        rate > 0 ? copier->credit + rate * fmax(0, now - copier->credited_at) : INFINITY;
    copier->credited_at = now;
    /* Idle time saves up one round's worth. */
    if (rate > 0 && copier->needed == 0)
        copier->credit = fmin(copier->credit, rate * policy->interval);
}

void copier_work(struct copier *copier)
{
    const struct policy_config *policy = &copier->inventory->config->policy;

    earn_credit(copier);
    while (heap_least(&copier->endings) <= copier->inventory->now)
        end_copy(copier, heap_pop(&copier->endings).item);
    copier->needed = 0;
    if (copier->pending)
        begin_copies(copier);
    write_back(copier);
    if (copier->needed == 0)
        copier->backlog = 0;

    /* The policy may plan one round's worth of bandwidth ahead. */
    bool paused = copier->pending > LONGEST_QUEUE ||
                  copier->backlog - copier->credit > policy->move_bandwidth * policy->interval;

    if (copier->paused != paused)
        placement_pause(copier->placement, paused);
    copier->paused = paused;
}

void copier_add(struct copier *copier, struct move move)
{
    copier->routes[move.file].prefetch = move.kind == MOVE_KIND_PREFETCH;
    steer(copier, move.file, move.to);
}

/* A promotion that was proposed earlier, and still waits, is made from the read too. */
static void try_fill(struct copier *copier, const struct client_read *read)
{
    const struct stored_file *file = file_of(copier, read->file);
    unsigned to = copier->routes[read->file].target;

    earn_credit(copier);
    if (is_waiting(copier, read->file) && to < file->tier &&
        copier->inventory->terms[file->tier].feeds_fills &&
        placement_keeps_copies(copier->placement) && fits(copier, read->file, to, 0) &&
        (double)file->size <= copier->credit)
        begin_copy(copier, read->file, to, read);
}

void copier_take(struct copier *copier, const struct client_read *read)
{
    for (struct move move; placement_next_move(copier->placement, &move);)
        copier_add(copier, move);
    if (!copier->pending && !copier->paused)
        return;
    if (read)
        try_fill(copier, read);
    copier_work(copier);
}

double copier_next_time(const struct copier *copier)
{
    double next = heap_least(&copier->endings);

    if (can_write_back(copier))
        next = fmin(next, fmax(heap_least(&copier->unwritten), copier->inventory->now));
    if (copier->needed <= copier->credit)
        return next;

    double due = copier->credited_at + (copier->needed - copier->credit) /
                                           copier->inventory->config->policy.move_bandwidth;

    /* A little later, or rounding could leave the credit just short again and again. */
    return fmin(next, due + 1e-9 + fabs(due) * 1e-15);
}

void copier_transfer_ended(struct copier *copier, const struct transfer *transfer)
{
    struct inventory *inventory = copier->inventory;

    if (transfer->client) {
        struct copy *fill = copy_of(copier, transfer->file);

        if (fill && fill->awaits_read && transfer->bytes == file_of(copier, transfer->file)->size) {
            fill->awaits_read = false;
            start_transfer(copier, copier->routes[transfer->file].copy, fill->to, true);
        }
        return;
    }

    const struct copy *copy = &copier->copies[transfer->owner];

    inventory->figures->move_seconds += inventory->now - transfer->began;
    if (!transfer->write && copy->file != NO_FILE) {
        start_transfer(copier, transfer->owner, copy->to, true);
        return;
    }
    end_copy(copier, transfer->owner);
    copier_work(copier);
}

void copier_rewind(struct copier *copier, double seconds)
{
    for (size_t i = 0; i < copier->endings.count; i++) {
        struct heap_entry *ending = &copier->endings.entries[i];

        copier->copies[ending->item].ends = ending->key -= seconds;
    }
    copier->credited_at -= seconds;
}

void copier_forget(struct copier *copier, uint32_t id)
{
    if (copy_of(copier, id))
        call_off(copier, id);
    set_moving(copier, id, false);
    copier->routes[id].ask_at = 0;
}

double copier_arrival(const struct copier *copier, uint32_t id, unsigned *tier)
{
    const struct copy *copy = copy_of(copier, id);

    if (!copy)
        return INFINITY;
    *tier = copy->to;
    return copy->ends - copier->inventory->now;
}

size_t copier_pending(const struct copier *copier)
{
    return copier->pending;
}
