#include "cli/notify.h"

#if HAVE_SYSTEMD

#include <string.h>
#include <sys/socket.h>
#include <systemd/sd-daemon.h>

#include "common/base/files.h"
#include "common/base/log.h"

void notify(const char *state)
{
    int result = sd_notify(0, state);

    if (result < 0)
        log_warning("cannot notify systemd: %s", strerror(-result));
}

int notify_leash(void)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;

    SCOPED int ours = ends[0], theirs = ends[1];

    return sd_pid_notify_with_fds(0, 0, "FDSTORE=1", &theirs, 1) > 0 ? fd_take(&ours) : -1;
}

double notify_watchdog_interval(void)
{
    uint64_t microseconds = 0;

    return sd_watchdog_enabled(0, &microseconds) > 0 ? (double)microseconds / 1e6 : 0;
}

#else

void notify(const char *state)
{
    (void)state;
}

int notify_leash(void)
{
    return -1;
}

double notify_watchdog_interval(void)
{
    return 0;
}

#endif
