/* Telling systemd how the daemon is doing. Without systemd, or built without it, nothing happens.
 */
#pragma once

/* Lines as sd_notify(3) takes them. */
void notify(const char *state);
/* A socket whose peer systemd holds until the service is stopped; or -1. The caller closes it. */
int notify_leash(void);
/* How often the watchdog wants to hear from us, in seconds; zero if there is none. */
double notify_watchdog_interval(void);
