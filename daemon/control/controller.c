#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timer.h"
#include "daemon/control/controller_state.h"

#define GATHERING_SECONDS 0.005
#define SAVE_SECONDS 5.0
/* With this many moves waiting, the agents propose no more until the workers catch up. */
#define LONGEST_BACKLOG 100000

struct tracked *controller_track(struct controller *controller, uint32_t id)
{
    controller->tracked = xgrow(controller->tracked, &controller->tracked_capacity, (size_t)id + 1,
                                sizeof(*controller->tracked));
    return &controller->tracked[id];
}

void controller_replan(struct controller *controller, uint32_t id, unsigned tier)
{
    placement_relocate(controller->placement, id, tier);
    controller->tracked[id].target = (uint8_t)tier;
}

double controller_price(const struct controller *controller, unsigned tier, uint64_t size)
{
    return controller->terms[tier].latency + (double)size / controller->terms[tier].bandwidth;
}

void controller_bill(struct controller *controller, unsigned tier, uint64_t bytes_out)
{
    const struct tier_config *config = &store_config(controller->store)->tiers[tier];

    controller->tally.money[tier] +=
        config->price_request + config->price_egress_gb * (double)bytes_out / 1e9;
}

static void observe_move(struct controller *controller, const struct move *move)
{
    struct tally *tally = &controller->tally;

    if (!index_get(controller->store->index, move->file, NULL, &controller->path) ||
        !placement_has(controller->placement, move->file))
        return;

    uint64_t size = placement_size(controller->placement, move->file);

    tally->would_move++;
    tally->would_move_bytes += size;
    tally->would_move_seconds += controller_price(controller, move->from, size) +
                                 controller_price(controller, move->to, size);
    scheduler_remember(controller, (struct move_record){.state = MOVE_OBSERVED,
                                                        .path = controller->path.data,
                                                        .cause = "policy",
                                                        .from = move->from,
                                                        .to = move->to,
                                                        .size = size});
}

static void run_round(struct controller *controller)
{
    struct move move;

    terms_update(controller);
    bounds_expire(controller);
    placement_pause(controller->placement,
                    controller->paused || controller->queued > LONGEST_BACKLOG);
    placement_round(controller->placement, clock_wall());
    while (placement_next_move(controller->placement, &move)) {
        if (controller->observing) {
            observe_move(controller, &move);
        } else {
            controller->tracked[move.file].target = move.to;
            scheduler_want(controller, move.file, CAUSE_POLICY);
        }
    }
    controller->tally.rounds++;
    controller->accesses_this_round = 0;
    timer_arm(controller->round_timer, store_config(controller->store)->policy.interval);
}

/* The index may be ahead of the message. Whatever it says now is what counts. */
void controller_take_in(struct controller *controller, uint32_t id, bool changed)
{
    struct placement *placement = controller->placement;
    struct file file;

    if (!index_get(controller->store->index, id, &file, &controller->path))
        return;
    controller_track(controller, id);
    if (!placement_has(placement, id)) {
        placement_add(placement, id, controller->path.data, file.version.size, file.tier);
        controller->tracked[id].target = file.tier;
    } else if (changed && !scheduler_moved(controller, id, &file)) {
        placement_resize(placement, id, file.version.size);
        controller_replan(controller, id, file.tier);
        bounds_release(controller, id);
    }
    placement_set_copies(placement, id, file.copies);
    bounds_apply(controller, id);
}

static void take_access(struct controller *controller, const struct message *access, double now)
{
    struct placement *placement = controller->placement;
    struct tally *tally = &controller->tally;

    if (!placement_has(placement, access->file))
        return;

    uint64_t bytes = (uint64_t)(access->amount * (double)placement_size(placement, access->file));

    tally->accesses++;
    controller_bill(controller, access->tier, access->written ? 0 : bytes);
    tally->waited_seconds += controller_price(controller, access->tier, bytes);
    tally->would_wait_seconds +=
        controller_price(controller, placement_tier(placement, access->file), bytes);
    placement_access(placement, access->file, access->amount, now);
    learning_touch(controller, access->file);
    if (++controller->accesses_this_round >=
        store_config(controller->store)->policy.interval_requests)
        run_round(controller);
}

static void take_message(struct controller *controller, const struct message *message, double now)
{
    switch (message->kind) {
    case MESSAGE_ACCESS:
        take_access(controller, message, now);
        break;
    case MESSAGE_RESPONSE:
        placement_response(controller->placement, message->tier, message->bytes, message->amount,
                           now);
        break;
    case MESSAGE_CHANGED:
    case MESSAGE_COPIES:
        controller_take_in(controller, message->file, message->kind == MESSAGE_CHANGED);
        break;
    case MESSAGE_REMOVED:
        if (placement_has(controller->placement, message->file)) {
            bounds_release(controller, message->file);
            placement_remove(controller->placement, message->file);
        }
        break;
    case MESSAGE_MOVE_RESULT:
        scheduler_take_result(controller, message->order);
        break;
    }
}

/* Among a million files, an access would otherwise mostly wait for memory. */
static void expect_access(struct controller *controller, uint32_t id)
{
    if (id >= controller->tracked_capacity)
        return;
    __builtin_prefetch(&controller->tracked[id]);
    placement_expect(controller->placement, id);
}

void controller_enter(struct controller *controller)
{
    pthread_mutex_lock(&controller->mutex);
    bus_take(controller->store->bus, &controller->batch);

    double now = clock_wall();

    const struct message *messages = controller->batch.messages;

    for (size_t i = 0, count = controller->batch.count; i < count; i++) {
        if (i + EXPECT_AHEAD < count && messages[i + EXPECT_AHEAD].kind == MESSAGE_ACCESS)
            expect_access(controller, messages[i + EXPECT_AHEAD].file);
        take_message(controller, &messages[i], now);
    }
}

