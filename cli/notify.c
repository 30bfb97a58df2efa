#include "cli/notify.h"

#if HAVE_SYSTEMD

#include <string.h>
#include <systemd/sd-daemon.h>

#include "common/base/log.h"

void notify(const char *state)
{
    int result = sd_notify(0, state);

    if (result < 0)
        log_warning("cannot notify systemd: %s", strerror(-result));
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

double notify_watchdog_interval(void)
{
    return 0;
}

#endif
