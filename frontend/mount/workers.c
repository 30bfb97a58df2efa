/*
 * The threads that read requests and answer them. There is always one that waits for the next.
 * libfuse's own loop will not do: it reads into private memory, and drops a request as it ends.
 */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "frontend/mount/session.h"

/* Each call that waits for a slow tier holds one. tiers/directory/dispatch.c leaves most of them
 * free. */
#define MOST_THREADS 4096
#define IDLE_THREADS 16
/* With more than these, each gives back the memory that its request does not fill. */
#define ROOMY_THREADS 64
#define WAKE_SIGNAL SIGRTMIN
#define WAKE_SECONDS 0.002
/* A crash is a strike against every request under way, and two against that of its own thread. */
#define MOST_STRIKES 4

static const int crash_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT};

struct worker {
    struct mount *mount;
    struct request_slot *slot;
    bool is_repeating; /* its request was read by an earlier daemon */
    bool has_pages;    /* all of its slot is in memory */

    /* The mutex guards these. */
    pthread_t thread;
    bool is_idle;
    LIST_ENTRY(worker) entry;
};

struct workers {
    struct slab *slots;
    struct mutex mutex;
    pthread_cond_t ended;
    LIST_HEAD(, worker) all;
    unsigned count, idle;
};

static _Thread_local struct worker *current;
static _Atomic(struct agreement *) watched_agreement;
static struct sigaction crash_actions[COUNT_OF(crash_signals)];

struct request_slot *worker_slot(void)
{
    return current->slot;
}

bool worker_is_repeating(void)
{
    return current->is_repeating;
}

static void on_crash(int number, siginfo_t *cause, void *unused_context)
{
    struct agreement *agreement = watched_agreement;
    bool is_sent = cause->si_code <= 0;

    (void)unused_context;
    if (agreement && (!is_sent || cause->si_pid == getpid())) {
        agreement->has_crashed = true;
        if (current)
            current->slot->strikes++;
    }
    for (size_t i = 0; i < COUNT_OF(crash_signals); i++)
        sigaction(crash_signals[i], &crash_actions[i], NULL);
    if (is_sent) /* a fault comes again by itself */
        kill(getpid(), number);
}

static void do_nothing(int unused_number)
{
    (void)unused_number;
}

static void *work(void *argument);

/* Hold the mutex. Without a `slot` it begins by reading a request. */
static int add_worker(struct mount *mount, struct request_slot *slot, struct error *error)
{
    struct workers *workers = mount->workers;
    struct worker *worker = xmalloc(sizeof(*worker));

    *worker = (struct worker){mount, slot, .is_repeating = slot, .is_idle = !slot};
    if (thread_start(&worker->thread, "mount", work, worker, error) < 0) {
        free(worker);
        return -1;
    }
    pthread_detach(worker->thread);
    LIST_INSERT_HEAD(&workers->all, worker, entry);
    workers->count++;
    workers->idle += worker->is_idle;
    return 0;
}

/* A page fault while the daemon is being killed would fail the request that the kernel is copying.
 */
static void touch_pages(struct worker *worker)
{
    volatile char *body = worker->slot->body;
    size_t page = (size_t)getpagesize();

    for (size_t at = 0; at < sizeof(worker->slot->body); at += page)
        body[at] = 0;
    body[sizeof(worker->slot->body) - 1] = 0;
    worker->has_pages = true;
}

/* False once there are to be no more. */
static bool read_request(struct worker *worker)
{
    struct mount *mount = worker->mount;

    if (!worker->has_pages)
        touch_pages(worker);
    while (!mount->stopping && mount->mounted) {
        if (slot_read(mount->device, worker->slot))
            return true;
        if (errno != EINTR && errno != ENOENT && atomic_exchange(&mount->mounted, false))
            log_error("%s has been unmounted; restart tierd to mount it again", mount->path);
    }
    return false;
}

static void become_busy(struct worker *worker)
{
    struct workers *workers = worker->mount->workers;
    uint32_t opcode = worker->slot->header.opcode;
    struct error error;

    if (opcode == FUSE_FORGET ||
        opcode == FUSE_BATCH_FORGET) /* they are quick, and come in bursts */
        return;
    mutex_lock(&workers->mutex);
    worker->is_idle = false;

    bool has_failed = --workers->idle == 0 && workers->count < MOST_THREADS &&
                      add_worker(worker->mount, NULL, &error) < 0;
    bool is_crowded = workers->count > ROOMY_THREADS;

    mutex_unlock(&workers->mutex);
    if (has_failed)
        log_warning("mount: %s", error.message);
    if (is_crowded) {
        slab_trim(workers->slots, worker->slot,
                  offsetof(struct request_slot, header) + worker->slot->header.len);
        worker->has_pages = false;
    }
}

