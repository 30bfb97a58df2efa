/* The controller's life, its lock and its timers. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "agent/policy/policies.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "common/base/thread.h"
#include "common/base/timer.h"
#include "daemon/control/controller_state.h"

#define GATHERING_SECONDS 0.005
#define SAVE_SECONDS 5.0
/* The lanes bound the moves. This only bounds the threads, with very many volumes. */
#define MOST_MOVERS 512

void controller_enter(struct controller *controller)
{
    mutex_lock(&controller->mutex);
    intake_catch_up(controller);
}

void controller_leave(struct controller *controller)
{
    if (!controller->store->stopping && !controller->observing) {
        replicas_dispatch(controller);
        drain_plan(controller);
        scheduler_dispatch(controller);
        rebalance_dispatch(controller);
        write_back_dispatch(controller);
        intake_pace(controller);
    }
    mutex_unlock(&controller->mutex);
}

void controller_call_back(struct controller *controller, double seconds)
{
    double at = clock_steady() + seconds;

    if (controller->loop.call_back_at == 0 || at < controller->loop.call_back_at) {
        controller->loop.call_back_at = at;
        timer_arm(controller->loop.slice_timer, seconds + GATHERING_SECONDS);
    }
}

static void wake(void *context, bool urgent)
{
    struct controller *controller = context;

    if (urgent)
        event_active(controller->loop.urgent_news, EV_TIMEOUT, 0);
    else
        timer_arm(controller->loop.news, GATHERING_SECONDS);
}

static void on_news(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct controller *controller = context;

    (void)unused_fd, (void)unused_what;
    if (controller->loop.loading) /* the loop also answers signals and the watchdog */
        return;
    controller_enter(controller);
    controller_leave(controller);
}

static void on_slice_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct controller *controller = context;

    (void)unused_fd, (void)unused_what;
    if (controller->loop.loading)
        return;
    controller_enter(controller);
    controller->loop.call_back_at = 0;
    review_slice(controller);
    if (controller->loop.round_wanted && controller->review.cursor == NO_INODE) {
        controller->loop.round_wanted = false;
        intake_run_round(controller);
    }
    controller_leave(controller);
}

static void on_round_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    (void)unused_fd, (void)unused_what;
    controller_enter(context);
    intake_run_round(context);
    controller_leave(context);
}

static void on_save_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct controller *controller = context;

    (void)unused_fd, (void)unused_what;
    controller_enter(controller);
    learning_save(controller);
    timer_arm(controller->loop.save_timer, SAVE_SECONDS);
    controller_leave(controller);
}

static int take_in_store(struct controller *controller, struct error *error)
{
    struct store *store = controller->store;
    struct buffer paused = {0};
    uint64_t seed = (uint64_t)clock_wall_nanos();

    terms_update(controller);
    controller->placement = placement_new(store_config(store), store_config(store)->policy.name,
                                          controller->view.terms, seed, error);
    if (!controller->placement || pins_load(controller, error) < 0 ||
        catalog_get_state(store->catalog, "paused", &paused, error) < 0)
        return -1;
    controller->paused = strcmp(buffer_text(&paused), "yes") == 0;
    buffer_free(&paused);
    if (controller->paused)
        log_warning("moves are paused; tierctl resume lets them go on");
    intake_pace(controller);
    controller->intake.siblings = siblings_new(store->index, controller->placement);
    if (placement_prefetches(controller->placement))
        placement_set_folders(controller->placement, siblings_neighbour,
                              controller->intake.siblings);
    terms_update(controller);
    return learning_load(controller, error);
}

static void load(struct job *job)
{
    struct controller *controller = OWNER_OF(job, struct controller, loop.loader);

    mutex_lock(&controller->mutex);
    sem_post(&controller->loop.loader_has_mutex);
    step_reached("agents.loading");
    learning_load_files(controller);
    books_open_shadows(controller);
    controller->loop.loading = false;
    controller->loop.call_back_at = 0; /* the loop has passed over it */
    controller_call_back(controller, 0);
    intake_catch_up(controller);
    timer_arm(controller->loop.round_timer, store_config(controller->store)->policy.interval);
    timer_arm(controller->loop.save_timer, SAVE_SECONDS);
    mutex_unlock(&controller->mutex);
}

/* A large store serves reads meanwhile. Whatever needs the agents waits for the mutex. */
static void start_loading(struct controller *controller)
{
    controller->loop.loading = true;
    controller->loop.loader.run = load;
    controller->store->hooks = hooks_of(controller);
    bus_listen(controller->store->bus, wake, controller);
    if (store_is_large(controller->store))
        pool_submit(controller->learning.saver, &controller->loop.loader);
    else
        load(&controller->loop.loader);
    while (sem_wait(&controller->loop.loader_has_mutex) < 0)
        assert(errno == EINTR);
}

