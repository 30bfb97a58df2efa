/* The subcommands of tierd. Each gets its own name as argv[0], and returns the exit status. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#define EXIT_USAGE 2
#define DEFAULT_CONFIG SYSCONFDIR "/tierd/tierd.conf"

/* Prints a command's usage, either because it was asked for or after a mistake. */
static inline int command_usage(const char *usage, bool asked)
{
    fputs(usage, asked ? stdout : stderr);
    return asked ? 0 : EXIT_USAGE;
}

int init_command(int argc, char **argv);
int serve_command(int argc, char **argv);
int reload_command(int argc, char **argv);
int unmount_command(int argc, char **argv);
int fsck_command(int argc, char **argv);
int sim_command(int argc, char **argv);
int calibrate_command(int argc, char **argv);