/* False if enough others are. */
static bool become_idle(struct worker *worker)
{
    struct workers *workers = worker->mount->workers;

    mutex_lock(&workers->mutex);
    if (!worker->is_idle && workers->idle < IDLE_THREADS) {
        worker->is_idle = true;
        workers->idle++;
    }

    bool is_needed = worker->is_idle;

    mutex_unlock(&workers->mutex);
    return is_needed;
}

/* A slot whose request is left unanswered stays for the next daemon. */
static void retire(struct worker *worker)
{
    struct workers *workers = worker->mount->workers;

    if (!worker->mount->stopping || !slot_is_pending(worker->mount->device, worker->slot)) {
        slab_trim(workers->slots, worker->slot, offsetof(struct request_slot, body));
        slab_give_back(workers->slots, worker->slot);
    }
    current = NULL;
    mutex_lock(&workers->mutex);
    LIST_REMOVE(worker, entry);
    workers->count--;
    workers->idle -= worker->is_idle;
    free(worker);
    pthread_cond_signal(&workers->ended);
    mutex_unlock(&workers->mutex);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct mount *mount = worker->mount;
    sigset_t wake;

    sigemptyset(&wake);
    sigaddset(&wake, WAKE_SIGNAL);
    pthread_sigmask(SIG_UNBLOCK, &wake, NULL);
    worker->slot = worker->slot ?: slot_take(mount->workers->slots);
    worker->slot->is_parked = false;
    current = worker;
    if (worker->is_repeating)
        wire_serve(mount, &worker->slot->header);
    worker->is_repeating = false;
    while (!mount->stopping && become_idle(worker) && read_request(worker)) {
        become_busy(worker);
        wire_serve(mount, &worker->slot->header);
    }
    retire(worker);
    return NULL;
}

/* A request that crashes the daemon would crash each that follows. */
static bool is_to_be_repeated(struct mount *mount, struct request_slot *slot, bool has_crashed)
{
    if (slot->is_parked) /* the kernel does not wait for all of these: not for a FORGET */
        return true;
    if (!slot_is_pending(mount->device, slot))
        return false;
    slot->strikes += has_crashed;
    if (slot->strikes < MOST_STRIKES)
        return true;
    log_error("a call of process %u on the mount keeps crashing tierd, and gets EIO; its FUSE "
              "opcode is %u",
              slot->header.pid, slot->header.opcode);
    request_answer(mount->device, &slot->header, EIO, NULL, 0);
    return false;
}

static void watch_signals(struct mount *mount)
{
    struct sigaction action = {.sa_sigaction = on_crash, .sa_flags = SA_SIGINFO | SA_ONSTACK};

    watched_agreement = mount->agreement;
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    for (size_t i = 0; i < COUNT_OF(crash_signals); i++)
        sigaction(crash_signals[i], &action, &crash_actions[i]);
}

int workers_start(struct mount *mount, struct error *error)
{
    struct workers *workers = mount->workers = xcalloc(1, sizeof(*workers));
    bool has_crashed = atomic_exchange(&mount->agreement->has_crashed, false);
    struct request_slot **repeated = NULL;
    size_t count = 0, capacity = 0;

    workers->slots = requests_open(mount->slabs);
    mutex_init(&workers->mutex, LOCK_LEAF);
    condition_init(&workers->ended);
    watch_signals(mount);
    EACH_RECORD (struct request_slot, slot, workers->slots) {
        repeated = xgrow(repeated, &capacity, count + 1, sizeof(void *));
        if (is_to_be_repeated(mount, slot, has_crashed)) {
            repeated[count++] = slot;
        } else {
            slab_give_back(workers->slots, slot);
            slab_trim(workers->slots, slot, offsetof(struct request_slot, body));
        }
    }
    mutex_lock(&workers->mutex);

    int result = add_worker(mount, NULL, error);

    for (size_t i = 0; result == 0 && i < count; i++)
        result = add_worker(mount, repeated[i], error);
    mutex_unlock(&workers->mutex);
    free(repeated);
    return result;
}

/* A thread may be about to wait when it is signalled, so that is done until it has ended. */
static void wake_until(struct workers *workers, const unsigned *left)
{
    struct worker *worker;

    mutex_lock(&workers->mutex);
    while (*left) {
        LIST_FOREACH (worker, &workers->all, entry) {
            if (worker->is_idle)
                pthread_kill(worker->thread, WAKE_SIGNAL);
        }
        condition_wait_until(&workers->ended, &workers->mutex, clock_steady() + WAKE_SECONDS);
    }
    mutex_unlock(&workers->mutex);
}

void workers_pause(struct mount *mount)
{
    if (mount->workers)
        wake_until(mount->workers, &mount->workers->idle);
}

void workers_stop(struct mount *mount)
{
    struct workers *workers = mount->workers;

    if (!workers)
        return;
    wake_until(workers, &workers->count);
    watched_agreement = NULL;
    pthread_cond_destroy(&workers->ended);
    mutex_destroy(&workers->mutex);
    free(workers);
}
