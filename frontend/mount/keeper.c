#include "frontend/mount/keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/checksum.h"
#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "frontend/mount/helpers.h"
#include "frontend/mount/mount_point.h"
#include "frontend/mount/parking.h"

#define TICK_SECONDS 0.25
/* A daemon that has just been killed may close its socket a moment after its lock. */
#define LEAVING_SECONDS 1.0
#define FAILING_TICK_SECONDS 0.01
#define LONGEST_NOTICE 4096

struct keeper {
    const char *point;
    int listener, link; /* or -1 */
    pid_t daemon;
    struct deposits deposits;
    double grace;
    double deadline; /* on the steady clock; INFINITY while a daemon serves */
    bool is_dismissed;
    struct parking *parking; /* while there is no daemon; or NULL */
};

int deposits_find(const struct deposits *deposits, uint64_t key)
{
    for (size_t i = 0; i < deposits->count; i++) {
        if (deposits->items[i].key == key)
            return deposits->items[i].fd;
    }
    return -1;
}

void deposits_put(struct deposits *deposits, uint64_t key, int fd)
{
    for (size_t i = deposits->count; i-- > 0;) {
        if (deposits->items[i].key == key) {
            close_quietly(&deposits->items[i].fd);
            deposits->items[i] = deposits->items[--deposits->count];
        }
    }
    if (fd < 0)
        return;
    deposits->items =
        xgrow(deposits->items, &deposits->capacity, deposits->count + 1, sizeof(struct deposit));
    deposits->items[deposits->count++] = (struct deposit){key, fd};
}

/* The device goes first, since closing a file may wait for its disk. */
void deposits_free(struct deposits *deposits)
{
    deposits_put(deposits, KEY_DEVICE, -1);
    for (size_t i = 0; i < deposits->count; i++)
        close_quietly(&deposits->items[i].fd);
    free(deposits->items);
    *deposits = (struct deposits){0};
}

socklen_t keeper_address(const char *point, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};

    int length = snprintf(address->sun_path + 1, sizeof(address->sun_path) - 1, "tierd/keeper/%s",
                          checksum_text(checksum_of(point, strlen(point))).text);

    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

bool keeper_trusts(int link, uid_t user, pid_t *pid)
{
    struct ucred peer;

    if (getsockopt(link, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)}) < 0)
        return false;
    *pid = peer.pid;
    return peer.uid == 0 || peer.uid == user;
}

/* An earlier keeper may have the address for a little longer, so this is tried at every tick. */
static int try_listening(const char *point)
{
    SCOPED int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0);
    struct sockaddr_un address;
    socklen_t length = keeper_address(point, &address);

    return fd < 0 || bind(fd, (struct sockaddr *)&address, length) < 0 || listen(fd, 8) < 0
               ? -1
               : fd_take(&fd);
}

static bool say(int link, enum keeper_verb verb, uint64_t value, int fd)
{
    return link_send(link, &(struct keeper_message){verb, value}, sizeof(struct keeper_message),
                     fd);
}

static void hang_up(int *socket)
{
    close_quietly(socket);
    *socket = -1;
}

/* A process of its own, since a notice may wait for a call that only the keeper can fail. */
static void relay(struct keeper *keeper, int socket)
{
    int device = dup(deposits_find(&keeper->deposits, KEY_DEVICE));
    char notice[LONGEST_NOTICE];

    hang_up(&keeper->listener);
    hang_up(&keeper->link);
    deposits_free(&keeper->deposits);
    for (ssize_t length; (length = recv(socket, notice, sizeof(notice), 0)) > 0;) {
        int32_t number = write(device, notice, (size_t)length) < 0 ? errno : 0;

        if (!link_send(socket, &number, sizeof(number), -1))
            break;
    }
    _exit(EXIT_SUCCESS);
}

static void begin_parking(struct keeper *keeper)
{
    keeper->parking = keeper->parking
                          ?: parking_open(deposits_find(&keeper->deposits, KEY_DEVICE),
                                          deposits_find(&keeper->deposits, KEY_SLABS));
}

/* Takes one message, or notes that the daemon has gone. */
static void hear(struct keeper *keeper)
{
    struct keeper_message message = {0};
    SCOPED int fd = -1;

    if (!link_receive(keeper->link, &message, sizeof(message), &fd)) {
        hang_up(&keeper->link);
        keeper->deadline = fmin(keeper->deadline, clock_steady() + keeper->grace);
        begin_parking(keeper);
        return;
    }
    if (message.verb == KEEPER_HOLD)
        deposits_put(&keeper->deposits, message.value, fd_take(&fd));
    if (message.verb == KEEPER_SERVE) {
        keeper->grace = (double)message.value / 1000;
        keeper->deadline = INFINITY;
    }
    if (message.verb == KEEPER_RELAY && fork() == 0)
        relay(keeper, fd);
    keeper->is_dismissed = message.verb == KEEPER_END;
    if (!keeper->is_dismissed)
        say(keeper->link, KEEPER_DONE, 0, -1); /* if it has gone, the next read tells */
}

