/* Both ends of a reload: the daemon's listener, and the command tierd reload. */
#include "cli/reload.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "cli/commands.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"

#define TAKEN "ok"
#define PATIENCE_SECONDS 60

static const char usage[] =
    "Usage: tierd reload PID\n"
    "Has the daemon with this process id read its config again, and waits for the outcome.\n"
    "If the config is bad or needs a restart, the old one stays; this says why, and exits 1.\n";

struct reload_listener {
    struct event *arrivals;
    reloader *reload;
    void *context;
};

static socklen_t address_of(pid_t pid, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};

    int length =
        snprintf(address->sun_path + 1, sizeof(address->sun_path) - 1, "tierd/reload/%d", pid);

    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

static bool identify_peer(int connection, struct ucred *peer)
{
    return getsockopt(connection, SOL_SOCKET, SO_PEERCRED, peer, &(socklen_t){sizeof(*peer)}) == 0;
}

static void on_arrival(evutil_socket_t socket, short unused_what, void *context)
{
    const struct reload_listener *listener = context;
    SCOPED int client = accept4(socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    const char *answer = TAKEN;
    struct error error;
    struct ucred peer;

    (void)unused_what;
    if (client < 0)
        return;
    if (!identify_peer(client, &peer) || (peer.uid != 0 && peer.uid != geteuid()))
        answer = "only root and the daemon's own user may reload it";
    else if (listener->reload(listener->context, &error) < 0)
        answer = error.message;
    if (send(client, answer, strlen(answer), MSG_NOSIGNAL) < 0)
        log_debug("nobody waits for the outcome of the reload: %s", strerror(errno));
}

struct reload_listener *reload_listen(struct event_base *base, reloader *reload, void *context,
                                      struct error *error)
{
    SCOPED int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    struct sockaddr_un address;
    socklen_t length = address_of(getpid(), &address);

    if (fd < 0 || bind(fd, (struct sockaddr *)&address, length) < 0 || listen(fd, 8) < 0) {
        error_errno(error, "cannot listen on @%s", address.sun_path + 1);
        return NULL;
    }

    struct reload_listener *listener = xmalloc(sizeof(*listener));

    *listener = (struct reload_listener){
        must(event_new(base, fd_take(&fd), EV_READ | EV_PERSIST, on_arrival, listener)), reload,
        context};
    if (event_add(listener->arrivals, NULL) == 0)
        return listener;
    error_set(error, ERROR_IO, "cannot watch @%s", address.sun_path + 1);
    reload_listener_free(listener);
    return NULL;
}

void reload_listener_free(struct reload_listener *listener)
{
    if (!listener)
        return;

    SCOPED int fd = event_get_fd(listener->arrivals);

    event_free(listener->arrivals);
    free(listener);
}

static int ask(pid_t pid, struct error *error)
{
    SCOPED int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    struct timeval patience = {PATIENCE_SECONDS, 0};
    char answer[sizeof(error->message)] = "";
    struct sockaddr_un address;
    socklen_t length = address_of(pid, &address);
    struct ucred peer;

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) < 0 ||
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) < 0)
        return error_errno(error, "cannot make a socket");
    if (connect(fd, (struct sockaddr *)&address, length) < 0 || !identify_peer(fd, &peer) ||
        peer.pid != pid)
        return error_set(error, ERROR_OFFLINE,
                         "process %d is not a tierd that takes this command; check the process "
                         "id, or restart the daemon",
                         pid);
    if (recv(fd, answer, sizeof(answer) - 1, 0) <= 0)
        return error_set(error, ERROR_OFFLINE, "the daemon did not answer; see its log");
    if (strcmp(answer, TAKEN) != 0)
        return error_set(error, ERROR_REFUSED, "not reloaded, and the old config stays: %s",
                         answer);
    return 0;
}

int reload_command(int argc, char **argv)
{
    char *end = NULL;
    long pid = argc == 2 ? strtol(argv[1], &end, 10) : 0;
    struct error error;

    if (pid <= 0 || pid > INT_MAX || *end)
        return command_usage(usage,
                             argc == 2 && (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h")));
    if (ask((pid_t)pid, &error) < 0) {
        complain("%s", error.message);
        return EXIT_FAILURE;
    }
    puts("The config is reloaded.");
    return EXIT_SUCCESS;
}
