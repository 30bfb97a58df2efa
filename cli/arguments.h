/* Reads a subcommand's arguments, with errors that suggest what was meant. */
#pragma once

#include <getopt.h>

#include "common/base/error.h"

#define PLAIN_ARGUMENT 1

/* `letter` is the option's, or PLAIN_ARGUMENT. `value` is NULL if it takes none. */
typedef int argument_taker(void *context, int letter, const char *value, struct error *error);

/* `letters` are the short options, as for getopt. argv[0] is the subcommand's name. */
int arguments_read(int argc, char **argv, const char *letters, const struct option *options,
                   argument_taker *take, void *context, struct error *error);
