/* tierd unmount: removes the mount that a daemon has left behind. */
#include <getopt.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "common/base/log.h"
#include "common/config/config.h"
#include "frontend/mount/mount.h"

static const char usage[] =
    "Usage: tierd unmount [-c FILE]\n"
    "Removes the mount once tierd has stopped, and fails the calls that wait on it.\n"
    "Programs then see the bare folder, and may take it for an empty pool.\n\n"
    "  -c, --config FILE   the config (default " DEFAULT_CONFIG ")\n";

static int unmount(struct config *config, const char *path)
{
    struct error error;

    if (config_read(config, path, &error) < 0) {
        complain("%s", error.message);
        return EXIT_USAGE;
    }
    if (!config->server.mount) {
        complain("%s has no mount under [server]; remove an earlier one with umount", path);
        return EXIT_USAGE;
    }

    int removed = mount_remove(config->server.mount, &error);

    if (removed < 0) {
        complain("%s", error.message);
        return EXIT_FAILURE;
    }
    puts(removed ? "The mount is removed." : "The pool is not mounted.");
    return EXIT_SUCCESS;
}

int unmount_command(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"help", no_argument, NULL, 'h'}, {0}};
    const char *path = DEFAULT_CONFIG;
    int option;

    while ((option = getopt_long(argc, argv, "c:h", options, NULL)) == 'c')
        path = optarg;
    if (option != -1 || optind != argc)
        return command_usage(usage, option == 'h');

    struct config *config = config_new();
    int status = unmount(config, path);

    config_free(config);
    return status;
}
