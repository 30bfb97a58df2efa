/* tierd fsck: the offline check, and its report. */
#include <getopt.h>
#include <inttypes.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "common/base/escape.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/cluster/cluster.h"
#include "daemon/upkeep/fsck.h"
#include "frontend/http/json.h"

static const char usage[] =
    "Usage: tierd fsck [-c FILE] [OPTION]...\n"
    "With the daemon stopped, checks the catalog against the tiers and repairs what it can.\n"
    "It deletes no file of yours. It exits 1 if it finds anything lost, damaged or in conflict.\n\n"
    "  -c, --config FILE    the config (default " DEFAULT_CONFIG ")\n"
    "  -n, --dry-run        only report; change nothing\n"
    "      --quick          compare names, sizes and times; read no file\n"
    "      --deep           read the objects in buckets too\n"
    "      --rebuild        set the catalog aside, and make a new one from the tiers\n"
    "      --replace PATH   accept the new or restored disk there, which has no marker; a tier\n"
    "                       of one disk may be given by its name\n"
    "      --json           report as JSON\n";

struct run {
    const char *config_path;
    struct store_options options;
    enum fsck_depth depth;
    json_t *findings; /* NULL for a report in words */
};

static void report(void *context, enum finding finding, const char *path, const char *text)
{
    struct run *run = context;
    struct buffer line = {0};

    if (finding == FOUND_NEW && run->options.rebuild)
        return;
    if (run->findings) {
        json_push(run->findings, json_merge(json_for_path(path),
                                            json_pack("{ss so}", "kind", finding_names[finding],
                                                      "message", json_text(text))));
        return;
    }
    escape_terminal(&line, path);
    buffer_add_text(&line, ": ");
    escape_terminal(&line, text);
    printf("%-12s%s\n", finding_names[finding], line.data);
    buffer_free(&line);
}

static int summarise(const struct run *run, struct store *store)
{
    static const enum finding grave[] = {FOUND_CONFLICT, FOUND_MISSING, FOUND_DAMAGED,
                                         FOUND_REPAIRED, FOUND_UNREADABLE};
    struct store_totals totals = store_totals(store);
    uint64_t problems = 0;

    for (size_t i = 0; i < COUNT_OF(grave); i++)
        problems += totals.findings[grave[i]];
    if (run->findings) {
        json_t *object = must(json_pack("{so so sb sO}", "files", json_count(totals.files),
                                        "problems", json_count(problems), "dry_run",
                                        run->options.dry_run, "findings", run->findings));
        int written = json_dumpf(object, stdout, JSON_INDENT(2));

        json_decref(object);
        return written < 0 || putchar('\n') < 0 || problems ? EXIT_FAILURE : EXIT_SUCCESS;
    }
    printf("%s%" PRIu64 " files, %" PRIu64 " problem%s.\n",
           run->options.rebuild ? "The catalog is rebuilt: " : "", totals.files, problems,
           problems == 1 ? "" : "s");
    if (run->options.dry_run)
        puts("DRY RUN: nothing was changed. Run it without --dry-run to repair.");
    return problems ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int check(struct run *run)
{
    struct config *config = config_new();
    struct cluster *cluster = NULL;
    struct error error;
    int status;

    log_set_level(LEVEL_WARNING);
    if (config_read(config, run->config_path, &error) == 0 && config_check(config, &error) == 0)
        cluster = cluster_open(
            config,
            &(struct part_choice){config->tiers[0].node ? PART_CONTROLLER : PART_WHOLE,
                                  .take_over = config->tiers[0].node && run->options.rebuild},
            run->options, &error);
    if (cluster && fsck_run(cluster->store, run->depth, &error) == 0) {
        status = summarise(run, cluster->store);
    } else {
        complain("%s", error.message);
        status = error.code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILURE;
    }
    cluster_close(cluster);
    config_free(config);
    return status;
}

int fsck_command(int argc, char **argv)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"dry-run", no_argument, NULL, 'n'},
                                            {"quick", no_argument, NULL, 'q'},
                                            {"deep", no_argument, NULL, 'd'},
                                            {"rebuild", no_argument, NULL, 'b'},
                                            {"replace", required_argument, NULL, 'r'},
                                            {"json", no_argument, NULL, 'j'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    struct run run = {DEFAULT_CONFIG, {.report = report, .context = &run}, FSCK_DIRECTORIES, NULL};
    bool json = false;

    for (int option; (option = getopt_long(argc, argv, "c:nh", options, NULL)) != -1;) {
        if (option == 'c')
            run.config_path = optarg;
        else if (option == 'n')
            run.options.dry_run = true;
        else if (option == 'q' || option == 'd')
            run.depth = option == 'q' ? FSCK_QUICK : FSCK_EVERYTHING;
        else if (option == 'b')
            run.options.rebuild = true;
        else if (option == 'r')
            run.options.replace = optarg;
        else if (option == 'j')
            json = true;
        else
            return command_usage(usage, option == 'h');
    }
    if (optind < argc)
        return command_usage(usage, false);
    if (run.options.dry_run && (run.options.rebuild || run.options.replace)) {
        complain("--dry-run cannot be combined with --rebuild or --replace");
        return EXIT_USAGE;
    }
    run.options.existing = !run.options.rebuild;
    run.findings = json ? must(json_array()) : NULL;

    int status = check(&run);

    json_decref(run.findings);
    return status;
}
