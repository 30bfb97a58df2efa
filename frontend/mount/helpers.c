#include "frontend/mount/helpers.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "frontend/mount/herald.h"
#include "frontend/mount/keeper.h"
#include "frontend/mount/mount.h"

/* One that is stuck in a call on the mount is left for init. */
#define REAPING_SECONDS 0.05
#define REAPING_POLL_SECONDS 0.001

/* Whoever reads the daemon's output to its end must not have to wait for a helper too. */
static int plan_descriptors(posix_spawn_file_actions_t *actions, int link)
{
    return posix_spawn_file_actions_adddup2(actions, link, HELPER_LINK)
               ?: posix_spawn_file_actions_addclosefrom_np(actions, HELPER_LINK + 1)
               ?: posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDWR, 0)
               ?: posix_spawn_file_actions_adddup2(actions, STDIN_FILENO, STDOUT_FILENO)
               ?: posix_spawn_file_actions_adddup2(actions, STDIN_FILENO, STDERR_FILENO)
               ?: posix_spawn_file_actions_addchdir_np(actions, "/");
}

static int spawn(char **arguments, int link, pid_t *pid)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none;

    sigemptyset(&none);
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);

    int result =
        plan_descriptors(&actions, link)
            ?: posix_spawnattr_setsigmask(&attributes, &none)
            ?: posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK)
            ?: posix_spawn(pid, "/proc/self/exe", &actions, &attributes, arguments, environ);

    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return result;
}

int helper_spawn(const char *role, const char *config_path, const char *point, pid_t *pid,
                 struct error *error)
{
    char *arguments[] = {
        "tierd", MOUNT_HELPER_COMMAND, (char *)role, (char *)config_path, (char *)point, NULL};
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return error_errno(error, "cannot start the mount's %s", role);

    SCOPED int ours = ends[0], theirs = ends[1];

    errno = spawn(arguments, theirs, pid);
    return errno ? error_errno(error, "cannot start the mount's %s", role) : fd_take(&ours);
}

void helper_reap(pid_t pid)
{
    double deadline = clock_steady() + REAPING_SECONDS;

    while (waitpid(pid, NULL, WNOHANG) == 0 && clock_steady() < deadline)
        clock_sleep(REAPING_POLL_SECONDS);
}

int mount_helper_main(int argc, char **argv)
{
    bool is_keeper = argc == 4 && strcmp(argv[1], KEEPER_ROLE) == 0;

    if (argc != 4 || (!is_keeper && strcmp(argv[1], HERALD_ROLE) != 0) ||
        fcntl(HELPER_LINK, F_GETFD) < 0)
        return -1;
    prctl(PR_SET_NAME, is_keeper ? KEEPER_NAME : HERALD_NAME);
    (is_keeper ? keeper_run : herald_run)(argv[3]);
    return 0;
}

union one_descriptor {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
};

bool link_send(int link, const void *message, size_t length, int fd)
{
    union one_descriptor control = {.bytes = {0}};
    struct msghdr envelope = {.msg_iov = &(struct iovec){(void *)message, length}, .msg_iovlen = 1};
    ssize_t sent;

    if (fd >= 0) {
        control.header = (struct cmsghdr){
            .cmsg_len = CMSG_LEN(sizeof(fd)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
        memcpy(control.bytes + CMSG_LEN(0), &fd, sizeof(fd));
        envelope.msg_control = &control;
        envelope.msg_controllen = sizeof(control);
    }
    while ((sent = sendmsg(link, &envelope, MSG_NOSIGNAL)) < 0 && errno == EINTR)
        ;
    return sent == (ssize_t)length;
}

bool link_receive(int link, void *message, size_t length, int *fd)
{
    union one_descriptor control = {.bytes = {0}};
    struct msghdr envelope = {.msg_iov = &(struct iovec){message, length},
                              .msg_iovlen = 1,
                              .msg_control = fd ? &control : NULL,
                              .msg_controllen = fd ? sizeof(control) : 0};
    ssize_t got;

    /* A peer that dies with an answer unread leaves ECONNRESET, ahead of what it has sent. */
    while ((got = recvmsg(link, &envelope, MSG_CMSG_CLOEXEC)) < 0 &&
           (errno == EINTR || errno == ECONNRESET))
        ;
    if (fd)
        *fd = -1;
    if (fd && got > 0 && envelope.msg_controllen >= CMSG_LEN(sizeof(*fd)))
        memcpy(fd, control.bytes + CMSG_LEN(0), sizeof(*fd));
    return got > 0;
}

bool link_wait(int link, double seconds)
{
    return poll(&(struct pollfd){link, .events = POLLIN}, 1, (int)ceil(fmax(seconds, 0) * 1000)) >
           0;
}

bool link_is_closed(int link)
{
    return poll(&(struct pollfd){link, .events = POLLRDHUP}, 1, 0) > 0;
}

bool link_has_failed(int device)
{
    return device < 0 || poll(&(struct pollfd){device, .events = 0}, 1, 0) > 0;
}
