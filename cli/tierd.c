/* The main of tierd: picks the subcommand. */
#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>

#include "cli/commands.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/config.h"
#include "common/text/suggest.h"
#include "frontend/mount/mount.h"

static const char config_usage[] =
    "Usage: tierd config [--daemon | --simulator]\n"
    "Lists every config key with its default, the daemon's first.\n"
    "To check a file, run: tierd serve -c FILE --check\n\n"
    "      --daemon     only the daemon's keys\n"
    "      --simulator  only the keys that the simulator alone reads\n";

static int config_command(int argc, char **argv)
{
    bool daemon = argc == 1 || strcmp(argv[1], "--daemon") == 0;
    bool simulator = argc == 1 || strcmp(argv[1], "--simulator") == 0;

    if (argc > 2 || (!daemon && !simulator))
        return command_usage(config_usage, strcmp(argv[1], "--help") == 0);
    if (daemon)
        config_print_reference(stdout, false);
    if (daemon && simulator)
        puts("\n");
    if (simulator)
        config_print_reference(stdout, true);
    return EXIT_SUCCESS;
}

static const struct command {
    const char *name, *help;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"init", "write a first config for some folders", init_command},
    {"serve", "run the daemon", serve_command},
    {"reload", "have a running daemon read its config again", reload_command},
    {"unmount", "remove the mount that a stopped daemon has left", unmount_command},
    {"sim", "compare placement policies on a trace or a scenario", sim_command},
    {"calibrate", "fit the simulator to recorded response times", calibrate_command},
    {"fsck", "check and repair the catalog against the tiers, offline", fsck_command},
    {"config", "list every config key with its default", config_command},
};

static void print_usage(FILE *out)
{
    fputs("Usage: tierd COMMAND [OPTION]...\n"
          "Keeps one tree of files across storage tiers, and learns which belong where.\n\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-10s %s\n", commands[i].name, commands[i].help);
    fputs("\nRun \"tierd COMMAND --help\" for a command's options.\n", out);
}

static int dispatch(int argc, char **argv)
{
    struct suggestion suggestion = {.typed = argv[0]};

    if (!strcmp(argv[0], "--help") || !strcmp(argv[0], "-h") || !strcmp(argv[0], "help")) {
        print_usage(stdout);
        return EXIT_SUCCESS;
    }
    if (!strcmp(argv[0], "--version")) {
        puts(PACKAGE_STRING);
        return EXIT_SUCCESS;
    }
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (!strcmp(argv[0], commands[i].name))
            return commands[i].run(argc, argv);
        suggestion_offer(&suggestion, commands[i].name);
    }
    if (suggestion.best)
        complain("unknown command \"%s\"; did you mean \"%s\"?", argv[0], suggestion.best);
    else
        complain("unknown command \"%s\"; \"tierd --help\" lists them", argv[0]);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_usage(stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[1], MOUNT_HELPER_COMMAND) == 0 && mount_helper_main(argc - 1, argv + 1) == 0)
        return EXIT_SUCCESS;
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        complain("libcurl failed to start");
        return EXIT_FAILURE;
    }
    int status = dispatch(argc - 1, argv + 1);
    curl_global_cleanup();
    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain("cannot write to standard output");
        return status ? status : EXIT_FAILURE;
    }
    return status;
}
