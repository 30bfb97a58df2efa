#include "frontend/mount/keeping.h"

#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "frontend/mount/helpers.h"

/* A keeper never waits for anything, so one that is silent this long is stuck. */
#define PATIENCE_SECONDS 10.0
#define POLL_SECONDS 0.02

struct keeping {
    const char *config_path, *point;

    struct mutex mutex; /* guards these */
    int link;           /* or -1 */
    pid_t pid;          /* or zero */
    struct deposits deposits;
    double grace; /* negative until the daemon serves */

    int relay; /* or -1 */
};

struct keeping *keeping_new(const char *config_path, const char *point)
{
    struct keeping *keeping = xmalloc(sizeof(*keeping));

    *keeping = (struct keeping){config_path, point, .link = -1, .grace = -1, .relay = -1};
    mutex_init(&keeping->mutex, LOCK_LEAF);
    return keeping;
}

static void close_socket(int *socket)
{
    close_quietly(socket);
    *socket = -1;
}

void keeping_free(struct keeping *keeping)
{
    if (!keeping)
        return;
    close_socket(&keeping->relay);
    deposits_free(&keeping->deposits);
    close_socket(&keeping->link);
    mutex_destroy(&keeping->mutex);
    free(keeping);
}

/* It must not live on, or it would take this daemon for dead and fail the calls that it serves. */
static void abandon(struct keeping *keeping)
{
    if (keeping->pid && !link_is_closed(keeping->link))
        kill(keeping->pid, SIGKILL);
    if (keeping->pid)
        helper_reap(keeping->pid);
    close_socket(&keeping->link);
}

/* One that cannot be killed from here is waited for as long as it takes. */
static bool hear(struct keeping *keeping, struct keeper_message *message, int *fd)
{
    double deadline = keeping->pid ? clock_steady() + PATIENCE_SECONDS : INFINITY;

    while (!link_wait(keeping->link, 1)) {
        if (clock_steady() > deadline)
            return false;
    }
    return link_receive(keeping->link, message, sizeof(*message), fd);
}

/* After a failure there is no keeper until keeping_ensure(). */
static bool tell(struct keeping *keeping, enum keeper_verb verb, uint64_t value, int fd)
{
    struct keeper_message message = {verb, value};

    if (keeping->link >= 0 &&
        !(link_send(keeping->link, &message, sizeof(message), fd) && hear(keeping, &message, NULL)))
        abandon(keeping);
    return keeping->link >= 0;
}

/* Gives the verb that ends the greeting, or zero. */
static uint64_t take_greeting(struct keeping *keeping)
{
    struct keeper_message message;

    for (int fd; hear(keeping, &message, &fd);) {
        if (message.verb != KEEPER_HOLD)
            return message.verb;
        deposits_put(&keeping->deposits, message.value, fd);
    }
    return 0;
}

int keeping_claim(struct keeping *keeping, uid_t user, struct error *error)
{
    SCOPED int link = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    struct timeval patience = {(time_t)PATIENCE_SECONDS, 0};
    struct sockaddr_un address;
    socklen_t length = keeper_address(keeping->point, &address);

    if (link < 0 || setsockopt(link, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) < 0)
        return error_errno(error, "cannot make a socket");
    if (connect(link, (struct sockaddr *)&address, length) < 0)
        return 0;
    if (!keeper_trusts(link, user, &keeping->pid)) {
        log_warning("another user's process is in the place of the keeper for %s", keeping->point);
        return 0;
    }
    keeping->link = fd_take(&link);

    uint64_t last = take_greeting(keeping);

    if (last == KEEPER_DONE)
        return 1;
    deposits_free(&keeping->deposits);
    if (last != KEEPER_BUSY) {
        abandon(keeping);
        return 0;
    }
    close_socket(&keeping->link);
    return error_set(error, ERROR_BUSY, "another tierd has mounted %s; stop it first",
                     keeping->point);
}

