#include "frontend/mount/signals.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/files.h"

/* It lists the thread's groups, of which there may be 65,536. */
#define LARGEST_STATUS (1 << 20)

#define BIT_OF(signal) (UINT64_C(1) << ((signal)-1))
/* Without a handler these are ignored, or only stop the program. */
#define HARMLESS                                                                               \
    (BIT_OF(SIGCHLD) | BIT_OF(SIGCONT) | BIT_OF(SIGURG) | BIT_OF(SIGWINCH) | BIT_OF(SIGSTOP) | \
     BIT_OF(SIGTSTP) | BIT_OF(SIGTTIN) | BIT_OF(SIGTTOU))

/* Adds the signals that follow the label to the set. False if there is no such line. */
static bool add_signals(const struct buffer *status, const char *label, uint64_t *set)
{
    const char *line = strstr(buffer_text(status), label);

    if (line)
        *set |= strtoull(line + strlen(label), NULL, 16);
    return line != NULL;
}

/* Behind another signal, a fatal one is not turned into SIGKILL, so each is judged by itself. */
bool signals_are_fatal(pid_t thread, bool is_interrupted)
{
    char path[sizeof("/proc/-2147483648/status")];
    struct buffer status = {0};
    uint64_t pending = 0, survived = HARMLESS;

    snprintf(path, sizeof(path), "/proc/%d/status", (int)thread);

    bool is_known = read_small_file(AT_FDCWD, path, LARGEST_STATUS, &status) == 0 &&
                    add_signals(&status, "\nSigPnd:", &pending) &&
                    add_signals(&status, "\nShdPnd:", &pending) &&
                    add_signals(&status, "\nSigBlk:", &survived) &&
                    add_signals(&status, "\nSigIgn:", &survived) &&
                    add_signals(&status, "\nSigCgt:", &survived);

    buffer_free(&status);
    return is_known ? (pending & ~survived) != 0 : is_interrupted;
}
