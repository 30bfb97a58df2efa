/* Draws and clears the progress line. */
#include "sim/workload/meter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"

#define QUIET_SECONDS 0.5
#define UPDATE_SECONDS 0.09
#define BAR "########################"
#define ERASE_LINE "\r\033[K"

struct meter meter_start(void)
{
    const char *terminal = getenv("TERM");

    return (struct meter){
        .enabled = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0),
        .next_update = clock_steady() + QUIET_SECONDS,
    };
}

void meter_show(struct meter *meter, const char *label, double fraction)
{
    int width = (int)strlen(BAR);

    if (!meter || !meter->enabled || clock_steady() < meter->next_update)
        return;
    meter->next_update = clock_steady() + UPDATE_SECONDS;
    meter->shown = true;
    if (fraction < 0)
        fprintf(stderr, ERASE_LINE "%s", label);
    else
        fprintf(stderr, ERASE_LINE "[%-*.*s] %3.0f%%  %s", width, (int)(fraction * width), BAR,
                100 * fraction, label);
}

void meter_clear(struct meter *meter)
{
    if (!meter || !meter->shown)
        return;
    fputs(ERASE_LINE, stderr);
    meter->shown = false;
}