void keeping_dismiss(struct keeping *keeping)
{
    close_socket(&keeping->relay);
    mutex_lock(&keeping->mutex);
    deposits_free(&keeping->deposits);
    tell(keeping, KEEPER_END, 0, -1); /* its answer is that it ends */
    keeping->grace = -1;
    mutex_unlock(&keeping->mutex);
}

static bool tell_grace(struct keeping *keeping)
{
    return keeping->grace < 0 || tell(keeping, KEEPER_SERVE, (uint64_t)(keeping->grace * 1000), -1);
}

static int start_keeper(struct keeping *keeping, struct error *error)
{
    keeping->link =
        helper_spawn(KEEPER_ROLE, keeping->config_path, keeping->point, &keeping->pid, error);
    if (keeping->link < 0)
        return -1;
    for (size_t i = 0; i < keeping->deposits.count; i++)
        tell(keeping, KEEPER_HOLD, keeping->deposits.items[i].key, keeping->deposits.items[i].fd);
    return tell_grace(keeping) && keeping->link >= 0
               ? 0
               : error_set(error, ERROR_IO, "the mount's keeper has ended at once");
}

int keeping_ensure(struct keeping *keeping, struct error *error)
{
    mutex_lock(&keeping->mutex);
    if (keeping->link >= 0 && link_is_closed(keeping->link))
        abandon(keeping);

    int result = keeping->link < 0 ? start_keeper(keeping, error) : 0;

    mutex_unlock(&keeping->mutex);
    return result;
}

int keeping_find(struct keeping *keeping, uint64_t key)
{
    mutex_lock(&keeping->mutex);

    int fd = fd_duplicate(deposits_find(&keeping->deposits, key));

    mutex_unlock(&keeping->mutex);
    return fd;
}

void keeping_hold(struct keeping *keeping, uint64_t key, int fd)
{
    mutex_lock(&keeping->mutex);
    tell(keeping, KEEPER_HOLD, key, fd);
    deposits_put(&keeping->deposits, key, fd_duplicate(fd));
    mutex_unlock(&keeping->mutex);
}

void keeping_sweep(struct keeping *keeping, bool (*is_wanted)(void *context, uint64_t node),
                   void *context)
{
    struct buffer keys = {0};

    mutex_lock(&keeping->mutex);
    for (size_t i = 0; i < keeping->deposits.count; i++)
        buffer_add_u64(&keys, keeping->deposits.items[i].key);
    mutex_unlock(&keeping->mutex);
    for (struct cursor next = cursor_over(&keys); next.left;) {
        uint64_t key = cursor_u64(&next);

        if (key >= KEYS_OF_NO_FILE && !is_wanted(context, key))
            keeping_hold(keeping, key, -1);
    }
    buffer_free(&keys);
}

void keeping_serve(struct keeping *keeping, double grace)
{
    mutex_lock(&keeping->mutex);
    keeping->grace = grace;
    tell_grace(keeping);
    mutex_unlock(&keeping->mutex);
}

static void open_relay(struct keeping *keeping)
{
    struct error error;
    int ends[2];

    if (keeping_ensure(keeping, &error) < 0 ||
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return;
    mutex_lock(&keeping->mutex);
    tell(keeping, KEEPER_RELAY, 0, ends[1]); /* if that fails, so does the socket */
    mutex_unlock(&keeping->mutex);
    close_quietly(&ends[1]);
    keeping->relay = ends[0];
}

int keeping_relay(struct keeping *keeping, const void *notice, size_t length,
                  const atomic_bool *stopping)
{
    for (int32_t number; !*stopping; clock_sleep(POLL_SECONDS)) {
        if (keeping->relay < 0)
            open_relay(keeping);

        bool is_sent = link_send(keeping->relay, notice, length, -1);

        while (is_sent && !*stopping && !link_wait(keeping->relay, POLL_SECONDS))
            ;
        if (is_sent && !*stopping && link_receive(keeping->relay, &number, sizeof(number), NULL))
            return -number;
        close_socket(&keeping->relay);
    }
    return -EINTR;
}