static void greet(struct keeper *keeper)
{
    SCOPED int link = accept(keeper->listener, NULL, NULL);
    pid_t pid;

    if (link < 0 || !keeper_trusts(link, geteuid(), &pid))
        return;
    for (double until = clock_steady() + LEAVING_SECONDS;
         keeper->link >= 0 && clock_steady() < until && link_wait(keeper->link, TICK_SECONDS);)
        hear(keeper);
    if (keeper->link >= 0) {
        say(link, KEEPER_BUSY, 0, -1);
        return;
    }
    if (clock_steady() >= keeper->deadline)
        return;
    parking_close(keeper->parking);
    keeper->parking = NULL;
    for (size_t i = 0; i < keeper->deposits.count; i++)
        say(link, KEEPER_HOLD, keeper->deposits.items[i].key, keeper->deposits.items[i].fd);
    say(link, KEEPER_DONE, 0, -1);
    keeper->link = fd_take(&link);
    keeper->daemon = pid;
}

/* A daemon that has died keeps its socket for as long as one thread is stuck on a disk. */
static bool is_zombie(pid_t pid)
{
    char *path = xasprintf("/proc/%d/stat", pid);
    struct buffer text = {0};
    const char *state =
        read_small_file(AT_FDCWD, path, 4096, &text) < 0 ? NULL : strrchr(buffer_text(&text), ')');
    bool is = state && strncmp(state, ") Z", 3) == 0;

    buffer_free(&text);
    free(path);
    return is;
}

/* A daemon that is still starting is waited for, but one that then dies gets no new grace. */
static bool is_wanted(struct keeper *keeper)
{
    int leash = deposits_find(&keeper->deposits, KEY_LEASH);
    bool is_loose = leash >= 0 && link_is_closed(leash);

    if (keeper->is_dismissed)
        return false;
    if (keeper->link >= 0 && link_wait(keeper->link, 0))
        return true;
    if (keeper->link >= 0 && !is_zombie(keeper->daemon)) {
        if (is_loose) /* whoever started the daemon holds no descriptors for it */
            deposits_put(&keeper->deposits, KEY_LEASH, -1);
        return true;
    }
    keeper->deadline = fmin(keeper->deadline, clock_steady() + keeper->grace);
    return !is_loose && clock_steady() < keeper->deadline &&
           !link_has_failed(deposits_find(&keeper->deposits, KEY_DEVICE)) &&
           !mount_table_lacks(keeper->point, 1);
}

static void take_turn(struct keeper *keeper)
{
    int device = deposits_find(&keeper->deposits, KEY_DEVICE);
    struct pollfd sources[] = {{keeper->link, .events = POLLIN},
                               {keeper->listener, .events = POLLIN},
                               {parking_has_room(keeper->parking) ? device : -1, .events = POLLIN},
                               {deposits_find(&keeper->deposits, KEY_LEASH), .events = POLLRDHUP}};
    double left = keeper->link < 0 ? keeper->deadline - clock_steady() : INFINITY;

    if (poll(sources, COUNT_OF(sources), (int)ceil(fmax(fmin(left, TICK_SECONDS), 0) * 1000)) < 0)
        return;
    if (sources[0].revents)
        hear(keeper);
    else if (sources[1].revents)
        greet(keeper);
    if (sources[2].revents)
        parking_take(keeper->parking);
    parking_tend(keeper->parking);
    while (waitpid(-1, NULL, WNOHANG) > 0)
        ;
}

/* The kernel ends the connection by itself only once no relay and no dead daemon has it open. */
static void fail_calls(struct keeper *keeper)
{
    begin_parking(keeper);
    parking_fail(keeper->parking);
    while ((waitpid(-1, NULL, WNOHANG) >= 0 ||
            (keeper->link >= 0 && !keeper->is_dismissed && !link_is_closed(keeper->link))) &&
           parking_take(keeper->parking))
        link_wait(deposits_find(&keeper->deposits, KEY_DEVICE), FAILING_TICK_SECONDS);
    parking_close(keeper->parking);
}

void keeper_run(const char *point)
{
    struct keeper keeper = {point, .listener = -1, .link = HELPER_LINK, .deadline = INFINITY};

    keeper_trusts(keeper.link, geteuid(), &keeper.daemon);
    do {
        keeper.listener = keeper.listener < 0 ? try_listening(point) : keeper.listener;
        take_turn(&keeper);
    } while (is_wanted(&keeper));
    hang_up(&keeper.listener);
    fail_calls(&keeper);
    deposits_free(&keeper.deposits);
}
