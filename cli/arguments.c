#include "cli/arguments.h"

#include <stdio.h>
#include <string.h>

#include "common/text/suggest.h"

static int reject(const char *command, const char *typed, const struct option *options,
                  struct error *error)
{
    struct suggestion suggestion = {.typed = typed + strspn(typed, "-")};

    for (const struct option *option = options; option->name; option++)
        suggestion_offer(&suggestion, option->name);
    if (suggestion.best)
        return error_set(error, ERROR_INVALID, "unknown option %s; did you mean --%s?", typed,
                         suggestion.best);
    return error_set(error, ERROR_INVALID, "unknown option %s; \"tierd %s --help\" lists them",
                     typed, command);
}

int arguments_read(int argc, char **argv, const char *letters, const struct option *options,
                   argument_taker *take, void *context, struct error *error)
{
    char in_order[64];

    snprintf(in_order, sizeof in_order, "-:%s", letters);
    optind = 0;
    for (int letter, at = 1; (letter = getopt_long(argc, argv, in_order, options, NULL)) != -1;
         at = optind) {
        if (letter == ':')
            return error_set(error, ERROR_INVALID, "%s needs a value", argv[at]);
        if (letter == '?')
            return reject(argv[0], argv[at], options, error);
        if (take(context, letter, optarg, error) < 0)
            return -1;
    }
    for (; optind < argc; optind++) {
        if (take(context, PLAIN_ARGUMENT, argv[optind], error) < 0)
            return -1;
    }
    return 0;
}