struct controller *controller_new(struct store *store, struct event_base *base, struct error *error)
{
    struct controller *controller = xcalloc(1, sizeof(*controller));

    controller->store = store;
    controller->observing = store_config(store)->server.mode == MODE_OBSERVE;
    controller->pins.paths = names_new();
    controller->scheduler.traffic =
        xcalloc(store->position_count, sizeof(*controller->scheduler.traffic));
    controller->review.cursor = NO_INODE;
    controller->migrations.cores = thread_count_cores();
    mutex_init(&controller->mutex, LOCK_CONTROLLER);
    condition_init(&controller->migrations.one_ended);
    sem_init(&controller->loop.loader_has_mutex, 0, 0);
    controller->loop.news = must(evtimer_new(base, on_news, controller));
    controller->loop.urgent_news = must(evtimer_new(base, on_news, controller));
    controller->loop.round_timer = must(evtimer_new(base, on_round_timer, controller));
    controller->loop.slice_timer = must(evtimer_new(base, on_slice_timer, controller));
    controller->loop.save_timer = must(evtimer_new(base, on_save_timer, controller));

    mutex_lock(&controller->mutex);
    controller->learning.saver = pool_new("saver", 1, error);
    controller->migrations.movers =
        controller->learning.saver ? pool_new("mover", MOST_MOVERS, error) : NULL;
    controller->migrations.yielding_movers =
        controller->migrations.movers ? pool_new("yielding-mover", MOST_MOVERS, error) : NULL;

    bool ready = controller->migrations.yielding_movers && take_in_store(controller, error) == 0;

    mutex_unlock(&controller->mutex);
    if (!ready) {
        controller_free(controller);
        return NULL;
    }
    start_loading(controller);
    return controller;
}

void controller_free(struct controller *controller)
{
    if (!controller)
        return;
    /* Whoever has the mutex now may be giving the last orders. */
    mutex_lock(&controller->mutex);
    mutex_unlock(&controller->mutex);
    pool_free(controller->migrations.movers);
    pool_free(controller->migrations.yielding_movers);
    bus_listen(controller->store->bus, NULL, NULL);
    controller->store->hooks = (struct store_hooks){0};
    if (controller->books.shadows) {
        controller_enter(controller);
        learning_save_all(controller);
        mutex_unlock(&controller->mutex);
    }
    event_free(controller->loop.news);
    event_free(controller->loop.urgent_news);
    event_free(controller->loop.round_timer);
    event_free(controller->loop.slice_timer);
    event_free(controller->loop.save_timer);
    pool_free(controller->learning.saver);
    shadows_free(controller->books.shadows);
    if (controller->placement)
        placement_free(controller->placement);
    siblings_free(controller->intake.siblings);
    holds_free(controller);
    heap_free(&controller->replicas.lacking);
    heap_free(&controller->replicas.unwritten);
    names_free(controller->pins.paths);
    for (size_t i = 0; i < MOVE_HISTORY; i++) {
        free(controller->migrations.history[i].path);
        free(controller->migrations.history[i].failure);
    }
    free(controller->pins.entries);
    free(controller->claims.claimants);
    free(controller->scheduler.traffic);
    free(controller->tracked);
    free(controller->intake.batch.messages);
    buffer_free(&controller->path);
    sem_destroy(&controller->loop.loader_has_mutex);
    pthread_cond_destroy(&controller->migrations.one_ended);
    mutex_destroy(&controller->mutex);
    free(controller);
}

/* The review that follows lists the files again, by the new settings. */
static void forget_times(struct controller *controller)
{
    while (controller->replicas.lacking.count)
        controller->tracked[heap_pop(&controller->replicas.lacking).item].awaits_replica = false;
    while (controller->replicas.unwritten.count)
        controller->tracked[heap_pop(&controller->replicas.unwritten).item].awaits_write_back =
            false;
}

/* Neither the moves that were only observed nor those that were only queued will be made. */
static void change_mode(struct controller *controller, bool observing)
{
    controller->observing = observing;
    controller->emptying.rebalancing = 0;
    for (uint32_t id = 0; id < controller->tracked_capacity; id++)
        scheduler_cancel(controller, id);
    scheduler_dispatch(controller);
}

void controller_reconfigure(struct controller *controller)
{
    const struct config *config = store_config(controller->store);

    controller_enter(controller);
    placement_reconfigure(controller->placement, config);
    shadows_reconfigure(controller->books.shadows, config);
    terms_update(controller);
    if (controller->observing != (config->server.mode == MODE_OBSERVE))
        change_mode(controller, !controller->observing);
    forget_times(controller);
    claims_note_change(controller);
    controller->review.rules_checked = false;
    controller->review.cursor = NO_INODE;
    review_all(controller);
    timer_arm(controller->loop.round_timer, config->policy.interval);
    controller_leave(controller);
}