void controller_leave(struct controller *controller)
{
    if (!controller->store->stopping) {
        drain_plan(controller);
        scheduler_dispatch(controller);
    }
    pthread_mutex_unlock(&controller->mutex);
}

void controller_call_back(struct controller *controller, double seconds)
{
    double at = clock_steady() + seconds;

    if (controller->call_back_at == 0 || at < controller->call_back_at) {
        controller->call_back_at = at;
        timer_arm(controller->slice_timer, seconds + GATHERING_SECONDS);
    }
}

static void wake(void *context, bool urgent)
{
    struct controller *controller = context;

    if (urgent)
        event_active(controller->urgent_news, EV_TIMEOUT, 0);
    else
        timer_arm(controller->news, GATHERING_SECONDS);
}

static void on_news(evutil_socket_t unused_fd, short unused_what, void *context)
{
    (void)unused_fd, (void)unused_what;
    controller_enter(context);
    controller_leave(context);
}

static void on_slice_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct controller *controller = context;

    (void)unused_fd, (void)unused_what;
    controller_enter(controller);
    controller->call_back_at = 0;
    bounds_review_slice(controller);
    if (controller->round_wanted && controller->review_cursor == NAME_NONE) {
        controller->round_wanted = false;
        run_round(controller);
    }
    controller_leave(controller);
}

static void on_round_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    (void)unused_fd, (void)unused_what;
    controller_enter(context);
    run_round(context);
    controller_leave(context);
}

static void on_save_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct controller *controller = context;

    (void)unused_fd, (void)unused_what;
    controller_enter(controller);
    learning_save(controller);
    timer_arm(controller->save_timer, SAVE_SECONDS);
    controller_leave(controller);
}

static int take_in_store(struct controller *controller, struct error *error)
{
    struct store *store = controller->store;
    struct buffer paused = {0};
    uint64_t seed = (uint64_t)clock_wall_nanos();

    terms_update(controller);
    controller->placement = placement_new(store_config(store), store_config(store)->policy.name,
                                          controller->terms, seed, error);
    if (!controller->placement || bounds_load_pins(controller, error) < 0 ||
        catalog_get_state(store->catalog, "paused", &paused, error) < 0)
        return -1;
    controller->paused = strcmp(buffer_text(&paused), "yes") == 0;
    buffer_free(&paused);
    if (controller->paused)
        log_warning("moves are paused; tierctl resume lets them go on");
    placement_pause(controller->placement, controller->paused);
    terms_update(controller);
    return learning_load(controller, error);
}

struct controller *controller_new(struct store *store, struct event_base *base, struct error *error)
{
    struct controller *controller = xcalloc(1, sizeof(*controller));

    controller->store = store;
    controller->observing = store_config(store)->server.mode == MODE_OBSERVE;
    controller->pin_paths = names_new();
    pthread_mutex_init(&controller->mutex, NULL);
    controller->news = must(evtimer_new(base, on_news, controller));
    controller->urgent_news = must(evtimer_new(base, on_news, controller));
    controller->round_timer = must(evtimer_new(base, on_round_timer, controller));
    controller->slice_timer = must(evtimer_new(base, on_slice_timer, controller));
    controller->save_timer = must(evtimer_new(base, on_save_timer, controller));

    pthread_mutex_lock(&controller->mutex);
    controller->saver = pool_new("saver", 1, error);
    bool ready = controller->saver && scheduler_start(controller, error) == 0 &&
                 take_in_store(controller, error) == 0;
    if (ready)
        bounds_review_all(controller);
    pthread_mutex_unlock(&controller->mutex);
    if (!ready) {
        controller_free(controller);
        return NULL;
    }
    bus_listen(store->bus, wake, controller);
    timer_arm(controller->round_timer, store_config(store)->policy.interval);
    timer_arm(controller->save_timer, SAVE_SECONDS);
    return controller;
}

void controller_free(struct controller *controller)
{
    if (!controller)
        return;
    scheduler_stop(controller);
    bus_listen(controller->store->bus, NULL, NULL);
    if (controller->placement) {
        controller_enter(controller);
        learning_save_all(controller);
        pthread_mutex_unlock(&controller->mutex);
    }
    event_free(controller->news);
    event_free(controller->urgent_news);
    event_free(controller->round_timer);
    event_free(controller->slice_timer);
    event_free(controller->save_timer);
    pool_free(controller->saver);
    if (controller->placement)
        placement_free(controller->placement);
    bounds_free(controller);
    for (size_t i = 0; i < MOVE_HISTORY; i++) {
        free(controller->history[i].path);
        free(controller->history[i].failure);
    }
    free(controller->tracked);

    free(controller->batch.messages);
    buffer_free(&controller->path);
    pthread_mutex_destroy(&controller->mutex);
    free(controller);
}

void controller_reconfigure(struct controller *controller)
{
    const struct config *config = store_config(controller->store);

    controller_enter(controller);
    placement_reconfigure(controller->placement, config);
    terms_update(controller);
    controller->rules_checked = false;
    bounds_review_all(controller);
    timer_arm(controller->round_timer, config->policy.interval);
    controller_leave(controller);
}

struct landing controller_landing(struct controller *controller, const char *path, uint64_t size)
{
    uint64_t known_size = size == SIZE_UNKNOWN ? 0 : size;
    int first = -1;

    pthread_mutex_lock(&controller->mutex);
    struct bounds bounds = bounds_of(controller, path, known_size, 0, &first);
    if (first < 0)
        first = (int)placement_landing(controller->placement, known_size);
    pthread_mutex_unlock(&controller->mutex);
    return (struct landing){(unsigned)first, bounds.allowed ? bounds.allowed : ALL_TIERS};
}
